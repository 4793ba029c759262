"""Gives each step of a program a lag, and a place in a round. `skew.py` says what those are for.

Steps that lie on one loop share a lag. With feedback round a whole lattice, all of its steps do.

Each value has one address, and is overwritten a round later. Where a step reads it later than that,
copies at the start of each round relay it. A state's next value is written straight over the state.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from rlsflow.hwmodels.lowering.program import Step
from rlsflow.scheduler.engines.native.border import Border, copy_step

_Time = tuple[int, int]
"""A lag, and the place of a group in the round."""
_RELAYS = -1  # their place


class Lagging(NamedTuple):
    """Like steps that run one after another in a round, by falling lag."""

    steps: list[Step]
    lags: list[int]


class Lags:
    """The `groups` of a round, in order. Their copies add to `values`.

    There are no groups if it would take more than `most_relays`.
    """

    def __init__(self, border: Border, most_relays: float) -> None:
        program, self._ports = border.program, border.ports
        self.values, self._steps = list(program.values), list(program.steps)
        self.sources: dict[int, int] = {}
        """For each state, the value that is written over it."""
        made = {x for step in self._steps for x in step.results}
        for state in program.states:
            if (source := state.source) not in made:
                self._steps.append(copy_step(self.values, source))
                (source,) = self._steps[-1].results
            made.discard(source)  # it has one address, so a second state needs a copy
            self.sources[state.value] = source
        self._places: dict[object, list[int]] = defaultdict(list)
        self._count = 0
        self._written: dict[int, _Time] = {}
        self._times: dict[int, _Time] = {}
        for members in self._loops():
            self._schedule(members)

        self.groups: list[Lagging] = []
        self._relays: dict[int, list[int]] = defaultdict(list)
        self._timed: list[tuple[_Time, Step]] = []
        self._spare = most_relays
        for i, time in self._times.items():
            step = self._steps[i]
            operands = tuple([self._seen(x, step, time) for x in step.operands])
            self._timed.append((time, step._replace(operands=operands)))
        if self._spare < 0:
            return
        groups: dict[tuple[int, object], Lagging] = defaultdict(lambda: Lagging([], []))
        for (lag, place), step in sorted(self._timed, key=lambda x: -x[0][0]):
            group = groups[place, self._likeness(step)]
            group.steps.append(step)
            group.lags.append(lag)
        self.groups = [groups[key] for key in sorted(groups, key=lambda key: key[0])]

    def _loops(self) -> Iterator[list[int]]:
        """Steps by number, those on one loop together, each after those that it reads."""
        makers = {x: i for i, step in enumerate(self._steps) for x in step.results}
        makers.update({state: makers[x] for state, x in self.sources.items()})
        reads = [[makers[x] for x in step.operands if x in makers] for step in self._steps]
        return map(sorted, _strong_components(reads))

    def _likeness(self, step: Step) -> object:
        """Equal for steps that can share a group, and if they are on scalars, a pack."""
        if step.kernel:
            return step.kernel
        used = step.operands + step.results
        is_scalar = not any(self.values[x].type.length or x in self._ports for x in used)
        return is_scalar and self.values[step.results[0]].layout

    def _schedule(self, members: list[int]) -> None:
        """Put steps at their least lag if they fit in the groups so far, or else at the next."""
        steps, written = [self._steps[i] for i in members], self._written
        reads = (self.sources.get(x, x) for step in steps for x in step.operands)
        least = max((written[x][0] for x in reads if x in written), default=0)
        waits = any(
            written.get(x, (0, _RELAYS)) > (least, _RELAYS) for y in steps for x in y.operands
        )
        for lag in (least, least + 1):
            for i, step in zip(members, steps, strict=True):
                after = max(written.get(x, (0, _RELAYS)) for x in step.operands)
                places = self._places[self._likeness(step)]
                at = bisect_right(places, after[1] if after[0] == lag else _RELAYS)
                if at == len(places):
                    if places and waits and lag == least:
                        break
                    places.append(self._count)
                    self._count += 1
                self._times[i] = time = lag, places[at]
                written.update(dict.fromkeys(step.results, time))
            else:
                return

    def _seen(self, value: int, step: Step, time: _Time) -> int:
        """The value, or the relayed copy of it, that a step at `time` must read."""
        if value in self.sources:  # it was written for the sample before, a round earlier
            first, place = self._written[source := self.sources[value]]
            if time < (first, place) or (step.kernel and source in step.results):
                return value
        elif value in self._written:
            lag, place = self._written[value]
            if time <= (first := lag + 1, place):  # within a group, the greater lag comes first
                return value
        else:
            return value
        chain = self._relays[value]
        self._spare -= max(time[0] + 1 - first - len(chain), 0)
        if self._spare < 0:
            return value
        while first + len(chain) <= time[0]:
            relay = copy_step(self.values, chain[-1] if chain else value)
            self._timed.append(((first + len(chain), _RELAYS), relay))
            chain += relay.results
        return chain[time[0] - first]


def _strong_components(reads: list[list[int]]) -> Iterator[list[int]]:
    """Tarjan's search, with its own stack. Each set comes after those that it reads.

    networkx has one too, but to import that takes longer than to make most tables.
    """
    done = len(reads) + 1
    lowest, stack = [0] * len(reads), list[int]()
    for root in range(len(reads)):
        if lowest[root]:
            continue
        stack.append(root)
        lowest[root] = len(stack)
        path = [(root, len(stack), iter(reads[root]))]
        while path:
            node, height, others = path[-1]
            for other in others:
                if not lowest[other]:
                    stack.append(other)
                    lowest[other] = len(stack)
                    path.append((other, len(stack), iter(reads[other])))
                    break
                lowest[node] = min(lowest[node], lowest[other])
            else:
                path.pop()
                if lowest[node] == height:
                    yield (members := stack[height - 1 :])
                    del stack[height - 1 :]
                    for x in members:
                        lowest[x] = done
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
