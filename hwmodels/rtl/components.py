"""The kinds of component that finished hardware is made of.

A wire is one bit, known by a number, and `~wire` is its inverse. LOW and HIGH are the constants. A
word is a tuple of wires, lowest bit first, so slicing and joining words costs no hardware. Each
component drives the wires of its `output`, and all clocked ones share the module's one clock.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, compress, count, islice
from typing import Any, ClassVar, NamedTuple

from rlsflow.hwmodels.numbers.operators import AddOp
from rlsflow.hwmodels.numbers.routine import Operator, Span
from rlsflow.hwmodels.units.circuit import Circuit, commuting_inputs, for_inputs, without_outputs
from rlsflow.hwmodels.units.logic import CONSTANT, BitSource
from rlsflow.hwmodels.units.memories import MemoryMapping

Wires = tuple[int, ...]
LOW, HIGH = 0, ~0
LEVELS = (LOW, HIGH)
Seen = dict[Hashable, Any]
"""The outputs of the components met so far, by what they compute."""


def constant(value: int, bits: int) -> Wires:
    return tuple(LEVELS[value >> place & 1] for place in range(bits))


def resized(word: Wires, span: Span, bits: int, shift: int = 0) -> Wires:
    """A word that holds `span`, times 2^`shift` and at another width."""
    if len(word) == bits and not shift:
        return word
    word = (LOW,) * shift + word + (word[-1] if span.lo < 0 else LOW,) * (bits - min(shift, 0))
    return word[max(-shift, 0) :][:bits]


def padded(word: Wires, bits: int) -> Wires:
    """An unsigned word at another width."""
    return (word + (LOW,) * bits)[:bits]


class Section(NamedTuple):
    """A part of a module. Reports charge it to `owner`.

    Its comment is our own `text`, and then the user's `paths`.
    """

    owner: str = ""
    text: str = ""
    paths: tuple[str, ...] = ()


@dataclass(eq=False)
class Component:
    """The base of all kinds. The default methods suit any that works on whole words."""

    pins: ClassVar[tuple[str, ...]] = ()
    """All the fields that it reads. Each is a wire, a word or a list of words."""

    output: Wires
    section: Section = field(default=Section(), kw_only=True)

    @property
    def is_registered(self) -> bool:
        """Whether its output changes only on the clock."""
        return isinstance(self, Clocked)

    def on_pin(self, name: str) -> list[Wires]:
        pin = getattr(self, name)
        return pin if isinstance(pin, list) else [(pin,) if isinstance(pin, int) else pin]

    def words(self) -> list[Wires]:
        """All that it reads, word by word."""
        return [word for name in self.pins for word in self.on_pin(name)]

    def rewire(self, renamed: Callable[[Wires], Wires]) -> None:
        for name in self.pins:
            if isinstance(pin := getattr(self, name), list):
                setattr(self, name, list(map(renamed, pin)))
            else:
                setattr(self, name, renamed((pin,))[0] if isinstance(pin, int) else renamed(pin))

    def widths_agree(self) -> bool:
        return True

    def merged(self, seen: Seen) -> Iterable[int]:
        """For each output bit, the first wire that is known to equal it: at worst, itself."""
        facts = (x for name, x in vars(self).items() if name not in ("output", "section"))
        frozen = tuple(tuple(x) if isinstance(x, list) else x for x in facts)
        first: Wires = seen.setdefault((type(self).__name__, len(self.output), frozen), self.output)
        return first

    def needs(self, fresh: Iterable[int], live: Container[int]) -> Iterable[int]:
        """The wires that it reads to give the `fresh` output bits. `live` has all bits in use."""
        return chain.from_iterable(self.words())

    def trim(self, kept: Sequence[bool]) -> None:
        """Drop whatever serves only the output bits that are not `kept`."""


class Clocked(Component):
    """A component whose output comes straight from flip-flops."""


@dataclass(eq=False)
class Bitwise(Component):
    """A component that is one slice for each output bit. The slices share only their controls."""

    columns: ClassVar[tuple[str, ...]]
    """The fields that have an entry for each output bit."""

    def needs(self, fresh: Iterable[int], live: Container[int]) -> Iterable[int]:
        first = self.output[0]
        for name in self.pins:
            for word in self.on_pin(name):
                yield from [word[x - first] for x in fresh] if name in self.columns else word

    def trim(self, kept: Sequence[bool]) -> None:
        for name in ("output", *self.columns):
            if isinstance(pin := getattr(self, name), list):
                setattr(self, name, [tuple(compress(x, kept)) for x in pin])
            else:
                setattr(self, name, tuple(compress(pin, kept)))


@dataclass(eq=False)
class Gate(Component):
    """The AND, or the OR, of any number of wires."""

    pins = ("inputs",)

    inputs: Wires
    is_or: bool

    def merged(self, seen: Seen) -> Iterable[int]:
        deciding = LEVELS[self.is_or]
        self.inputs = tuple(x for x in dict.fromkeys(self.inputs) if x != ~deciding)
        inputs = frozenset(self.inputs)
        if deciding in inputs or any(~x in inputs for x in inputs):
            return (deciding,)
        if len(inputs) < 2:
            return self.inputs or (~deciding,)
        return (seen.setdefault((Gate, self.is_or, inputs), self.output[0]),)


@dataclass(eq=False)
class Logic(Component):
    """One operator of a routine, such as a sum, on `operands` of the widths that it takes."""

    pins = ("operands",)

    operator: Operator
    operands: list[Wires]

    def merged(self, seen: Seen) -> Iterable[int]:
        if isinstance(self.operator, AddOp) and not all(map(any, self.operands)):
            return max(self.operands, key=any)
        return super().merged(seen)


@dataclass(eq=False)
class Multiplexer(Bitwise):
    """It gives the one of its `choices` for which any wire of the matching `selects` is high.

    At most one choice is selected. With none, the output is 0 if `is_zero_otherwise`, and else
    nothing depends on it.
    """

    pins = ("selects", "choices")
    columns = ("choices",)

    selects: list[Wires]
    choices: list[Wires]
    is_zero_otherwise: bool = False

    @property
    def is_two_way(self) -> bool:
        """Whether one wire chooses between two words."""
        return len(self.selects) == 2 and self.selects[0] == (~self.selects[1][0],)

    def widths_agree(self) -> bool:
        return all(len(x) == len(self.output) for x in self.choices)

    def merged(self, seen: Seen) -> Iterable[int]:
        selects: dict[Wires, Wires] = {}
        for word, wires in zip(self.choices, self.selects, strict=True):
            if HIGH in wires:
                return word
            if any(wires):
                selects[word] = (*selects.get(word, ()), *filter(None, wires))
        self.choices, self.selects = list(selects), list(selects.values())
        zeros = (LOW,) * len(self.output)
        if zeros in selects and not self.is_two_way:  # an AND-OR tree needs no term for it
            del selects[zeros]
            self.choices, self.selects = list(selects), list(selects.values())
            self.is_zero_otherwise = True
        if not selects:
            return zeros
        made = seen.setdefault((Multiplexer, self.is_zero_otherwise, *self.selects), {})
        for place, wires in enumerate(self.selects):
            if len(wires) == 1:  # a bit that is 1 in just one choice is that choice's select
                made[constant(1 << place, len(selects))] = wires[0]
        return [
            row[0]
            if row.count(row[0]) == len(row) and not (row[0] and self.is_zero_otherwise)
            else made.setdefault(row, own)
            for own, row in zip(self.output, zip(*selects, strict=True), strict=True)
        ]


@dataclass(eq=False)
class Register(Bitwise, Clocked):
    """Flip-flops. They take `initial` if `reset` is high, and otherwise `data` if `enable` is.

    Attributes:
        is_asynchronous: Whether the reset acts at once, without waiting for the clock.
        is_preloaded: Whether they also hold `initial` when the device is configured.
        is_kept: Whether synthesis must not merge them with flip-flops that hold the same.
    """

    pins = ("data", "enable", "reset")
    columns = ("data", "initial")

    data: Wires
    enable: int
    reset: int
    initial: Wires
    is_asynchronous: bool = False
    is_preloaded: bool = False
    is_kept: bool = False

    @property
    def controls(self) -> Hashable:
        return self.enable, self.reset, self.is_asynchronous, self.is_preloaded, self.is_kept

    def widths_agree(self) -> bool:
        return len(self.data) == len(self.initial) == len(self.output)

    def merged(self, seen: Seen) -> Iterable[int]:
        made = seen.setdefault((Register, self.controls), {})
        if not made:
            made |= {(LOW, LOW): LOW, (HIGH, HIGH if self.reset else LOW): HIGH}
        return list(map(made.setdefault, zip(self.data, self.initial, strict=True), self.output))


@dataclass(eq=False)
class Memory(Bitwise, Clocked):
    """A RAM or a ROM. In each cycle with `read_enable`, its output takes the word at an address.

    Attributes:
        name: Its name in reports.
        holds: The user's paths of what is in it.
        mapping: How it is built. `simplify` decides that.
    """

    name: str
    holds: Sequence[str]
    depth: int
    read_address: Wires
    read_enable: int
    mapping: MemoryMapping = field(init=False)

    def widths_agree(self) -> bool:
        return len(self.read_address) == (self.depth - 1).bit_length()


@dataclass(eq=False)
class Ram(Memory):
    """A word that is read in the cycle in which it is written is undefined."""

    pins = ("read_address", "read_enable", "write_address", "write_enable", "data")
    columns = ("data",)

    write_address: Wires
    write_enable: int
    data: Wires

    def widths_agree(self) -> bool:
        pairs = (self.data, self.output), (self.read_address, self.write_address)
        return super().widths_agree() and all(len(a) == len(b) for a, b in pairs)

    def merged(self, seen: Seen) -> Iterable[int]:
        made = seen.setdefault((Ram, self.depth, *self.words()[:-1]), {LOW: LOW, HIGH: HIGH})
        return list(map(made.setdefault, self.data, self.output))


@dataclass(eq=False)
class Rom(Memory):
    """`contents` has, for each output bit, that bit of all the words, as bytes of 0 and 1.

    `style` is the one that it must have, if any.
    """

    pins = ("read_address", "read_enable")
    columns = ("contents",)

    contents: tuple[bytes, ...]
    style: str | None = None

    def merged(self, seen: Seen) -> Iterable[int]:
        address = self.read_address
        if LOW in address or HIGH in address:  # keep only the words that can be reached
            fixed = sum(1 << i for i, x in enumerate(address) if x in LEVELS)
            high = sum(1 << i for i, x in enumerate(address) if x == HIGH)
            kept = [x for x in range(self.depth) if x & fixed == high] or [0]
            self.contents = tuple(bytes(map(x.__getitem__, kept)) for x in self.contents)
            self.depth = len(kept)
            varying = tuple(x for x in address if x not in LEVELS)
            self.read_address = varying[: (self.depth - 1).bit_length()]
        constants = {bytes([i]) * self.depth: level for i, level in enumerate(LEVELS)}
        made = seen.setdefault((type(self), self.depth, *self.words()), constants)
        return list(map(made.setdefault, self.contents, self.output))


@dataclass(eq=False)
class UnclockedRom(Rom):
    """A ROM in logic, whose output follows its address within the cycle."""

    @property
    def is_registered(self) -> bool:
        return False


@dataclass(eq=False)
class UnitInstance(Component):
    """A unit, built as `circuit`. Its output is the circuit's outputs and then its alarms.

    Attributes:
        name: The name of this instance.
        kind: What its module is named after.
        enable: The clock enable.
        start: For an iterative unit, a pulse in the cycle in which each task starts.
        sources: The inputs as they were before their unread bits were trimmed.
    """

    pins = ("inputs", "enable", "start")

    name: str
    kind: str
    circuit: Circuit
    inputs: list[Wires]
    enable: int
    start: int
    sources: list[Wires] = field(init=False)

    @property
    def is_registered(self) -> bool:
        return self.circuit.latency > 0

    @property
    def outputs(self) -> list[Wires]:
        wires = iter(self.output)
        words = (*self.circuit.outputs, *self.circuit.alarm_bits)
        return [tuple(islice(wires, len(x))) for x in words]

    def widths_agree(self) -> bool:
        return list(map(len, self.inputs)) == [x.bits for x in self.circuit.routine.input_spans]

    def merged(self, seen: Seen) -> Iterable[int]:
        self.circuit = for_inputs(self.circuit, _pattern(self.inputs))
        words = self.words()
        for i, j in commuting_inputs(self.circuit):
            words[i], words[j] = sorted((words[i], words[j]))
        first = seen.setdefault((self.circuit, *words), self.output)
        return [
            first[x] if isinstance(x, int) else _outside(x, self.inputs)
            for x in _output_sources(self.circuit)
        ]

    def needs(self, fresh: Iterable[int], live: Container[int]) -> Iterable[int]:
        used = self._trimmed([x in live for x in self.output]).used
        read = (word[bit] for i, word in enumerate(self.inputs) for bit in used.get(i, ()))
        return [*read, self.enable, self.start]

    def trim(self, kept: Sequence[bool]) -> None:
        self.circuit, self.sources = self._trimmed(kept), self.inputs
        self.inputs = [
            tuple(x if bit in self.circuit.used.get(i, ()) else LOW for bit, x in enumerate(word))
            for i, word in enumerate(self.inputs)
        ]

    def _trimmed(self, kept: Sequence[bool]) -> Circuit:
        left = iter(kept)
        unread = (
            frozenset(i for i in range(len(x)) if not next(left)) for x in self.circuit.outputs
        )
        return without_outputs(self.circuit, tuple(unread))


def _pattern(words: Sequence[Wires]) -> tuple[tuple[int, ...], ...]:
    """The words with their wires numbered anew, so that units wired alike share a circuit."""
    first, numbers = {LOW: 0, HIGH: 1}, count(2)
    return tuple(tuple(map(first.setdefault, word, numbers)) for word in words)


@lru_cache(maxsize=1024)
def _output_sources(circuit: Circuit) -> list[int | BitSource]:
    """For each output bit: the constant or input that it passes on, else the first like it."""
    first: dict[BitSource, int] = {}
    return [
        x if x.value < circuit.routine.arity and not x.register else first.setdefault(x, place)
        for place, x in enumerate(chain(*circuit.outputs, *circuit.alarm_bits))
    ]


def _outside(bit: BitSource, inputs: Sequence[Wires]) -> int:
    wire = LEVELS[bit.bit] if bit.value == CONSTANT else inputs[bit.value][bit.bit]
    return ~wire if bit.inverted else wire
