"""The border between the machine code and Python: a program's ports and its counters."""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate

from rlsflow.graphs.limits import within
from rlsflow.graphs.plumbing import Slice
from rlsflow.hwmodels.lowering.program import Program, Step, Value
from rlsflow.scheduler.engines.native.memory import LINE_BYTES, MAX_BYTES, rounded_up

_BURST_BYTES = 1 << 18  # stays in cache
_BURST_WORK = 50_000_000  # instructions between two chances for Ctrl-C


def copy_step(values: list[Value], source: int, target: int | None = None) -> Step:
    """A step that copies a whole value to `target`, or else to a value that it adds."""
    if target is None:
        values.append(values[source])
    whole = (Slice(0, 0, values[source].type.size),)
    return Step(None, (source,), (len(values) - 1 if target is None else target,), 1, "", "", whole)


class Border:
    """All tables of one program share this. A call takes up to `burst` samples, in `port_bytes`.

    Each port has a stretch of those, as float64 by sample, element, part and lane. In `program`, a
    port is a value of its own, which a step copies in or out.
    """

    def __init__(self, program: Program, lanes: int) -> None:
        self.lanes = lanes
        self.counters: list[tuple[str, str]] = []
        """The flag and the path that each counts."""
        self.first_counters: dict[int, int] = {}
        """By the first result of each step with flags."""
        values, work = list(program.values), 1
        for kernel, _, results, length, _, path, _ in program.steps:
            if not kernel:
                work += values[results[0]].type.size
                continue
            work += length * len(kernel.routine.instructions)
            if kernel.flags:
                self.first_counters[results[0]] = len(self.counters)
                self.counters += [(name, path) for name in kernel.flags]

        inputs = {name: len(values) + i for i, name in enumerate(program.inputs)}
        values += [values[x] for x in program.inputs.values()]
        first = [copy_step(values, inputs[name], x) for name, x in program.inputs.items()]
        last = [copy_step(values, x) for x in program.outputs.values()]
        outputs = {name: step.results[0] for name, step in zip(program.outputs, last, strict=True)}
        steps = [*first, *program.steps, *last]
        self.program = replace(program, values=values, steps=steps, inputs=inputs, outputs=outputs)

        ports = [*inputs.values(), *outputs.values()]
        sizes = [8 * lanes * values[x].type.size * len(values[x].layout) for x in ports]
        self.burst = max(min(_BURST_BYTES // sum(sizes), _BURST_WORK // work), 1)
        # A chunk may start in front of its port. The gaps also keep ports off powers of two.
        spans = (rounded_up(self.burst * x) + 5 * LINE_BYTES for x in sizes)
        *places, self.port_bytes = accumulate(spans, initial=2 * LINE_BYTES)
        within(self.port_bytes, MAX_BYTES, "bytes of inputs and outputs")
        self.ports = dict(zip(ports, places, strict=True))
        """Where the stretch of each such value begins."""
