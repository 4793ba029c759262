"""Checks that a netlist is well formed."""

from __future__ import annotations

from rlsflow.graphs.errors import CompileError, GraphError, insist
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.plumbing import Constant, Crossing, GraphInput, RateChange
from rlsflow.graphs.types import Bool


def verify_netlist(netlist: Netlist) -> None:
    """Raise a CompileError unless each value is made once, before its use, with the right type."""
    types, strides, made = netlist.types, netlist.strides, {x.value for x in netlist.states}
    for primitive, operands, results, _, path in netlist.operations:
        insist(made.issuperset(operands), path, "it reads what is not made yet")
        insist(made.isdisjoint(results), path, "its result is made twice")
        made.update(results)
        crosses = [
            x for x in operands if (x in netlist.testbench) != (results[0] in netlist.testbench)
        ]
        insist(bool(crosses) == isinstance(primitive, Crossing), path, "it reads the wrong domain")
        ratio = primitive.ratio if isinstance(primitive, RateChange) else 1
        given = {strides[x] * ratio for x in operands if x in strides}
        insist(given <= {strides.get(results[0])}, path, "it reads the wrong rate")
        if isinstance(primitive, GraphInput):
            insist(results[0] in netlist.inputs.values(), path, "it is not among the inputs")
        elif not isinstance(primitive, Constant):
            try:
                due = primitive.result_types([types[x] for x in operands])
            except (GraphError, ValueError) as error:
                raise CompileError(f"{path}: {error}") from None
            insist(due == tuple(types[x] for x in results), path, f"it should give {due}")
    insist(made == set(range(len(types))), netlist.name, "a value is never made")
    for value, source, _, _, path, controls in netlist.states:
        insist([types[x] for x in controls] in ([], [Bool] * 2), path, "its controls do not fit")
        insist(source in made and types[source] == types[value], path, "its source does not fit")
        domains = {x in netlist.testbench for x in (value, source, *controls)}
        insist(len(domains) == 1, path, "it reads the wrong domain")
        rates = {strides[x] for x in (value, source, *controls) if x in strides}
        insist(len(rates) <= 1, path, "it reads the wrong rate")
    for name, value in netlist.outputs.items():
        insist(value in made, name, "the output is never made")
