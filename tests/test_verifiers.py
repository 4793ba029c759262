"""The verifiers accept what every pass makes, and refuse what is damaged."""

from dataclasses import replace

import pytest

import rlsflow as rf
from rlsflow.graphs import primitives as p
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import CompileError
from rlsflow.graphs.plumbing import Slice
from rlsflow.graphs.types import Bool, Real
from rlsflow.graphs.verify import verify_netlist
from rlsflow.hwmodels.lowering.kernels import KernelOptions
from rlsflow.hwmodels.lowering.lower import lower
from rlsflow.hwmodels.lowering.verify import verify_program
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Instruction, Span
from rlsflow.hwmodels.numbers.verify import verify_routine
from rlsflow.hwmodels.units.pipeline import pipelined
from rlsflow.scheduler.binding.verify import verify_tasks
from support.designs import graph_of, small_filters
from support.passes import PASSES

FIXED, OTHER = rf.Fixed(8, 3), rf.Fixed(8, 4)


@pytest.mark.parametrize("name", small_filters())
def test_every_pass_is_verified_on_every_filter(name, verifiers):
    block = small_filters()[name]
    number = rf.Fixed(16, 7)
    pipelined.cache_clear()
    rotator = "cordic" if "lattice" in name and "feedback" not in name else "exact"
    hardware = rf.Hardware(number=number, rotator=rotator, units={"M": 2, "A": 2}, iterative=True)
    rf.schedule(block, hardware)
    rf.schedule(block, replace(hardware, memory="ram"))
    rf.simulate(block, {"u": [[0.5] * block.channels], "d": [0.5j]}, number=number, ranges=True)
    assert set(verifiers) == {name for _, name, _, _ in PASSES} - {"add_strides"}


def small():
    def build(a):
        line = rf.State(Real[2], name="line")
        line.next = rf.concat(0.75 * a, line[0])
        return line + a

    return graph_of(build, Real)


def edit(items, chosen, **changes):
    place = next(i for i, x in enumerate(items) if chosen(x))
    items[place] = items[place]._replace(**changes)


def is_add(x):
    return getattr(getattr(x, "kernel", x), "primitive", None) == p.Add()


def refused(verify, made, damage, pattern):
    verify(made)
    damaged = damage(made) or made
    with pytest.raises(CompileError, match=pattern):
        verify(damaged)


@pytest.mark.parametrize(
    ("damage", "pattern"),
    [
        (lambda n: n.operations.reverse(), "not made yet"),
        (lambda n: n.operations.append(n.operations[-1]), "made twice"),
        (lambda n: n.inputs.clear(), "not among the inputs"),
        (lambda n: edit(n.operations, is_add, primitive=p.And()), "add: operand 1 of and must be"),
        (lambda n: edit(n.operations, is_add, primitive=p.Less()), r"should give \(Bool\[2\],\)"),
        (lambda n: n.types.append(Bool), "never made"),
        (lambda n: edit(n.states, bool, source=n.inputs["a"]), "line: its source does not fit"),
        (lambda n: n.outputs.update(y=99), "y: the output is never made"),
    ],
)
def test_a_damaged_netlist(damage, pattern):
    refused(verify_netlist, elaborate(small()), damage, pattern)


def with_routine(program, change):
    kernel = next(filter(is_add, program.steps)).kernel
    edit(program.steps, is_add, kernel=replace(kernel, routine=change(kernel.routine)))


def reformat(program, value):
    program.values[value] = program.values[value]._replace(layout=(OTHER.slot,))


@pytest.mark.parametrize(
    ("damage", "pattern"),
    [
        (lambda x: x.steps.reverse(), "not made yet"),
        (lambda x: x.steps.append(x.steps[-1]), "made twice"),
        (lambda x: edit(x.states, bool, initial=((128,),)), "line: its first contents"),
        (lambda x: edit(x.states, bool, initial=((0, 0, 0),)), "line: its first contents"),
        (lambda x: edit(x.states, bool, source=x.inputs["a"]), "its source does not fit"),
        (lambda x: x.outputs.update(y=99), "never made"),
        (lambda x: reformat(x, x.outputs["y"]), "for other formats"),
        (lambda x: reformat(x, x.states[0].source), "copies from another format"),
        (lambda x: edit(x.steps, is_add, length=3), "its length is wrong"),
        (lambda x: edit(x.steps, lambda s: s.slices, slices=(Slice(0, 0, 1),)), "length is wrong"),
        (lambda x: edit(x.steps, lambda s: s.slices, slices=(Slice(0, 0, 2),)), "past a vector's"),
        (lambda x: with_routine(x, lambda r: replace(r, outputs=(2, 5))), "cannot hold"),
        (lambda x: with_routine(x, lambda r: replace(r, outputs=(3, 99))), "never made"),
        (
            lambda x: with_routine(x, lambda _: Builder([Span(0, 1)] * 2).finish([0, 1])),
            "takes other words",
        ),
    ],
)
def test_a_damaged_program(damage, pattern):
    program = lower(elaborate(small()), rf.Formats(FIXED), KernelOptions(rf.Exact()))
    refused(verify_program, program, damage, pattern)


@pytest.mark.parametrize(
    ("last", "pattern"),
    [
        (Instruction(ops.AddOp(), (0, 0), Span(-16, 13)), "span is -16..13, but .* -16..14"),
        (Instruction(ops.AddOp(), (0,), Span(-16, 14)), "takes 2 operands"),
        (Instruction(ops.AddOp(), (0, 2), Span(-16, 14)), "not made yet"),
        (Instruction(ops.AddOp(), (0, 1), Span(0, 0, 64)), "cannot take -8..7, float64"),
        (Instruction(ops.FloatNegOp(), (0,), Span(-7, 8)), "cannot take -8..7"),
        (Instruction(ops.ShiftLeftOp(1), (1,), Span(0, 0, 64)), "cannot take float64"),
        (Instruction(ops.ConstOp(3), (), Span(0, 1)), "outside 0..1"),
        (Instruction(ops.InputOp(2), (), Span(0, 1)), "inputs come first"),
    ],
)
def test_a_damaged_routine(last, pattern):
    def damage(routine):
        return replace(routine, instructions=(*routine.instructions, last))

    refused(verify_routine, Builder([Span(-8, 7), Span(0, 0, 64)]).finish([0]), damage, pattern)


def test_a_loops_body_is_verified():
    builder = Builder([Span(0, 3)], iterative=True)
    routine = builder.finish(builder.loop(lambda _, i, x: [x], 2, [0], Span(0, 3)))
    first, loop, pick = routine.instructions
    broken = replace(loop.operator, body=replace(loop.operator.body, outputs=(9,)))
    damaged = replace(routine, instructions=(first, loop._replace(operator=broken), pick))
    refused(verify_routine, routine, lambda _: damaged, "never made")


def widen_input(graph):
    graph.spans[graph.inputs["a"][0]] = Span(-999, 999)


@pytest.mark.parametrize(
    ("damage", "pattern"),
    [
        (lambda g: g.tasks.append(g.tasks[0]), "made 2 times"),
        (lambda g: g.inputs.clear(), "made 0 times"),
        (lambda g: edit(g.tasks, bool, inputs=()), "the wrong nets"),
        (widen_input, "does not fit in -128..127"),
        (lambda g: g.outputs.update(y=[999]), "y: the output is not made"),
    ],
)
def test_damaged_tasks(damage, pattern):
    graph = rf.schedule(small(), rf.Hardware(number=FIXED)).problem.graph
    refused(verify_tasks, graph, damage, pattern)
