"""The task graph of a compact design.

It differs from the plain one in three ways. Routines are cut into small pieces. A vector is dealt
out to the lanes, a stretch of elements to each, and a matrix by rows. And within a lane a sum is a
chain, not a tree, so that one adder can keep a running total.

Nested loops run as one long loop over all their turns, so that no row waits for the one before.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from itertools import accumulate, compress, count, islice

from rlsflow.graphs.limits import MAX_OPERATIONS, within
from rlsflow.hwmodels.lowering.counts import ROTATION_KINDS, entries, is_trivial
from rlsflow.hwmodels.lowering.fusion import fusions
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Program, Step
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import Raw, Routine, Span
from rlsflow.hwmodels.units.splitting import LOGIC
from rlsflow.scheduler.compact.pieces import cut, without_multiplier
from rlsflow.scheduler.tasks.graph import (
    Expansion,
    Nets,
    Site,
    Task,
    TaskGraph,
    TurnNets,
    adder,
    passing,
    task_name,
)

COMBINE = "combine"
"""The name of the tasks that add the lanes' totals, which have adders of their own."""
_MANY_STEPS = 32  # where there is work for so many like steps, each lane takes whole ones
_AFTER_ALL_PIECES = 1 << 20  # a role that comes after those of any routine's pieces


def expand(program: Program, separate: frozenset[str], lanes: int) -> TaskGraph:
    """The task graph of a program, with each vector dealt out to at most so many `lanes`."""
    return _InLanes(program, separate, lanes).graph


def _is_half_wiring(kernel: Kernel) -> bool:
    outputs, routine = kernel.routine.outputs, kernel.routine
    return not kernel.finish and min(outputs) < routine.arity <= max(outputs)


