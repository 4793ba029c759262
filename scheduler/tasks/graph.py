"""The task graph: a program with its vectors taken apart, which is what gets scheduled.

A net is one word: one part of one element of a value. A task runs a routine on some nets, once for
each sample. So a product of two vectors of 8 becomes at least 8 tasks, and a dot product gains a
tree of adders.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, compress, product
from typing import NamedTuple

from rlsflow.graphs.limits import MAX_OPERATIONS, within
from rlsflow.hwmodels.lowering.counts import ROTATION_KINDS, entries, is_trivial
from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.lowering.program import Contents, Program, Step, Value
from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.builder import Builder
from rlsflow.hwmodels.numbers.routine import Raw, Routine, Span
from rlsflow.hwmodels.units.splitting import LOGIC, needs, specialised, split

DELAY = "delay"
Nets = list[tuple[int, ...]]
"""The nets of a value, by element and part."""
TurnNets = list[int]
"""The nets that one turn of a kernel reads."""


class Site(NamedTuple):
    """Where a task comes from, for a compact design, which places a vector's tasks together.

    A `group` is the tasks of one program `step` that run in one lane. It has the same `role`s for
    each `element`. `lane` is None if any lane will do.
    """

    step: int = -1
    group: int = -1
    role: int = 0
    element: int = 0
    lane: int | None = None


class Task(NamedTuple):
    """A routine on the nets `inputs`, which makes the nets `outputs`.

    `kind` is the kind of unit that it needs, LOGIC, or DELAY for a task that passes its input on to
    be read one sample later. `name` says what it does, such as "multiply".

    Only compact designs use the last two fields. On its way to the unit, each input is multiplied
    by 2 to the power of its entry in `shifts`, and rounded down.
    """

    kind: str
    name: str
    routine: Routine
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    block: str
    path: str
    site: Site = Site()
    shifts: tuple[int, ...] = ()


@dataclass
class TaskGraph:
    """Tasks, and the nets between them. A net is a number: its index in `spans` and `labels`."""

    program: Program
    spans: list[Span] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)
    constants: dict[int, Raw] = field(default_factory=dict)
    initial: dict[int, Raw] = field(default_factory=dict)
    """The first value of each net that a delay drives."""
    inputs: dict[str, list[int]] = field(default_factory=dict)
    outputs: dict[str, list[int]] = field(default_factory=dict)
    states: dict[int, list[int]] = field(default_factory=dict)
    """The nets of each of the program's states, by value."""
    fusions: dict[int, int] = field(default_factory=dict)
    """In a compact design: for each group that can run in the loop of another, that other."""
    on_matrices: set[int] = field(default_factory=set)
    """The steps, as sites number them, that read a matrix."""

    def net(self, span: Span, label: str) -> int:
        self.spans.append(span)
        self.labels.append(label)
        return len(self.spans) - 1

    def constant(self, raw: Raw, span: Span) -> int:
        net = self.net(span, str(raw))
        self.constants[net] = raw
        return net


def suffixes(value: Value) -> list[str]:
    """What tells the words of a value apart: "[0].re", "[0].im" and so on."""
    parts = [".re", ".im"] if value.type.is_complex else [""]
    if value.type.is_rotation:
        parts = [f".{i}" for i in range(len(value.layout))]
    places = ("".join(f"[{i}]" for i in x) for x in product(*map(range, value.type.shape)))
    return [place + x for place in places for x in parts]


def expand(program: Program, separate: frozenset[str]) -> TaskGraph:
    """The task graph of a program. Operators of the `separate` kinds become tasks of their own."""
    return Expansion(program, separate).graph


@lru_cache(maxsize=1024)
def passing(span: Span) -> Routine:
    return Builder([span]).finish([0])


@lru_cache(maxsize=1024)
def adder(a: Span, b: Span) -> Routine:
    builder = Builder([a, b])
    return builder.finish([builder.emit(ops.AddOp(), *builder.inputs)])


