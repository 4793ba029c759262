"""Cuts a program with a test bench into stages that can each take many samples at once.

The sources ahead of the device and the meters behind it are on no loop with it. As programs of
their own they are small, and the device keeps the table that it has alone. A plant that closes a
loop stays with the device.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from rlsflow.graphs.netlist import reached
from rlsflow.hwmodels.lowering.program import Program


def stages_of(program: Program) -> list[Program]:
    """The stages in order. A port is named by its value's number, and values keep their numbers."""
    # The results of one step count as reading each other, so that they stay together.
    reads = {x: step.operands + step.results for step in program.steps for x in step.results}
    reads |= {x.value: (x.source,) for x in program.states}
    readers = defaultdict[int, list[int]](list)
    for value, operands in reads.items():
        for x in operands:
            readers[x].append(value)
    device = reads.keys() - program.testbench
    after, before = reached(device, readers), reached(device, reads)
    stage_of = {x: 0 if x not in after else 1 if x in before else 2 for x in reads}
    needed = set(program.outputs.values())
    stages = []
    for stage in sorted(set(stage_of.values()), reverse=True):
        own = {x for x, y in stage_of.items() if y == stage}
        read = {x for value in own for x in reads[value]} - own
        stages.append(
            replace(
                program,
                constants={x: program.constants[x] for x in read & program.constants.keys()},
                steps=[x for x in program.steps if x.results[0] in own],
                states=[x for x in program.states if x.value in own],
                inputs={str(x): x for x in sorted(read - program.constants.keys())},
                outputs={str(x): x for x in sorted(own & needed)},
            )
        )
        needed |= read
    has_ports = all(x.inputs or x.outputs for x in stages)
    is_whole = has_ports and program.constants.keys().isdisjoint(program.outputs.values())
    return stages[::-1] if is_whole else []
