"""Several rates in a program: rate changes become copies, and each step gets its stride."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from rlsflow.graphs.identifiers import Namespace
from rlsflow.graphs.netlist import Netlist, Operation
from rlsflow.graphs.plumbing import Buffer, RateChange, Slice, Upsample
from rlsflow.graphs.primitives import Checked
from rlsflow.graphs.types import Real, Shape, Type
from rlsflow.hwmodels.lowering.copies import add_copy
from rlsflow.hwmodels.lowering.program import Contents, Program, ProgramState, Value
from rlsflow.hwmodels.numbers.formats import Fixed


def zeros(value: Value) -> Contents:
    return tuple((0.0 if slot.span.float_bits else 0,) for slot in value.layout)


def add_copies(program: Program, change: Operation, source: int, result: int, stride: int) -> None:
    """Add what takes `source` to `result`, which has this stride. No word is rounded on the way."""
    primitive, _, _, block, path = change
    assert isinstance(primitive, RateChange)
    values, given = program.values, program.values[source]
    whole, before = Slice(source, 0, given.type.size), int(stride / primitive.ratio)

    def added(length: int | Shape) -> int:
        values.append(given._replace(type=Type(given.type.kind, length), label=path))
        return len(values) - 1

    if primitive.is_up:
        pieces = [whole]
        if isinstance(primitive, Upsample):
            program.constants[rest := added(given.type.shape)] = zeros(given)
            pieces.append(whole._replace(operand=rest))
        held = added(2 * whole.length if len(pieces) > 1 else given.type.shape)
        add_copy(program, held, pieces, block, path)
        program.states.append(ProgramState(held, held, zeros(given), block))
        program.held[held] = given.label
        program.strides[held] = before
        pieces = [Slice(held, 0, values[result].type.size)]
    elif isinstance(primitive, Buffer):  # a delay line, which has the newest sample first
        length, width = primitive.factor - 1, whole.length
        past, after = (added((length, *given.type.shape)) for _ in range(2))
        add_copy(
            program, after, [whole, Slice(past, 0, (length - 1) * width)][:length], block, path
        )
        program.states.append(ProgramState(past, after, zeros(given), block))
        program.strides[past] = before
        pieces = [*(Slice(past, i * width, width) for i in reversed(range(length))), whole]
    else:
        pieces = [whole]
    add_copy(program, result, pieces, block, path)


def add_strides(program: Program, netlist: Netlist, new: Mapping[int, int]) -> None:
    """Let each step run as seldom as its readers allow. `new` has the netlist's values here."""
    strides, values, port = program.strides, program.values, netlist.port_stride
    written = {new[x]: stride for x, stride in netlist.strides.items() if x in new}
    written |= {x: stride for stride, x in program.sample_numbers.items()} | strides
    states = [x for x in program.states if not x.is_extent]
    strides |= {
        x: written.get(x, port) for x in (*program.inputs.values(), *(x[0] for x in states))
    }
    outputs = {name: netlist.strides.get(x, port) for name, x in netlist.outputs.items()}
    outputs |= {name: x.stride for x in netlist.audited for name in x.probes.values()}
    needed = defaultdict[int, int](int)  # each value is read at multiples of this tick

    def need(read: Iterable[int], stride: int) -> None:
        needed.update({x: math.gcd(needed[x], stride) for x in read})

    for name, stride in outputs.items():
        need([program.outputs[name]], stride)
    for state in states:
        need([state.source], strides[state.value])
    for step in reversed(program.steps):
        if stride := math.gcd(*(needed[x] for x in step.results)):
            if step.kernel and isinstance(step.kernel.primitive, Checked):  # it sees every sample
                stride = written.get(step.results[0], stride)
            elif (source := step.operands[0]) in program.held:
                is_walk = values[source].type.size > values[step.results[0]].type.size
                stride = written[step.results[0]] if is_walk else math.gcd(stride, strides[source])
            elif step.results[0] in program.held:
                stride = strides[step.results[0]]
            strides |= dict.fromkeys(step.results, stride)
            need(step.operands, stride)
    for step in (x for x in program.steps if x.results[0] not in strides):  # these track ranges
        stride = math.lcm(*(strides.get(x, written.get(step.results[0], 1)) for x in step.operands))
        strides |= dict.fromkeys(step.results, stride)
    strides |= {x.value: strides[x.source] for x in program.states if x.is_extent}

    def at_rate(value: int, stride: int) -> int:
        """A port or a state needs a value of its own rate, which a constant lacks."""
        if strides.get(value) != stride:
            values.append(values[value])
            whole = Slice(value, 0, values[value].type.size)
            value = add_copy(program, len(values) - 1, [whole], "", values[value].label)
            strides[value] = stride
        return value

    program.outputs = {name: at_rate(program.outputs[name], x) for name, x in outputs.items()}
    program.states = [
        x._replace(source=at_rate(x.source, strides[x.value])) for x in program.states
    ]
    program.port_stride, program.period = port, netlist.period
    format = Fixed(bits := netlist.period.bit_length() + 1, bits)
    values.append(Value(Real, format, (format.slot,), Namespace(netlist.signals).claim("phase")))
    program.phase = phase = len(values) - 1
    strides[phase] = port
    program.states.append(ProgramState(phase, phase, ((0,),), ""))