class Expansion:
    """One run of `expand`."""

    def __init__(self, program: Program, separate: frozenset[str]) -> None:
        within(sum(step.length for step in program.steps), MAX_OPERATIONS, "operations to schedule")
        self.program, self.separate = program, separate
        self.graph = graph = TaskGraph(program)
        self.nets: dict[int, Nets] = {}
        for value in program.inputs.values():
            self._declare(value)
        for value, words in program.constants.items():
            graph.constants.update(self._declare(value, words))
        for state in program.states:
            graph.initial.update(self._declare(state.value, state.initial))
        for step in program.steps:
            self._step(step)
        for state in program.states:
            label = program.values[state.value].label
            for source, net in zip(*map(self._flat, (state.source, state.value)), strict=True):
                routine = passing(graph.spans[net])
                graph.tasks.append(
                    Task(DELAY, DELAY, routine, (source,), (net,), state.block, label)
                )
        graph.states = {x.value: self._flat(x.value) for x in program.states}
        graph.inputs = {name: self._flat(x) for name, x in program.inputs.items()}
        graph.outputs = {name: self._flat(x) for name, x in program.outputs.items()}

    def _flat(self, value: int) -> list[int]:
        return [net for element in self.nets[value] for net in element]

    def _declare(self, value: int, words: Contents = ()) -> dict[int, Raw]:
        """Make the nets of an input, a constant or a state, and pair them with its `words`."""
        layout = self.program.values[value].layout
        size = self.program.values[value].type.size
        self.nets[value] = [tuple(self.graph.net(x.span, "") for x in layout) for _ in range(size)]
        self._label(value, 0)
        return {
            net: part[i % len(part)]
            for i, element in enumerate(self.nets[value])
            for net, part in zip(element, words, strict=False)
        }

    def _label(self, value: int, first: int) -> None:
        """Name the value's nets, from net `first` on."""
        described = self.program.values[value]
        for net, suffix in zip(self._flat(value), suffixes(described), strict=True):
            if net >= first:
                self.graph.labels[net] = described.label + suffix

    def _step(self, step: Step) -> None:
        operands = [self.nets[x] for x in step.operands]
        first = len(self.graph.spans)
        if step.kernel is None:
            results = [step.copied(operands)]
        else:
            turns = [[net for x in taken for net in x] for taken in step.turns(operands)]
            results = self._computed(step, step.kernel, turns)
        for value, nets in zip(step.results, results, strict=True):
            self.nets[value] = nets
            self._label(value, first)

    def _computed(self, step: Step, kernel: Kernel, turns: list[TurnNets]) -> list[Nets]:
        if not kernel.finish:
            return self._elementwise(step, kernel, turns)
        sums = (turns[at : at + step.terms] for at in range(0, step.length, step.terms))
        return [[self._reduce(step, kernel, kernel.finish, x) for x in sums]]

    def _elementwise(self, step: Step, kernel: Kernel, turns: list[TurnNets]) -> list[Nets]:
        rows, carried = [], list[tuple[int, ...]]()
        for i, inputs in enumerate(turns):
            inputs[: sum(map(len, carried))] = chain(*carried)
            made = iter(self._turn(step, kernel, inputs, i))
            results = [tuple(next(made) for _ in layout) for layout in kernel.results]
            carried = results[: kernel.carries]
            rows.append(results[kernel.carries :])
        return [*([x] for x in carried), *map(list, zip(*rows, strict=True))]

    def _reduce(
        self, step: Step, kernel: Kernel, finish: Routine, turns: list[TurnNets]
    ) -> tuple[int, ...]:
        terms = zip(*(self._turn(step, kernel, x, i) for i, x in enumerate(turns)), strict=True)
        known = self.graph.constants.get
        sums = [self._tree(step, [x for x in nets if known(x) != 0] or [nets[0]]) for nets in terms]
        return tuple(self._fire(step, "round", finish, sums))

    def _turn(self, step: Step, kernel: Kernel, inputs: TurnNets, at: int) -> list[int]:
        """Turn `at` of a step's kernel. A constant factor that needs no multiplier is built in."""
        routine, known = kernel.routine, self.graph.constants.get
        factors = (
            known(x) if is_entry else None
            for x, is_entry in zip(inputs, entries(kernel), strict=True)
        )
        constants = tuple(x if x is not None and is_trivial(x) else None for x in factors)
        if any(x is not None for x in constants):
            routine, kept = specialised(routine, constants, (True,) * len(routine.outputs))
            inputs = [inputs[x] for x in kept]
        return self._fire(step, task_name(kernel), routine, inputs)

    def _tree(self, step: Step, level: list[int]) -> int:
        """The sum of some nets. Fixed-point sums are exact, so the order is free."""
        while len(level) > 1:
            pairs = list(zip(level[::2], level[1::2], strict=False))
            adders = (adder(*(self.graph.spans[x] for x in pair)) for pair in pairs)
            added = [self._fire(step, "add", *x)[0] for x in zip(adders, pairs, strict=True)]
            level = added + level[2 * len(pairs) :]
        return level[0]

    def _fire(self, step: Step, name: str, routine: Routine, inputs: Sequence[int]) -> list[int]:
        """Add the tasks that run `routine` on the nets `inputs`. Returns its output nets."""
        graph = self.graph
        if name in ROTATION_KINDS:
            outputs = tuple(self.graph.net(span, step.path) for span in routine.output_spans)
            graph.tasks.append(
                Task(name, name, routine, tuple(inputs), outputs, step.block, step.path)
            )
            return list(outputs)
        nets = dict(enumerate(inputs))

        def net_of(index: int) -> int:
            if index not in nets:
                operator, _, span = routine.instructions[index]
                nets[index] = graph.net(span, step.path)
                if isinstance(operator, ops.ConstOp):
                    graph.constants[nets[index]] = operator.value
            return nets[index]

        for kind, subroutine, reads, writes in split(routine, self.separate):
            ports = tuple(map(net_of, reads)), tuple(map(net_of, writes))
            graph.tasks.append(Task(kind, name, subroutine, *ports, step.block, step.path))
        within(len(graph.tasks), MAX_OPERATIONS, "operations to schedule")
        return [net_of(x) for x in routine.outputs]


