"""The task graph of a compact design.

It differs from the plain one in three ways. Routines are cut into small pieces. A vector is dealt
out to the lanes, a stretch of elements to each. And within a lane a sum is a chain, not a tree, so
that one adder can keep a running total.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import count

from rlsflow.graphs.limits import MAX_OPERATIONS, within
from rlsflow.hwmodels.lowering.counts import ROTATION_KINDS
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import Raw, Routine, Span
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.compact.pieces import cut
from rlsflow.scheduler.tasks.graph import Expansion, Nets, Site, Task, TaskGraph, adder, passing

COMBINE = "combine"
"""The name of the tasks that add the lanes' totals, which have adders of their own."""
_MANY_STEPS = 32  # where there is work for so many like steps, each lane takes whole ones
_AFTER_ALL_PIECES = 1 << 20  # a role that comes after those of any routine's pieces


def expand(program: Program, separate: frozenset[str], lanes: int) -> TaskGraph:
    """The task graph of a program, with each vector dealt out to at most so many `lanes`."""
    return _InLanes(program, separate, lanes).graph


class _InLanes(Expansion):
    def __init__(self, program: Program, separate: frozenset[str], lanes: int) -> None:
        self.lanes = lanes
        self.work = sum(x.length for x in program.steps if x.kernel)
        self.serial = count()
        self.sites: list[Site] = []
        """For each element of the step in hand."""
        self.fixed: tuple[Raw | None, ...] = ()
        """For each input of that step's routine, its value if that is one constant throughout."""
        self.literals: dict[int, int] = {}
        super().__init__(program, separate)

    def _step(self, step: Step) -> None:
        if step.kernel:
            self._prepare(step, step.kernel)
        super()._step(step)

    def _prepare(self, step: Step, kernel: Kernel) -> None:
        is_whole = kernel.carries or step.length * _MANY_STEPS < self.work
        stretch = step.length if is_whole else -(-step.length // self.lanes)
        groups = [next(self.serial) for _ in range(0, step.length, stretch)]
        is_pinned = not is_whole and step.length >= self.lanes > 1
        self.sites = [
            Site(groups[0], groups[x // stretch], 0, x, x // stretch if is_pinned else None)
            for x in range(step.length)
        ]
        fixed = []
        for place, operand in enumerate(step.operands):
            for nets in zip(*self.nets[operand], strict=True):
                raws = set(map(self.graph.constants.get, nets))
                fixed.append(raws.pop() if len(raws) == 1 and place >= kernel.carries else None)
        self.fixed = tuple(fixed)

    def _literal(self, raw: int) -> int:
        if raw not in self.literals:
            self.literals[raw] = self.graph.constant(raw, Span(raw, raw))
        return self.literals[raw]

    def _reduce(
        self, step: Step, term: Routine, finish: Routine, operands: list[Nets]
    ) -> tuple[int, ...]:
        first = len(self.graph.spans)
        parts = zip(*self._terms(step, term, operands), strict=True)
        most = max(Counter(x.group for x in self.sites).values())  # terms in one lane
        sums = []
        for part, (terms, (lo, hi, _)) in enumerate(zip(parts, term.output_spans, strict=True)):
            span = Span(min(lo, 0) * most, max(hi, 0) * most)
            sums.append(self._combined(step, self._running_totals(step, part, terms, span, first)))
            self.graph.spans[sums[-1]] = Span(min(lo, 0) * step.length, max(hi, 0) * step.length)
        return tuple(self._fire(step, "round", finish, sums))

    def _running_totals(
        self, step: Step, part: int, terms: Sequence[int], span: Span, first: int
    ) -> list[int]:
        """Add up each lane's terms. Nets from `first` on were made by this step."""
        graph, totals = self.graph, dict[int, int]()
        role = _AFTER_ALL_PIECES + 2 * part
        for site, term in zip(self.sites, terms, strict=True):
            where = step.block, step.path
            if term < first:  # An accumulator has no register on its input, so it reads no RAM.
                given, term = term, graph.net(graph.spans[term], step.path)
                copy = passing(graph.spans[term]), (given,), (term,), *where
                graph.tasks.append(Task(LOGIC, "copy", *copy, site._replace(role=role), (0,)))
            inputs = totals.get(site.group, self._literal(0)), term
            totals[site.group] = graph.net(span, step.path)
            adding = adder(span, graph.spans[term]), inputs, (totals[site.group],), *where
            graph.tasks.append(
                Task("A", "accumulate", *adding, site._replace(role=role + 1), (0, 0))
            )
        return list(totals.values())

    def _combined(self, step: Step, totals: list[int]) -> int:
        """Add up the lanes' totals, in a tree of adders that every sum uses in the same way."""
        graph, kind = self.graph, "A" if "A" in self.separate else LOGIC
        for level in range((len(totals) - 1).bit_length()):
            for lane in range(1 << level, len(totals), 2 << level):
                inputs = totals[lane - (1 << level)], totals[lane]
                routine = adder(*(graph.spans[x] for x in inputs))
                totals[lane - (1 << level)] = made = graph.net(routine.output_spans[0], step.path)
                site = Site(self.sites[0].step, next(self.serial), lane=lane)
                where = step.block, step.path
                graph.tasks.append(
                    Task(kind, COMBINE, routine, inputs, (made,), *where, site, (0, 0))
                )
        return totals[0]

    def _fire(
        self, step: Step, name: str, routine: Routine, inputs: Sequence[int], at: int | None = None
    ) -> list[int]:
        graph, where = self.graph, (step.block, step.path)
        site = Site(self.sites[0].step, next(self.serial)) if at is None else self.sites[at]
        if name in ROTATION_KINDS:
            made = tuple(graph.net(span, step.path) for span in routine.output_spans)
            shifts = (0,) * len(inputs)
            graph.tasks.append(Task(name, name, routine, tuple(inputs), made, *where, site, shifts))
            return list(made)
        fixed = (None,) * len(inputs) if at is None else self.fixed
        whole, kept, pieces = cut(routine, fixed, self.separate)
        nets = {value: inputs[place] for value, place in enumerate(kept)}
        for role, (kind, piece, shifted, writes) in enumerate(pieces):
            read = tuple(self._literal(k) if x is None else nets[x] for x, _, k in shifted)
            made = tuple(graph.net(whole.instructions[x].span, step.path) for x in writes)
            nets.update(zip(writes, made, strict=True))
            own = Site(site.step, site.group, role, site.element, site.lane)
            shifts = tuple(x.shift for x in shifted)
            graph.tasks.append(Task(kind, name, piece, read, made, *where, own, shifts))
        within(len(graph.tasks), MAX_OPERATIONS, "operations to schedule")
        operators = (whole.instructions[x].operator for x in whole.outputs)
        return [
            self._literal(operator.value) if isinstance(operator, ops.ConstOp) else nets[x]
            for x, operator in zip(whole.outputs, operators, strict=True)
        ]
