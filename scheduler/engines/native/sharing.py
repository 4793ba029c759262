"""Decides which values of a program share their memory, so that as little as possible is copied.

A vector lies in a buffer, which it may share with others. A slice is the same elements under
another name; a join is built round its longest piece; and a result overwrites an operand that is
read for the last time. A state whose next value ends up where it is needs no copy. Nor does a
delay line whose next value ends up one element earlier: it goes in a sliding area.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from rlsflow.hwmodels.lowering.delays import shifts
from rlsflow.hwmodels.lowering.program import Program, Step, Value
from rlsflow.scheduler.engines.native.memory import copy_step
from rlsflow.scheduler.engines.native.ordering import COMPUTE, COPY, LOOP, Group
from rlsflow.scheduler.engines.native.traits import is_choice

_MOST_LIVING = 256  # values in one buffer; to look through more for each would take quadratic time


class Sharing:
    """Each value's buffer, and its place in that. A buffer is known by its first value, its owner.

    It adds to `groups` the copies of the states' next values that are still needed.
    """

    def __init__(self, program: Program, values: list[Value], groups: list[Group], short: int):
        self.values, self._short = values, short
        self.strides = defaultdict(lambda: 1, program.strides)
        """Those of the program, and of the values that are added."""
        self._ports = {*program.inputs.values(), *program.outputs.values()}
        self.states = {x.value: x.source for x in program.states}
        self.homes: dict[int, tuple[int, int]] = {}
        """The owner and the first element, for each value that is not an owner."""
        self.guests: dict[int, list[int]] = defaultdict(list)
        """By owner, those other values."""
        self.settled: dict[int, set[int]] = defaultdict(set)
        """By the result of a copy, the numbers of the slices that are in place already."""
        self.last: dict[int, float] = {}
        """When each value is last read. Each job has its own even time."""
        self._living: dict[int, list[int]] = {}
        self._written: dict[tuple[int, int, int, int, int], int] = {}
        self._goals = {source: state for state, source in self.states.items()}

        self._time_reads(groups)
        self.last.update(dict.fromkeys([*program.constants, *self._ports, *self._goals], math.inf))
        for step in reversed([job[0] for kind, jobs in groups if kind == LOOP for job in jobs]):
            if step.kernel and is_choice(step.kernel) and step.results[0] in self._goals:
                result = step.results[0]
                for x in step.operands:
                    is_in_step = self.strides[x] == self.strides[result]
                    if is_in_step and values[x].type == values[result].type:
                        self._goals.setdefault(x, self._goals[result])
        time = 0
        for kind, jobs in groups:
            for job in jobs:
                time += 2
                if kind != COPY:
                    self._overwrite(job, time, kind == LOOP)
                elif job[0].results[0] not in program.held and not program.walk(job[0]):
                    self._join(job[0], time)
        lines = (x for x, shift in shifts(program).items() if shift == 1)
        self.sliding = {x for x in lines if self.home(self.states[x]) == (x, -1)}
        self._finish(groups)

    def home(self, value: int) -> tuple[int, int]:
        return self.homes.get(value) or (value, 0)

    def _time_reads(self, groups: list[Group]) -> None:
        """The rows of a group of copies run in any order, so their reads count after them all.

        A loop that takes an array out of order has read it only once it has stored all its results.
        """
        last, time = self.last, 0
        for kind, jobs in groups:
            end = time + 2 * len(jobs) + 1
            for job in jobs:
                time += 2
                for step in job:
                    for x in step.operands:
                        last[x] = end if kind == COPY else time
                    if kind == LOOP and step.nest:
                        last |= dict.fromkeys(_out_of_order(step, self.values), time + 1)

    def _settle(self, value: int, owner: int, first: int) -> None:
        self.homes[value] = owner, first
        self.guests[owner].append(value)
        self._living.setdefault(owner, [owner]).append(value)

    def _is_free(self, owner: int, first: int, count: int, time: int) -> bool:
        """Whether the job at `time` may write there. It may overwrite what it reads, in step."""
        if len(self._living.get(owner, ())) > _MOST_LIVING:
            return False
        living = [x for x in self._living.get(owner, [owner]) if self.last.get(x, 0) >= time]
        self._living[owner] = living
        for x in living:
            start, size = self.home(x)[1], self.values[x].type.size
            is_in_step = self.last[x] == time and (size == 1 or (start, size) == (first, count))
            if start < first + count and first < start + size and not is_in_step:
                return False
        return True

    def _overwrite(self, job: list[Step], time: int, loops: bool) -> None:
        """Put each result of a job on the state that it is meant for, or on an operand."""
        values, goals, last = self.values, self._goals, self.last
        if not loops:
            for x in [x for step in job for x in step.results if x in goals]:
                if not values[x].type.length:
                    if last.get(goals[x], 0) <= time:
                        self.homes[x] = goals[x], 0
                elif self._is_free(goals[x], 0, values[x].type.size, time):
                    self._settle(x, goals[x], 0)
            return
        made = [x for step in job for x in step.results]
        spent = [x for step in job for x in step.operands if last[x] == time and x not in made]
        for x in sorted((x for x in made if last.get(x, 0) > time), key=lambda x: x not in goals):
            type, _, layout, _ = values[x]
            alike = (y for y in spent if (values[y].type, values[y].layout) == (type, layout))
            places = [self.home(y) for y in alike] if type.length else []
            if x in goals and (values[goals[x]].type, values[goals[x]].layout) == (type, layout):
                own = [place for place in places if place[0] == goals[x]]
                places = [*own, (goals[x], 0), *(y for y in places if y[0] not in self.states)]
            for owner, first in places:
                if self._is_free(owner, first, type.size, time):
                    self._settle(x, owner, first)
                    break

    def _join(self, step: Step, time: int) -> None:
        """Put the result of a copy round its longest slice, or else on its state."""
        (result,) = step.results
        goal = self._goals.get(result)
        goal = goal if goal is not None and self.states[goal] == result else None
        type, _, layout, _ = self.values[result]
        pieces = list(_pieces(step))
        _, source, start, count, at = max(pieces, key=lambda x: x[3])
        owner, first = self.home(source)
        first += start - at
        if type.length:
            may_share = type.size > self._short and 2 * count >= type.size
        else:  # in a state, it would keep the whole vector from being overwritten
            may_share = len(layout) == 1 and owner not in self.states
        is_long = (self.values[source].type.length or 0) > self._short
        may_share &= is_long and goal in (None, owner) and self._ports.isdisjoint((source, result))
        if may_share and self._build_at(result, pieces, owner, first, time):
            return
        if goal is not None:
            self._build_at(result, pieces, goal, 0, time)

    def _build_at(
        self, result: int, pieces: list[tuple[int, ...]], owner: int, first: int, time: int
    ) -> bool:
        """Put a copy's result there, if the pieces that are not there yet can be written."""
        settled, writes = set(), []
        for number, source, start, count, at in pieces:
            write = owner, first + at, source, start, count
            is_kept = write in self._written and self.last.get(self._written[write], 0) > time
            is_due = is_kept and not self.strides[result] % self.strides[self._written[write]]
            if is_due or self.home(source) == (owner, first + at - start):
                settled.add(number)
            elif is_kept or self._is_free(owner, first + at, count, time):
                writes.append(write)
            else:
                return False
        self._written.update(dict.fromkeys(writes, result))
        self.settled[result] = settled
        self._settle(result, owner, first)
        return True

    def _finish(self, groups: list[Group]) -> None:
        """States all change at once, so a next value that lies in a state is moved out first."""
        early, late = [], []
        for state, source in self.states.items():
            if state not in self.sliding and self.home(source) != (state, 0):
                if self.home(source)[0] in self.states:
                    early.append([copy_step(self.values, source)])
                    (source,) = early[-1][0].results
                    self.last[source], self.strides[source] = math.inf, self.strides[state]
                late.append([copy_step(self.values, source, state)])
        groups += [Group(COPY, early), Group(COPY, late)]


def _out_of_order(step: Step, values: list[Value]) -> Iterator[int]:
    """The arrays that a nest may read after it has stored the element at the same place."""
    assert step.nest and step.kernel
    for place, x in enumerate(step.operands):
        is_in_step = step.nest.is_in_order(place) and values[x].type.size == step.length
        if values[x].type.size > 1 and (step.kernel.finish or not is_in_step):
            yield x


def _pieces(step: Step) -> Iterator[tuple[int, ...]]:
    """Each slice of a copy: its number, source, start and count, and its place in the result."""
    at = 0
    for number, (operand, start, count) in enumerate(step.slices):
        yield number, step.operands[operand], start, count, at
        at += count


def stored(job: list[Step], kind: str, last: dict[int, float], time: int) -> Iterable[int]:
    """The results of a job that go to memory: those that a later job reads."""
    if kind == COPY or (kind == COMPUTE and len(job) == 1):
        return job[0].results
    return [x for step in job for x in step.results if last.get(x, 0) > time]
