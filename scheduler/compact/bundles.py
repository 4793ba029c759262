"""Bundles: tasks that are placed as one, so that a vector runs as a pipelined loop.

A bundle has a body, with a cycle for each operation on one element. The next element follows a
`stride` later. Steps that the program fuses share a bundle, so that the vector between them is
never stored. A scalar step is a bundle of one element.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count, permutations, product
from typing import NamedTuple

import networkx as nx

from rlsflow.hwmodels.lowering.counts import ROTATION_KINDS
from rlsflow.scheduler.binding.storage import RAM_LATENCY
from rlsflow.scheduler.compact.problem import CompactProblem
from rlsflow.scheduler.tasks.graph import DELAY, TaskGraph

_LARGEST_BODY = 48  # operations; a longer chain of steps is cut
_LONG = 16  # words; an array of fewer is cheap to store twice
_LONG_LOOP = 256  # cycles
_SLOW = 12  # cycles an element, as an iterative unit or a scan takes
_NEVER = 1 << 30  # the stride of a bundle with one element
_Wait = tuple[tuple[int, int], int]  # two bundles, and the cycles by which the second must follow


class Claim(NamedTuple):
    """A bundle takes a `resource` for `cycles` cycles from its `offset`, `times` times.

    The resource is the number of a pool; or, if negative, the port that an array is read through.
    """

    resource: int
    offset: int
    cycles: int
    times: int


class Precedence(NamedTuple):
    """In a body, operation `target` starts `cycles` or more after `source` of an element `back`."""

    source: int
    target: int
    back: int
    cycles: int


@dataclass
class Bundle:
    """`offsets` has the start of each task, from the bundle's own."""

    offsets: dict[int, int]
    stride: int
    elements: int
    lane: int | None
    claims: list[Claim]
    length: int = 0
    """The cycles from its start to its last result."""
    floor: int = 1
    """Its earliest start. Cycle 0 is left for reading RAM."""
    finishes_a_sum: bool = False
    """Whether it only finishes a step that other bundles began, as the rounding of a sum does."""
    needs: dict[tuple[int, int], int] = field(default_factory=dict)
    """By (bundle, samples back), the cycles by which this one must follow that."""


def bundles_of(problem: CompactProblem) -> list[Bundle]:
    """All tasks but the delays, in bundles that know what they wait for."""
    bundles = [_bundle(problem, tasks) for tasks in _members(problem.graph)]
    _link(problem, bundles)
    return bundles


def _members(graph: TaskGraph) -> list[list[int]]:
    """The tasks of each bundle."""
    groups: dict[int, list[int]] = defaultdict(list)
    for index, task in enumerate(graph.tasks):
        if task.kind != DELAY:
            groups[task.site.group].append(index)
    sizes = {x: len({graph.tasks[i].site.role for i in tasks}) for x, tasks in groups.items()}
    vectors = {x for x, tasks in groups.items() if len(tasks) > sizes[x]}
    for group in sorted(vectors):
        reader = graph.fusions.get(group)
        while reader in graph.fusions and reader not in sizes:  # a step that is only wiring
            reader = graph.fusions[reader]
        if reader in vectors and sizes[group] + sizes[reader] <= _LARGEST_BODY:
            sizes[reader] += sizes[group]
            groups[reader] += groups.pop(group)
    return list(groups.values())


def _bundle(problem: CompactProblem, tasks: list[int]) -> Bundle:
    graph, timings = problem.graph, problem.timings
    by_role: dict[tuple[int, int], list[int]] = defaultdict(list)
    for task in tasks:
        site = graph.tasks[task].site
        by_role[site.group, site.role].append(task)
    operations = [by_role[x] for x in sorted(by_role)]
    numbers = {task: number for number, members in enumerate(operations) for task in members}
    elements = {x: graph.tasks[x].site.element for x in tasks}
    links = set()
    for task, number in numbers.items():
        for net, taken in zip(graph.tasks[task].inputs, timings[task].inputs, strict=True):
            maker, given = problem.makers.get(net, (-1, 0))
            if maker in numbers:
                links.add((numbers[maker], number, elements[task] - elements[maker], given - taken))
    first, last = min(elements.values()), max(elements.values())
    units = tuple((problem.pool_of[x[0]], timings[x[0]].interval) for x in operations)
    stride, starts = _body(units, tuple(Precedence(*x) for x in sorted(links)), first < last)
    offsets = {x: starts[number] + (elements[x] - first) * stride for x, number in numbers.items()}
    claims = [
        Claim(pool, offsets[x[0]], interval, elements[x[-1]] - elements[x[0]] + 1)
        for x, (pool, interval) in zip(operations, units, strict=True)
    ]
    length = max(offsets[x[-1]] + max(timings[x[-1]].outputs) for x in operations)
    return Bundle(
        offsets, stride, last - first + 1, graph.tasks[tasks[0]].site.lane, claims, length
    )


@lru_cache(maxsize=1024)
def _body(
    units: tuple[tuple[int, int], ...], links: tuple[Precedence, ...], is_loop: bool
) -> tuple[int, list[int]]:
    """The shortest stride found, and each operation's start. `units` has (pool, interval)."""
    loads: Counter[int] = Counter()
    for pool, interval in units:
        loads[pool] += interval
    for stride in count(max(loads.values()) if is_loop else _NEVER):
        starts = _starts(units, links, stride)
        if starts and all(starts[b] + back * stride >= starts[a] + n for a, b, back, n in links):
            break
    assert starts
    return stride, [x - min(starts) for x in starts]


