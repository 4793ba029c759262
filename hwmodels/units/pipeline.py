"""Turns a routine into a pipelined unit, by deciding which instruction works in which cycle.

Each operator has a depth, its rough delay. A stage takes instructions until their depths along a
path fill its budget; then comes a register. Overflow alarms can be added afterwards. They only
listen, so the unit's results and their timing stay as they were.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import result_span
from rlsflow.hwmodels.numbers.operators import LoopOp
from rlsflow.hwmodels.numbers.routine import Instruction, Operator, Routine, Span, feeding
from rlsflow.hwmodels.units.circuit import Alarm, Circuit
from rlsflow.hwmodels.units.expansions import with_serial_steps, with_tiles
from rlsflow.hwmodels.units.logic import ADDER_DEPTH, LogicRule, Rewiring, built_as
from rlsflow.hwmodels.units.memories import AvailableRam, with_block_roms

# A stage takes its adders, and half an adder's depth more of logic, such as the saturation after a
# rounding or the choice after a trial subtraction.
SLACK = ADDER_DEPTH // 2
SLOW_DEPTH = 4 * ADDER_DEPTH
"""The depth of a multiplier or a block RAM where tasks are chained, with the wires to reach it."""


class Style(NamedTuple):
    """How units are built: the options of `Hardware`, and the device's multiplier and RAM cells.

    An `isolated` multiplier has a register of its own on each side, with no logic beyond it. The
    placer can then put those beside its DSP block, however far that is from the logic.
    """

    steps_per_register: int
    iterative: bool
    tile: tuple[int, int]
    constants_in_logic: bool
    available: AvailableRam
    isolated: bool = False


@lru_cache(maxsize=1024)
def pipelined(routine: Routine, style: Style, shared: bool) -> Circuit:
    """The unit for `routine`. A `shared` one registers its inputs, which come from multiplexers.

    Each input is taken as late as it can be, and each output given as early. That shortens feedback
    loops, which set the sample rate. A complex CORDIC R has three passes in a row, but its stored
    value is needed only in the middle one, so only that pass is inside the loop.
    """
    routine = with_serial_steps(routine, iterative=style.iterative)
    routine = with_tiles(routine, style.tile, style.constants_in_logic)
    routine = with_block_roms(routine, style.available)
    operators = [x.operator for x in routine.instructions[routine.arity :]]
    if not shared and all(isinstance(built_as(x), Rewiring) for x in operators):
        return Circuit.without_registers(routine)
    budget = ADDER_DEPTH * style.steps_per_register + SLACK
    _, ready = _earliest(routine, [0] * routine.arity, budget, style.isolated)
    needed = _latest(routine, ready, budget, style.isolated)
    taken = [cycle - min(needed) for cycle in needed]
    stages, ready = _earliest(routine, [cycle + shared for cycle in taken], budget, style.isolated)
    stages[: routine.arity] = taken
    # No output comes before the last input, so a unit can be treated as firing once.
    last = max(taken, default=0)
    interval = max((_wait(x) for x in operators), default=0) or 1
    ready = [max(cycle, last + 1) for cycle in ready]
    return Circuit(routine, stages, ready, interval, is_isolated=style.isolated)


def in_one_stage(routine: Routine, style: Style) -> Circuit:
    """The unit with no register inside, but for those that a block RAM or a loop must have."""
    return pipelined(routine, style._replace(steps_per_register=1 << 20), False)


@lru_cache(maxsize=1024)
def unregistered(circuit: Circuit) -> Circuit:
    """A unit of one stage, without the register at its end."""
    return Circuit.without_registers(circuit.routine) if circuit.latency else circuit


@lru_cache(maxsize=1024)
def chained_depth(circuit: Circuit) -> int:
    """The most depth from an input to a register or an output."""
    routine, stages = circuit.routine, circuit.stages
    depths = dict.fromkeys(range(routine.arity), 0)
    for value, (operator, operands, _) in enumerate(routine.instructions):
        if before := [depths[x] for x in operands if x in depths and stages[x] == stages[value]]:
            is_slow = isinstance(operator, ops.MulOp) or _is_clocked(operator)
            depths[value] = max(before) + (SLOW_DEPTH if is_slow else _depth(operator))
    return max(depths.values(), default=0)


def _depth(operator: Operator) -> int:
    return built.depth if isinstance(built := built_as(operator), LogicRule) else 0


def _is_clocked(operator: Operator) -> bool:
    return isinstance(built := built_as(operator), LogicRule) and built.is_clocked


def _wait(operator: Operator) -> int:
    """The cycles that an iterative unit spends on a loop: one to load, and one for each step."""
    return operator.count + 1 if isinstance(operator, LoopOp) else 0


def _earliest(
    routine: Routine, inputs: list[int], budget: int, isolated: bool
) -> tuple[list[int], list[int]]:
    """The stage of each instruction, and the first cycle in which a register holds each output."""
    stages = list(inputs)
    done = [(cycle, 0) for cycle in inputs]  # the stage, and the depth used up in it
    for operator, operands, _ in routine.instructions[routine.arity :]:
        stage, used = max((done[x] for x in operands), default=(0, 0))
        used += _depth(operator)
        is_isolated = isolated and isinstance(operator, ops.MulOp)
        if used > budget or _is_clocked(operator) or is_isolated:
            stage, used = stage + 1, _depth(operator)
        stages.append(stage)
        if is_isolated:  # the next stage is left empty
            stage, used = stage + 1, budget
        done.append((stage + _wait(operator), 0) if _wait(operator) else (stage, used))
    return stages, [done[x][0] + (done[x][1] > 0) for x in routine.outputs]


def _latest(routine: Routine, ready: list[int], budget: int, isolated: bool) -> list[int]:
    """The last cycle in which each input can arrive without delaying an output."""
    due: dict[int, tuple[int, int]] = {}  # the stage, and the depth that may be used up in it
    for value, cycle in zip(routine.outputs, ready, strict=True):
        due[value] = min(due.get(value, (cycle, 0)), (cycle, 0))
    for index in range(len(routine.instructions) - 1, routine.arity - 1, -1):
        operator, operands, _ = routine.instructions[index]
        stage, room = due[index]
        if _wait(operator):
            stage, room = stage - _wait(operator), budget
        room -= _depth(operator)
        if isolated and isinstance(operator, ops.MulOp):
            stage, room = stage - 2 - (due[index][1] < budget), budget
        elif _is_clocked(operator):
            stage, room = stage - 1 - (room < 0), budget
        elif room < 0:
            stage, room = stage - 1, budget - _depth(operator)
        for x in operands:
            due[x] = min(due.get(x, (stage, room)), (stage, room))
    first = min((due[x][0] for x in range(routine.arity) if x in due), default=0)
    return [due[x][0] if x in due else first for x in range(routine.arity)]


@lru_cache(maxsize=1024)
def with_alarms(circuit: Circuit, uses: frozenset[frozenset[int]]) -> Circuit:
    """`circuit` with alarms. `uses` has, for each of its tasks, the outputs that are wanted.

    An overflow matters only to a task that wants an output which it feeds. Roundings that matter to
    the same tasks share an alarm, so most units have one.
    """
    routine, groups = circuit.routine, defaultdict(list)
    cones = [feeding(routine.instructions, [x]) for x in routine.outputs]
    for value, (operator, _, _) in enumerate(routine.instructions):
        if isinstance(operator, ops.ClipOp | ops.WrapOp) and operator.counted:
            fed = frozenset(i for i, cone in enumerate(cones) if value in cone)
            if tasks := frozenset(x for x in uses if x & fed):
                groups[tasks].append((circuit.stages[value], value, operator.limits, fed))
    if not groups:
        return circuit
    more, alarms = _Extension(circuit), []
    for (stage, value, limits, fed), *later in map(sorted, groups.values()):
        raised = more.is_outside(value, limits)
        for stage, value, limits, _ in later:
            raised = more.add(stage + 1, ops.OrOp(), raised, more.is_outside(value, limits))
        alarms.append(Alarm(raised, stage + 1, fed))
    extended = Routine(tuple(more.instructions), routine.arity, routine.outputs)
    _, ready, interval = circuit.timing
    return Circuit(extended, more.stages, ready, interval, alarms, is_isolated=circuit.is_isolated)


class _Extension:
    """A circuit's instructions and their stages, with more to come after them."""

    def __init__(self, circuit: Circuit) -> None:
        self.instructions, self.stages = list(circuit.routine.instructions), list(circuit.stages)

    def add(self, stage: int, operator: Operator, *operands: int) -> int:
        if isinstance(operator, ops.ConstOp):
            span = Span(operator.value, operator.value)
        else:
            span = result_span(operator, operands, [self.instructions[x].span for x in operands])
        self.instructions.append(Instruction(operator, operands, span))
        self.stages.append(stage)
        return len(self.instructions) - 1

    def is_outside(self, rounding: int, limits: Span) -> int:
        """Whether a rounding's operand is outside a format: its top bits are not all alike."""
        assert limits.lo == ~limits.hi and limits.lo.bit_count() == 1
        stage, (operand,) = self.stages[rounding], self.instructions[rounding].operands
        top = self.add(stage, ops.ShiftRightOp(limits.hi.bit_length()), operand)
        zeros, ones = (
            self.add(stage, ops.EqualOp(), top, self.add(stage, ops.ConstOp(x))) for x in (0, -1)
        )
        return self.add(stage, ops.NotOp(), self.add(stage, ops.OrOp(), zeros, ones))
