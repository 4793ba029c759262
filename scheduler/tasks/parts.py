"""Cuts a program with several rates into parts of one rate each, and the links between them.

A delay ahead of a rate change is not built in a part. It becomes the link's lead: its words are
sent that much earlier than they are needed. A delay line ahead of a `downsample` moves to the slow
side, as a line for each phase. That is the polyphase form.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from rlsflow.graphs.identifiers import Namespace
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.delays import Delayed, Element, Origins, Root
from rlsflow.hwmodels.lowering.program import Program, ProgramState, Step
from rlsflow.hwmodels.numbers.routine import Raw, Span
from rlsflow.scheduler.tasks.placement import Home, PartMap
from rlsflow.scheduler.tasks.retiming import by_part, joined, retimed

ENTRY = -1
"""In place of a part's number: the input ports."""

_LONGEST_GAP = 32  # samples between two delays of a word, for one shift register to hold both


class Sent(NamedTuple):
    """A word of a link: that at `place` of its source's `port`, as it was `age` samples ago.

    `history` is what that word was before sample 0, the latest first.
    """

    port: str
    place: int
    age: int
    span: Span
    history: tuple[Raw, ...]


@dataclass(eq=False)
class RateLink:
    """Carries a message for each sample of the slower of two rates, from part to part.

    Attributes:
        strides: Those of its source and its target.
        lead: The least age of its words. A message leaves so many of the source's samples early.
        signals: For a link to a faster rate, the paths of the user's signals that it carries.
    """

    source: int
    target: int
    strides: tuple[int, int]
    lead: int = 0
    words: list[Sent] = field(default_factory=list)
    signals: dict[str, None] = field(default_factory=dict)

    @property
    def ports(self) -> list[str]:
        """The user's names for what it carries: its `signals`, or else its source's ports."""
        return list(self.signals or dict.fromkeys(x.port for x in self.words))

    @property
    def down(self) -> int:
        """The source's samples for each message."""
        return max(self.strides[1] // self.strides[0], 1)

    @property
    def up(self) -> int:
        """The target's samples for each message."""
        return max(self.strides[0] // self.strides[1], 1)

    @property
    def initial(self) -> list[list[Raw]]:
        """The messages that would have left before sample 0."""
        early = range(0, self.lead, self.down)
        return [[x.history[x.age - sample - 1] for x in self.words] for sample in early]


class Received(NamedTuple):
    """The word at `place` of a link's message."""

    link: RateLink
    place: int


class PartInput(NamedTuple):
    """The words of a part's input, each received or constant, in `blocks`.

    Over so many `turns`, each sample takes the next block, or the last if there are no more.
    """

    blocks: list[list[Received | Raw]]
    turns: int = 1


@dataclass(eq=False)
class Part:
    """A program of one rate, and what feeds each of its inputs."""

    program: Program
    stride: int
    feeds: dict[str, PartInput] = field(default_factory=dict)


class CutProgram(NamedTuple):
    """The `program` as `parts`. `outputs` has the number of the part that gives each output."""

    program: Program
    parts: list[Part]
    links: list[RateLink]
    outputs: dict[str, int]

    @property
    def window(self) -> int:
        """The stride of the fastest rate."""
        return min(self.program.port_stride, *(x.stride for x in self.parts))


def cut(program: Program, leads: Mapping[int, int]) -> CutProgram:
    """`leads` says, by stride, how far ahead slow values are to be worked out; see `retimed`."""
    cutter = _Cutter(PartMap(Origins(retimed(program, leads))))
    return CutProgram(
        program, list(cutter.parts.values()), list(cutter.links.values()), cutter.outputs
    )


class _Cutter:
    """Writes each part's program. All share one list of values."""

    def __init__(self, placement: PartMap) -> None:
        self.placement, self.origins = placement, placement.origins
        self.program = whole = placement.origins.program
        self.parts = {
            home: Part(Program(whole.name, whole.values, speedups=whole.speedups), home.stride)
            for home in sorted(placement.duties)
        }
        self.numbers: dict[Home | None, int] = {x: i for i, x in enumerate(self.parts)}
        self.links: dict[tuple[int, int, int, int], RateLink] = {}
        self.outputs: dict[str, int] = {}
        self._names = Namespace([*whole.inputs, *whole.outputs])
        self._ports = defaultdict[Home, dict[tuple[int, int], tuple[str, dict[int, int]]]](dict)
        """By a root's owner and value: the port that sends it, and each element's place there."""
        self._received: dict[tuple[Home, Delayed], list[Received]] = {}
        self._found: dict[tuple[Home, Delayed], Element] = {}
        lines = {home: self._receive(home) for home in self.parts}
        for home, own in lines.items():
            self._write(home, own)

    def _added(self, like: int, length: int, label: str) -> int:
        values = self.program.values
        values.append(values[like]._replace(type=Type(values[like].type.kind, length), label=label))
        return len(values) - 1

    def _receive(self, home: Home) -> dict[Root, dict[int, int]]:
        """Add the links to a part. Returns its delay lines: for each age, the one that feeds it."""
        ages, lines = defaultdict[Root, set[int]](set), defaultdict[Root, dict[int, int]](dict)
        for root, age in self.placement.reads[home]:
            ages[root].add(age)
        inputs = defaultdict[int, list[Delayed]](list)
        for root, wanted in ages.items():
            step = home.stride // self.program.strides[root.owner]  # 0 for a slower root
            is_own = self.placement.home_of(root.owner) == home
            for lead, age in ((0, x) for x in wanted) if is_own else _with_leads(sorted(wanted)):
                while step and age >= lead + step and age not in lines[root]:
                    lines[root][age], age = age - step, age - step
                origin = Delayed(root, age)
                if not (is_own or age in lines[root] or (home, origin) in self._received):
                    self._received[home, origin] = self._send(origin, lead, home)
                    inputs[root.element.value] += [origin] if step else []
        part, values = self.parts[home], self.program.values
        for like, taken in (x for x in inputs.items() if x[1]):
            name = self._names.claim(values[like].label)
            part.program.inputs[name] = value = self._added(like, len(taken), values[like].label)
            part.feeds[name] = PartInput([[x for y in taken for x in self._received[home, y]]])
            self._found |= {(home, x): Element(value, i) for i, x in enumerate(taken)}
        return {root: dict(sorted(line.items())) for root, line in lines.items() if line}

    def _send(self, origin: Delayed, lead: int, home: Home) -> list[Received]:
        """Put an element's words on the link from its root's part to this one."""
        (root, age), program = origin, self.program
        (value, place), source = root.element, self.placement.home_of(root.owner)
        if source:
            if (root.owner, value) not in self._ports[source]:
                name = self._names.claim(program.values[value].label)
                self._ports[source][root.owner, value] = name, {}
            port, places = self._ports[source][root.owner, value]
            place = places.setdefault(place, len(places))
        else:
            port = next(name for name, x in program.inputs.items() if x == value)
        stride, layout = program.strides[root.owner], program.values[value].layout
        key = self.numbers.get(source, ENTRY), self.numbers[home], stride, lead
        link = self.links.setdefault(key, RateLink(*key[:2], (stride, home.stride), lead))
        past = [self.origins.history[Delayed(root, x + 1)] for x in range(age)]
        for i, slot in enumerate(layout):
            history = tuple(x[i] for x in past)
            link.words.append(Sent(port, place * len(layout) + i, age, slot.span, history))
        return [Received(link, len(link.words) - i) for i in range(len(layout), 0, -1)]

    def _write(self, home: Home, lines: dict[Root, dict[int, int]]) -> None:
        """The steps, states and outputs of a part."""
        origins, duties, part = self.origins, self.placement.duties[home], self.parts[home].program
        held = {}
        for root, line in lines.items():
            label = self.program.values[origins.delays[root].value].label
            held[root] = value = self._added(root.element.value, len(line), label)
            self._found |= {(home, Delayed(root, x)): Element(value, i) for i, x in enumerate(line)}

        @cache
        def local(value: int) -> int:
            """The value that stands for one of the whole program's."""
            elements = [
                x if (found := self.placement.origin(x, home)) is None else self._found[home, found]
                for x in origins.elements(value)
            ]
            constants = {x.value for x in elements} & self.program.constants.keys()
            part.constants |= {x: self.program.constants[x] for x in sorted(constants)}
            return joined(part, elements, value)

        for duty, step in (x for x in origins.makers.items() if x[0] in duties):
            if step.kernel:
                operands = tuple(map(local, step.operands))
                part.steps.append(step._replace(operands=operands))
            else:
                part.inputs[name := self._names.claim(part.values[duty].label)] = duty
                self.parts[home].feeds[name] = self._feed(step, home)
        states = (x for x in origins.states.values() if x.value in duties)
        part.states += [x._replace(source=local(x.source)) for x in states]
        for root, line in lines.items():
            elements = [
                self._found.get((home, Delayed(root, x)))
                or Element(local(root.element.value), root.element.place)
                for x in line.values()
            ]
            initial = by_part(origins.history[Delayed(root, x)] for x in line)
            source = joined(part, elements, held[root])
            part.states.append(
                ProgramState(held[root], source, initial, origins.delays[root].block)
            )
        for (_, value), (name, places) in self._ports[home].items():
            elements = [Element(local(value), x) for x in places]
            part.outputs[name] = joined(part, elements, value, is_vector=True)
        for name in (x for x in duties if isinstance(x, str)):
            part.outputs[name] = local(self.program.outputs[name])
            self.outputs[name] = self.numbers[home]

    def _feed(self, step: Step, home: Home) -> PartInput:
        """The input that a copy to a faster rate becomes."""
        (held,), words = step.operands, list[Received | Raw]()
        for place, element in enumerate(self.origins.elements(held)):
            if origin := self.placement.slow_origin(held, place):
                words += (received := self._received[home, origin])
                received[0].link.signals[self.program.held[held]] = None
            else:
                words += self.origins.first(element)
        if not (walk := self.program.walk(step)):
            return PartInput([words])
        size = len(words) // (walk.last + 1)
        return PartInput([words[at : at + size] for at in range(0, len(words), size)], walk.turns)


def _with_leads(ages: list[int]) -> Iterator[tuple[int, int]]:
    """Each of these rising ages, after its lead: the least that is near enough to share a link."""
    lead = ages[0]
    for before, age in zip([lead, *ages], ages, strict=False):
        lead = age if age - before > _LONGEST_GAP else lead
        yield lead, age