def _starts(
    units: tuple[tuple[int, int], ...], links: tuple[Precedence, ...], stride: int
) -> list[int] | None:
    """Start each operation as soon as it can, and then move it up to its readers."""
    busy: set[tuple[int, int]] = set()
    before, after = defaultdict(list), defaultdict(list)
    for link in (x for x in links if not x.back):
        before[link.target].append(link)
        after[link.source].append(link)

    def phases(operation: int, start: int) -> set[tuple[int, int]]:
        pool, interval = units[operation]
        return {(pool, (start + x) % stride) for x in range(interval)}

    def take(operation: int, choices: range) -> int | None:
        start = next((x for x in choices if busy.isdisjoint(phases(operation, x))), None)
        busy.update(() if start is None else phases(operation, start))
        return start

    starts: list[int] = []
    for operation in range(len(units)):
        earliest = max([0, *(starts[x.source] + x.cycles for x in before[operation])])
        if (start := take(operation, range(earliest, earliest + stride))) is None:
            return None
        starts.append(start)
    for operation in sorted(after, reverse=True):
        latest = min(starts[x.target] - x.cycles for x in after[operation])
        busy -= phases(operation, starts[operation])
        starts[operation] = take(operation, range(latest, starts[operation] - 1, -1)) or 0
    return starts


def _link(problem: CompactProblem, bundles: list[Bundle]) -> None:
    """Note what each bundle waits for, and when it reads each long array."""
    graph, timings = problem.graph, problem.timings
    made = {
        net: (number, offset + given)
        for number, bundle in enumerate(bundles)
        for task, offset in bundle.offsets.items()
        for net, given in zip(graph.tasks[task].outputs, timings[task].outputs, strict=True)
    }
    # An array is the results of a long loop, or the past of one net. Each is known by a number.
    arrays = {x: -1 - at for x, (at, _) in made.items() if bundles[at].elements >= _LONG}
    for net, age in problem.origins.values():
        if age >= _LONG:
            arrays[net] = -1 - len(bundles) - net
    steps = [graph.tasks[max(x.offsets)].site.step for x in bundles]
    oldest = dict(sorted(problem.origins.values()))
    last_reads: dict[tuple[int, int], int] = {}
    for number, bundle in enumerate(bundles):
        reads: dict[tuple[int, int], list[int]] = defaultdict(list)
        for task, offset in bundle.offsets.items():
            # Other readers take every word from RAM, which keeps their multiplexers small.
            can_bypass_ram = bundle.elements == 1 and graph.tasks[task].kind not in ROTATION_KINDS
            for read, taken in zip(graph.tasks[task].inputs, timings[task].inputs, strict=True):
                net, age = problem.origins.get(read, (read, 0))
                source, ready = made.get(net, (-1, 0))
                if net in graph.constants or (source == number and not age):
                    continue
                cycle = offset + taken
                gap = ready - cycle + (0 if can_bypass_ram and not age else RAM_LATENCY)
                if source >= 0:
                    bundle.needs[source, age] = max(bundle.needs.get((source, age), gap), gap)
                elif not age:
                    bundle.floor = max(bundle.floor, gap)
                if net in arrays:
                    reads[arrays[net], cycle % bundle.stride].append(cycle)
                    if (
                        source not in (-1, number)
                        and age == oldest.get(net)
                        and age.bit_count() == 1
                    ):
                        key = number, source
                        last_reads[key] = max(last_reads.get(key, cycle - ready), cycle - ready)
        own = graph.tasks[min(bundle.offsets)].site.step
        bundle.finishes_a_sum = any(
            steps[source] == own and not age for source, age in bundle.needs
        )
        bundle.claims += [
            Claim(array, min(cycles), 1, (max(cycles) - min(cycles)) // bundle.stride + 1)
            for (array, _), cycles in reads.items()
        ]
    # A long state's new value waits until the old one has been read, so that they share a place.
    _add_waits(bundles, [*last_reads.items(), *_kept_apart(graph, bundles, steps)])


def _kept_apart(graph: TaskGraph, bundles: list[Bundle], steps: list[int]) -> Iterator[_Wait]:
    """Waits that keep a slow loop over a vector from running beside a loop over a matrix.

    Their cycles would seldom repeat together, so the control program would need a row for each.
    """
    loops = [i for i, x in enumerate(bundles) if x.elements > 1 and x.length >= _LONG_LOOP]
    nested = [x for x in loops if steps[x] in graph.on_matrices]
    slow = [x for x in loops if steps[x] not in graph.on_matrices and bundles[x].stride >= _SLOW]
    for pair in product(nested, slow):
        # The program's order first. Only one of the two waits can be added.
        for first, second in permutations(sorted(pair, key=steps.__getitem__)):
            yield (first, second), bundles[first].length


def _add_waits(bundles: list[Bundle], waits: list[_Wait]) -> None:
    """Add each wait in turn, unless the bundle that is to go first depends on the other."""
    order: nx.DiGraph[int] = nx.DiGraph()
    order.add_nodes_from(range(len(bundles) if waits else 0))
    order.add_edges_from((x, i) for i in list(order) for x, age in bundles[i].needs if not age)
    for (first, second), cycles in waits:
        if not nx.has_path(order, second, first):
            order.add_edge(first, second)
            needs = bundles[second].needs
            needs[first, 0] = max(needs.get((first, 0), cycles), cycles)
