"""Puts a program's steps in the order in which the compiled engine runs them, as jobs.

A job becomes one row of the table, or for a copy a few. Steps on long vectors are loops, and those
that share a vector share a loop. Loops come in levels; between two levels lie all other steps.
A small program runs those as straight-line code. A large one has a job for each step or short
chain, in groups of like jobs that do not read one another, so that the processor can overlap them.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

from rlsflow.hwmodels.lowering.fusion import inlined, readers_of
from rlsflow.hwmodels.lowering.kernels import copying
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.scheduler.engines.native.memory import CHUNK
from rlsflow.scheduler.engines.native.traits import (
    fits_lanes,
    has_terms_in_lanes,
    is_choice,
    work_of,
)

COMPUTE, LOOP, COPY = "compute", "loop", "copy"
SHORT = 64  # the longest vector in straight-line code
_MOST_STRAIGHT = 2400  # instructions; LLVM takes about 0.1 ms for each
_LIGHT = 6  # instructions a step, under which a table's rows cost more than their arithmetic
_MOST_IN_LOOP, _MOST_IN_CHAIN = 6, 4
_MOST_OPERANDS = 8  # with more, the processor cannot keep all their addresses at hand
_MOST_NESTED = 32  # chunks of terms, for a product of matrices to be straight-line code


class Group(NamedTuple):
    """Jobs of one kind and rate."""

    kind: str
    jobs: list[list[Step]]


def prepared(program: Program) -> Program:
    """The program with its fused steps inlined, and a kernel for each strided copy."""
    held, values = {x.value for x in program.states}, program.values

    def accepts(inner: Step, outer: Step) -> bool:
        # A choice costs nothing while it takes the operand that it is stored over, so it stays
        # apart. But not one that may keep a state: then the other operand cannot be stored there.
        is_free = outer.kernel and is_choice(outer.kernel) and held.isdisjoint(outer.operands)
        return not is_free and len(inner.operands + outer.operands) <= _MOST_OPERANDS

    steps = [
        x._replace(kernel=copying(values[x.results[0]].layout), length=x.nest.turns)
        if x.nest and not x.kernel
        else x
        for x in program.steps
    ]
    return inlined(replace(program, steps=steps), accepts)


def _straight_chunks(program: Program, step: Step, short: int) -> int:
    """How often straight-line code would repeat a step's kernel; or 0 if it must be a loop."""
    assert step.kernel
    if not step.nest:
        return -(-step.length // CHUNK) if step.length <= short else 0
    sizes = [program.values[x].type.size for x in step.operands + step.results]
    chunks = -(-sizes[-1] // CHUNK) * (step.length // sizes[-1])
    is_long = max(sizes) > short or chunks > _MOST_NESTED
    return 0 if is_long or has_terms_in_lanes(step.kernel, step.nest) else chunks


def short_length(program: Program, lanes: int) -> int:
    """The longest vector that straight-line code takes, or 0 if the program is to have none."""
    if len(program.steps) > _MOST_STRAIGHT:
        return 0
    short, steps, size, aside = SHORT if lanes == 1 else 1, 0, 0, 0
    for step in program.steps:
        if step.kernel and (chunks := _straight_chunks(program, step, short)):
            if step.length > 1 and not fits_lanes(step.kernel):
                return 0  # LLVM would write each lane of each chunk out
            routine = step.kernel.routine
            steps += chunks
            work = chunks * (len(routine.instructions) - routine.arity + 1)
            size += work
            if step.results[0] in program.testbench:  # its noise is heavy, but gains by no table
                aside += work
        elif len(step.slices) > 1:
            steps += min(len(step.slices), short)
            size += min(len(step.slices), short)
    return short if size <= min(_MOST_STRAIGHT, _LIGHT * steps + aside) else 0


@dataclass(eq=False)
class _Loop:
    level: int
    steps: list[Step]
    stride: int
    vectors: set[int] = field(default_factory=set)
    """What its long operands are cut from."""
    is_open: bool = True
    """Whether other steps may join it."""

    def takes(self, steps: list[Step], stride: int) -> bool:
        is_alike = (self.steps[0].length, self.stride) == (steps[0].length, stride)
        return self.is_open and is_alike and len(self.steps) + len(steps) <= _MOST_IN_LOOP


def ordered(program: Program, short: int) -> list[Group]:
    """All steps of a border's `program`, in groups that run one after another."""
    values, steps, strides = program.values, program.steps, program.strides
    ports = {*program.inputs.values(), *program.outputs.values()}

    def kind_of(step: Step) -> str:
        if kernel := step.kernel:
            is_long = True in kernel.is_vector and not _straight_chunks(program, step, short)
            return LOOP if is_long or kernel.carries else COMPUTE
        used = step.operands + step.results
        longest = short if ports.isdisjoint(used) else min(short, 1)  # a port has no room in front
        is_short = all(values[x].type.size <= longest for x in used)
        return COMPUTE if is_short and not (program.held and program.walk(step)) else COPY

    kinds = list(map(kind_of, steps))
    levels, loops = [0] * len(steps), list[_Loop]()
    if LOOP in kinds:
        levels, loops = _levels(program, kinds, is_small=short > 0)
    keyed: dict[tuple[int, int, str, object, int], list[list[Step]]] = defaultdict(list)
    for loop in sorted(loops, key=lambda x: not x.is_open):
        work = tuple(x.kernel for x in loop.steps)
        keyed[loop.level, 0, LOOP, work, loop.stride].append(loop.steps)
    # A depth counts the jobs since the last loops. Straight-line code has one odd depth for a
    # whole chain of steps, and copies have the even ones.
    made = [(-1, 0)] * len(values)
    jobs = [[step] for step in steps] if short else _chained(program, kinds, levels)
    for job, kind, level in zip(jobs, kinds, levels, strict=True):
        if kind == LOOP or not job:
            continue
        depth = max([made[x][1] if made[x][0] == level else 0 for y in job for x in y.operands])
        is_straight, stride = short and kind == COMPUTE, strides.get(job[0].results[0], 1)
        if strides:  # a chain ends where the rate changes
            others = (made[x] for y in job for x in y.operands if strides.get(x, stride) != stride)
            depth += (level, depth) in others and depth % 2
        depth = depth | 1 if is_straight else depth + 2 & ~1 if short else depth + 1
        for x in job[-1].results:
            made[x] = level, depth
        kernels = None if is_straight else tuple([x.kernel for x in job])
        group = keyed[level, depth, kind, kernels, stride]
        if is_straight and group:
            group[0] += job
        else:
            group.append(job)
    return [Group(key[2], keyed[key]) for key in sorted(keyed, key=lambda key: key[:2])]


def _chained(program: Program, kinds: list[str], levels: list[int]) -> list[list[Step]]:
    """A job for each step. A light step takes in the light ones that it alone reads."""
    jobs = [[step] for step in program.steps]
    readers = readers_of(program)
    makers: dict[int, int] = {}
    for i, (kernel, operands, results, *_) in enumerate(program.steps):
        if kinds[i] != COMPUTE or not kernel or work_of(kernel) > _LIGHT:
            continue
        for other in (makers[x] for x in operands if x in makers):
            is_alike = program.stride(jobs[other][0].results[0]) == program.stride(results[0])
            if (
                is_alike
                and levels[other] == levels[i]
                and len(jobs[other] + jobs[i]) <= _MOST_IN_CHAIN
            ):
                jobs[i], jobs[other] = jobs[other] + jobs[i], []
        if len(results) == 1 and readers[results[0]] == 1:
            makers[results[0]] = i
    return jobs


def _levels(program: Program, kinds: list[str], is_small: bool) -> tuple[list[int], list[_Loop]]:
    """For each step that is no loop, the level of the loops before it; and the loops.

    Copies of vectors come as early as they can, which leaves the old values free to be overwritten.
    So do loops, unless a later one shares a vector with them. All else comes as late as it can.
    """
    values, steps = program.values, program.steps
    ready = [0] * len(values)
    sources = list(range(len(values)))
    made_by: dict[int, _Loop] = {}
    levels, items = [], list[_Loop | int]()
    for i, (step, kind) in enumerate(zip(steps, kinds, strict=True)):
        level = max(ready[x] for x in step.operands)
        if kind == LOOP:
            assert step.kernel
            is_open = not (step.kernel.carries or step.nest or is_choice(step.kernel))
            stride = program.stride(step.results[0])
            last = {made_by.get(x) for x in step.operands if ready[x] == level}
            loop = last.pop()
            if is_open and loop and not last and loop.takes([step], stride):
                loop.steps.append(step)
            else:
                items.append(loop := _Loop(level := level + 1, [step], stride, is_open=is_open))
            loop.vectors.update(sources[x] for x in step.operands if values[x].type.length)
            made_by.update((x, loop) for x in step.results if values[x].type.length)
        else:
            items.append(i)
        if kind == COPY:
            longest = max(step.slices, key=lambda x: x.length)
            sources[step.results[0]] = sources[step.operands[longest.operand]]
        for x in step.results:
            ready[x] = level
        levels.append(level)

    top = max(levels)
    due = [top] * len(values)  # the last level at which a value may be made
    placed: dict[int, list[_Loop]] = defaultdict(list)  # by the vectors that they read
    loops: list[_Loop] = []
    items.sort(key=lambda x: (x.level, 0) if isinstance(x, _Loop) else (levels[x], 1))
    for item in reversed(items):
        if isinstance(item, int):
            step, kind = steps[item], kinds[item]
            if kind == COMPUTE:
                levels[item] = min(due[x] for x in step.results)
            reads, level = list(step.operands), levels[item]
        else:
            reads = [x for step in item.steps for x in step.operands]
            latest = min(due[x] for step in item.steps for x in step.results)
            # Unrelated loops gain a little by running as one, but each such mix needs its code.
            beside = (x for x in loops if x.level == item.level) if is_small else ()
            near = (x for y in sorted(item.vectors) for x in placed[y][-_MOST_IN_LOOP:])
            early = (x for x in chain(near, beside) if x.level <= latest)
            fit = (x for x in early if x.takes(item.steps, item.stride))
            loop = min(fit, key=lambda x: x.level, default=item) if item.is_open else item
            if loop is item:
                loops.append(item)
                item.level = item.level if item.is_open else latest
            else:
                loop.steps[:0] = item.steps
            for x in item.vectors:
                placed[x].append(loop)
            level = loop.level - 1
        for x in reads:
            due[x] = min(due[x], level)
    return levels, loops[::-1]