class _InLanes(Expansion):
    def __init__(self, program: Program, separate: frozenset[str], lanes: int) -> None:
        self.lanes = lanes
        self.work = sum(x.length for x in program.steps if x.kernel)
        self.serial = count()
        self.sites: list[Site] = []
        """For each turn of the step in hand."""
        self.fixed: tuple[Raw | None, ...] = ()
        """For each input of that step's routine, its value if that is one constant throughout."""
        self.trivial: set[int] = set()
        """Its inputs that are constant factors, of which none needs a multiplier."""
        self.literals: dict[int, int] = {}
        self.loops: dict[int, list[Site]] = {}
        """By each step's first result, the site at which each of its groups ends."""
        super().__init__(program, separate)
        # A conjugate passes real parts on as they are. In one loop, they would wait for it.
        apart = {x.results[0] for x in program.steps if x.kernel and _is_half_wiring(x.kernel)}
        for inner, outer in (x for x in fusions(program).items() if x[1] not in apart):
            ours, theirs = self.loops[inner], self.loops[outer]
            if [(x.element, x.lane) for x in ours] == [(x.element, x.lane) for x in theirs]:
                self.graph.fusions |= {x.group: y.group for x, y in zip(ours, theirs, strict=True)}

    def _computed(self, step: Step, kernel: Kernel, turns: list[TurnNets]) -> list[Nets]:
        columns = [set(map(self.graph.constants.get, x)) for x in zip(*turns, strict=True)]
        carried = sum(map(len, kernel.operands[: kernel.carries]))
        self.fixed = tuple(
            next(iter(x)) if len(x) == 1 and i >= carried else None for i, x in enumerate(columns)
        )
        factors = (i for i in compress(count(), entries(kernel)) if None not in columns[i])
        self.trivial = {i for i in factors if all(map(is_trivial, columns[i]))}
        if not kernel.finish:
            shape = self.program.values[step.results[-1]].type.shape
            row = shape[1] if len(shape) > 1 and shape[0] >= self.lanes else 1
            self._deal(step, kernel, [row] * (step.length // row))
            return self._elementwise(step, kernel, turns)
        sums = [turns[at : at + step.terms] for at in range(0, step.length, step.terms)]
        needed = [[x for x in terms if not self._is_zero(kernel, x)] or terms[:1] for terms in sums]
        # Skipping zeros makes the program irregular, which is worth it only if they are many.
        sums = needed if 2 * sum(map(len, needed)) <= step.length else sums
        self._deal(step, kernel, [*map(len, sums)] if len(sums) > 1 else [1] * len(sums[0]))
        firsts = accumulate(map(len, sums), initial=0)
        return [[self._summed(step, kernel, *x) for x in zip(sums, firsts, strict=False)]]

    def _is_zero(self, kernel: Kernel, inputs: TurnNets) -> bool:
        """Whether a term has a constant 0 as a factor."""
        raws = iter(map(self.graph.constants.get, inputs))
        return any({*islice(raws, len(x))} == {0} for x in kernel.operands)

    def _deal(self, step: Step, kernel: Kernel, rows: list[int]) -> None:
        """Give each turn its site. A lane takes whole `rows`, which have so many turns each."""
        is_whole = kernel.carries or step.length * _MANY_STEPS < self.work
        stretch = len(rows) if is_whole else -(-len(rows) // self.lanes)
        groups = [next(self.serial) for _ in range(0, len(rows), stretch)]
        is_pinned = not is_whole and len(rows) >= self.lanes > 1
        lanes = (row // stretch for row, turns in enumerate(rows) for _ in range(turns))
        self.sites = [
            Site(groups[0], groups[x], 0, i, x if is_pinned else None) for i, x in enumerate(lanes)
        ]
        if any(self.program.values[x].type.is_matrix for x in step.operands):
            self.graph.on_matrices.add(groups[0])
        self.loops[step.results[0]] = [*{x.group: x for x in self.sites}.values()]

    def _literal(self, raw: int) -> int:
        if raw not in self.literals:
            self.literals[raw] = self.graph.constant(raw, Span(raw, raw))
        return self.literals[raw]

    def _turn(self, step: Step, kernel: Kernel, inputs: TurnNets, at: int) -> list[int]:
        routine, site = kernel.routine, self.sites[at]
        return self._pieces(
            step, task_name(kernel), routine, inputs, site, self.fixed, self.trivial
        )

    def _summed(
        self, step: Step, kernel: Kernel, turns: list[TurnNets], at: int
    ) -> tuple[int, ...]:
        """One sum, whose terms are the step's turns from `at` on."""
        assert kernel.finish
        first, sites = len(self.graph.spans), self.sites[at : at + len(turns)]
        parts = zip(*(self._turn(step, kernel, x, i) for i, x in enumerate(turns, at)), strict=True)
        is_alone = len(sites) == len(self.sites)
        most = max(Counter(x.group for x in sites).values()) if is_alone else step.terms
        sums = []
        for part, (lo, hi, _) in enumerate(kernel.routine.output_spans):
            span = Span(min(lo, 0) * most, max(hi, 0) * most)
            terms = zip(sites, next(parts), strict=True)
            sums.append(self._combined(step, self._running_totals(step, part, terms, span, first)))
            self.graph.spans[sums[-1]] = Span(min(lo, 0) * step.terms, max(hi, 0) * step.terms)
        # One of several sums is rounded within the loop, while the next is being added up.
        site = sites[-1]._replace(role=2 * _AFTER_ALL_PIECES)
        site = Site(site.step, next(self.serial)) if is_alone else site
        return tuple(self._pieces(step, "round", kernel.finish, sums, site, (None,) * len(sums)))

    def _running_totals(
        self, step: Step, part: int, terms: Iterable[tuple[Site, int]], span: Span, first: int
    ) -> list[int]:
        """Add up each lane's terms. Nets from `first` on were made for this sum."""
        graph, totals = self.graph, dict[int, int]()
        role = _AFTER_ALL_PIECES + 2 * part
        for site, term in terms:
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

    def _pieces(
        self,
        step: Step,
        name: str,
        routine: Routine,
        inputs: Sequence[int],
        site: Site,
        fixed: tuple[Raw | None, ...],
        trivial: Container[int] = (),
    ) -> list[int]:
        """Add the tasks that run `routine` on the nets `inputs`. Returns its output nets."""
        graph, where = self.graph, (step.block, step.path)
        if name in ROTATION_KINDS:
            made = tuple(graph.net(span, step.path) for span in routine.output_spans)
            shifts = (0,) * len(inputs)
            graph.tasks.append(Task(name, name, routine, tuple(inputs), made, *where, site, shifts))
            return list(made)
        whole, kept, pieces = cut(routine, fixed, self.separate)
        nets = {value: inputs[place] for value, place in enumerate(kept)}
        factors = {i: graph.constants[inputs[x]] for i, x in enumerate(kept) if x in trivial}
        for role, given in enumerate(pieces, site.role):
            kind, piece, shifted, writes = without_multiplier(given, factors, self.separate)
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