def task_name(kernel: Kernel) -> str:
    return "multiply" if kernel.finish else kernel.primitive.name


def live_nets(graph: TaskGraph, whole: frozenset[str] = frozenset()) -> set[int]:
    """The nets that feed an output. A task of a `whole` kind counts as reading all its inputs."""
    makers = {x: (task, i) for task in graph.tasks for i, x in enumerate(task.outputs)}
    live = {net for nets in graph.outputs.values() for net in nets}
    pending = list(live)
    while pending:
        if (net := pending.pop()) in makers:
            task, place = makers[net]
            places = range(len(task.inputs)) if task.kind in whole else needs(task.routine)[place]
            new = {task.inputs[i] for i in places} - live
            live |= new
            pending += new
    return live


def _narrow_shared(graph: TaskGraph, shared: frozenset[str]) -> None:
    """A shared unit keeps an output only if one of its tasks has a use for it.

    Its other tasks then make that output too, which can call for more outputs further back.
    """
    whole = {i: x for i, x in enumerate(graph.tasks) if x.kind in shared and len(x.outputs) > 1}
    wanted: dict[Routine, set[int]] = defaultdict(set)
    live = live_nets(graph) if whole else set()
    while True:
        for task in whole.values():
            wanted[task.routine].update(i for i, net in enumerate(task.outputs) if net in live)
        dropped = set()
        for index, task in whole.items():
            used = tuple(i in wanted[task.routine] for i in range(len(task.outputs)))
            graph.tasks[index] = task
            if any(used) and not all(used):
                graph.tasks[index] = _specialised(task, (None,) * len(task.inputs), used)
                dropped.update(set(task.outputs) - set(graph.tasks[index].outputs))
        if not dropped or not (missed := dropped & live_nets(graph, shared)):
            return
        live |= missed


def _specialised(task: Task, constants: tuple[Raw | None, ...], used: tuple[bool, ...]) -> Task:
    routine, kept = specialised(task.routine, constants, used)
    inputs, outputs = tuple(task.inputs[i] for i in kept), tuple(compress(task.outputs, used))
    shifts = task.shifts and tuple(task.shifts[i] for i in kept)
    return task._replace(routine=routine, inputs=inputs, outputs=outputs, shifts=shifts)


def trim(graph: TaskGraph, shared: frozenset[str]) -> None:
    """Drop the words that nothing reads, and build constants into the routines of unshared tasks.

    `shared` has the kinds whose units are limited.
    """
    if shared:
        _narrow_shared(graph, shared)
    live = live_nets(graph, shared)
    while True:
        graph.tasks = list(_trimmed(graph, live, shared))
        read = {net for task in graph.tasks for net in task.inputs}.union(*graph.outputs.values())
        # A constant can make an input needless, as in x · 0; then what feeds that goes too.
        if all(net in graph.constants for net in live - read):
            return
        live = live_nets(graph, shared)


def _trimmed(graph: TaskGraph, live: set[int], shared: frozenset[str]) -> Iterator[Task]:
    for task in graph.tasks:
        used = tuple(x in live for x in task.outputs)
        if any(used) and task.kind not in shared and task.kind != DELAY:
            yield _specialised(task, tuple(graph.constants.get(x) for x in task.inputs), used)
        elif any(used):
            yield task


def reuse_last_results(graph: TaskGraph) -> None:
    """Where a costly task repeats on states what another did a sample ago, delay those results.

    So 1 / E(n - 1) takes no second table, and the squares along a delay line take one multiplier.
    """
    sources = {x.outputs[0]: x.inputs[0] for x in graph.tasks if x.kind == DELAY}
    costly = {i: x for i, x in enumerate(graph.tasks) if x.kind == LOGIC and _is_costly(x.routine)}
    results = {(x.routine, x.inputs): x.outputs for x in costly.values()}
    delays = []
    for index, task in list(costly.items()):
        if earlier := results.get((task.routine, tuple(sources.get(x, -1) for x in task.inputs))):
            first = task.routine(*(graph.initial[x] for x in task.inputs))
            graph.initial.update(zip(task.outputs, first, strict=True))
            for source, net in zip(earlier, task.outputs, strict=True):
                routine = passing(graph.spans[net])
                delays.append(Task(DELAY, DELAY, routine, (source,), (net,), task.block, task.path))
        else:
            del costly[index]
    if delays:
        graph.tasks = [x for i, x in enumerate(graph.tasks) if i not in costly] + delays
        live = live_nets(graph, frozenset(x.kind for x in graph.tasks))
        graph.tasks = [x for x in graph.tasks if not live.isdisjoint(x.outputs)]


@lru_cache(maxsize=1024)
def _is_costly(routine: Routine) -> bool:
    """Whether it has a product or a table; and no overflow, which would be told a sample early."""
    operators = [x.operator for x in routine.instructions]
    can_overflow = any(isinstance(x, ops.ClipOp | ops.WrapOp) and x.counted for x in operators)
    return not can_overflow and any(isinstance(x, ops.MulOp | ops.LookupOp) for x in operators)
