"""A module of finished hardware: its ports and its components, and the methods that add those.

Each method returns what its component drives. Its `into` is a name for that; or wires that were
declared earlier, which is how a loop is closed. Logic with no name is printed where it is read.
This is a counter that stops at 9:

    count = m.declare("count", 4)
    m.register(count, m.add(count, constant(1, 4)), enable=~m.equal(count, 9), reset=rst)
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, groupby

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.routine import Operator
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LOW,
    Component,
    Gate,
    Logic,
    Multiplexer,
    Register,
    Rom,
    Section,
    Wires,
    constant,
    padded,
)
from rlsflow.hwmodels.units.memories import BLOCK_RAM, AvailableRam, stored_columns

Target = str | int | Wires
WORD_SHIFT = 24
"""A wire's number is that of its declared word, shifted by so many bits, plus its place there."""


def words_in(wires: Iterable[int]) -> set[int]:
    """The numbers of the declared words that these wires belong to. That of a constant is 0."""
    return {max(x, ~x) for x in {wire >> WORD_SHIFT for wire in wires}}


@dataclass
class ModulePort:
    """`name` is an identifier. Its comment is the user's `label`, and then our own `note`."""

    name: str
    wires: Wires
    is_output: bool = False
    is_signed: bool = False
    label: str = ""
    note: str = ""


class Module:
    """Ports and components, on one clock.

    Attributes:
        name: An identifier.
        comments: What stands at the top of its file.
        available: The RAM cells of its device.
        names: The name of each declared word, by number. It may be a user's path, or empty.
        section: The section that new components are put in.
        clock: The wire that clocks all components.
        enables: The clock enables that reach nearly every flip-flop: one for each datapath.
        masks_constants: Whether a constant is chosen by gates, here and in the units. Synthesis
            makes the reset of a flip-flop out of `over ? limit : x`, which saves LUTs. But
            neighbouring flip-flops share a reset, so hundreds of resets lengthen the wires.
    """

    def __init__(self, name: str, available: AvailableRam) -> None:
        self.name, self.available = name, available
        self.comments: list[Section] = []
        self.names = [""]
        self.ports: list[ModulePort] = []
        self.components: list[Component] = []
        self.section = Section()
        self.clock, self.enables = LOW, list[int]()
        self.masks_constants = False

    def declare(self, name: str, bits: int) -> Wires:
        """New wires, which a component must come to drive."""
        first = len(self.names) << WORD_SHIFT
        self.names.append(name)
        return tuple(range(first, first + bits))

    def flag(self, name: str) -> int:
        """One new wire."""
        return self.declare(name, 1)[0]

    def port(self, name: str, bits: int = 1, is_output: bool = False, note: str = "") -> ModulePort:
        """A new port. The caller sets an output's `wires` once it has them."""
        wires = (LOW,) * bits if is_output else self.declare(name, bits)
        self.ports.append(ModulePort(name, wires, is_output, note=note))
        return self.ports[-1]

    def place(self, component: Component) -> Wires:
        component.section = self.section
        self.components.append(component)
        return component.output

    def _target(self, into: Target, bits: int) -> Wires:
        if isinstance(into, str):
            return self.declare(into, bits)
        return (into,) if isinstance(into, int) else into

    def all(self, *wires: int, into: Target = "") -> int:
        return self.place(Gate(self._target(into, 1), wires, is_or=False))[0]

    def any(self, *wires: int, into: Target = "") -> int:
        return self.place(Gate(self._target(into, 1), wires, is_or=True))[0]

    def equal(self, word: Wires, value: int) -> int:
        return self.all(*(x if value >> i & 1 else ~x for i, x in enumerate(word)))

    def same(self, a: Wires, b: Wires) -> int:
        return self.logic(ops.EqualOp(), 1, a, b)[0]

    def logic(self, operator: Operator, bits: int, *operands: Wires, into: Target = "") -> Wires:
        return self.place(Logic(self._target(into, bits), operator, list(operands)))

    def add(self, a: Wires, b: Wires, into: str = "") -> Wires:
        """The sum of two words of one width, which wraps."""
        return self.logic(ops.AddOp(), len(a), a, b, into=into)

    def subtract(self, a: Wires, b: Wires, into: str = "") -> Wires:
        return self.logic(ops.SubOp(), len(a), a, b, into=into)

    def at_most(self, word: Wires, most: int) -> int:
        """Whether an unsigned word is no more than a constant. Gates do this without a carry."""
        result = HIGH
        for is_set, places in groupby(range(len(word)), lambda x: most >> x & 1):
            result = (self.any if is_set else self.all)(*(~word[x] for x in places), result)
        return result

    def select(self, condition: int, a: Wires, b: Wires, into: Target = "") -> Wires:
        """`a` if `condition` is high, and otherwise `b`."""
        return self.multiplexer([((condition,), a), ((~condition,), b)], into)

    def multiplexer(self, choices: Iterable[tuple[Wires, Wires]], into: Target = "") -> Wires:
        """Each choice is some wires, any of which selects it, and a word."""
        selects, words = map(list, zip(*choices, strict=True))
        return self.place(Multiplexer(self._target(into, len(words[0])), selects, words))

    def register(
        self,
        into: Target,
        data: Wires,
        enable: int = HIGH,
        reset: int = LOW,
        initial: int = 0,
        is_kept: bool = False,
    ) -> Wires:
        output, start = self._target(into, len(data)), constant(initial if reset else 0, len(data))
        return self.place(Register(output, data, enable, reset, start, is_kept=is_kept))

    def flip_flop(self, into: Target, data: int, enable: int = HIGH, reset: int = LOW) -> int:
        return self.register(into, (data,), enable, reset)[0]

    def counter(self, into: Wires, modulus: int, enable: int, reset: int) -> Wires:
        """It counts from 0 to `modulus` - 1, over and over."""
        if modulus < 1 << len(into):
            reset = self.any(reset, self.all(enable, self.equal(into, modulus - 1)))
        return self.register(into, self.add(into, constant(1, len(into))), enable, reset)

    def rom(
        self,
        name: str,
        holds: Sequence[str],
        contents: Sequence[bytes],
        address: Wires,
        enable: int,
        style: str | None = None,
    ) -> Wires:
        """A ROM with a register on its output. `contents` are its columns, as in `Rom`.

        Yosys rounds the words of a `case` up to a power of two. Where that would waste block RAM,
        the ROM is cut into slices that lie side by side, and a multiplexer picks one.
        """
        words, stored = len(contents[0]), stored_columns(contents)
        exact, rounded = (
            next((x for x in self.available.rom(stored, pads) if x.style == BLOCK_RAM), None)
            for pads in (False, True)
        )
        depth = words
        if exact and rounded and exact.inventory["ram"] < rounded.inventory["ram"]:
            is_in_blocks = style == BLOCK_RAM or self.available.rom(stored)[0] == exact
            depth = exact.depth if is_in_blocks else words
        starts, bits, low = range(0, words, depth), len(contents), (depth - 1).bit_length()
        columns = tuple(x[at : at + depth].ljust(depth, x[-1:]) for at in starts for x in contents)
        data = self.declare(f"{name}_data", len(columns))
        self.place(Rom(data, name, holds, depth, padded(address, low), enable, columns, style))
        if depth == words:
            return data
        chosen = self.register(f"{name}_slice", address[low:], enable)
        slices = (((self.equal(chosen, i),), data[i * bits :][:bits]) for i in range(len(starts)))
        return self.multiplexer(slices, f"{name}_word")

    def drivers(self) -> dict[int, Component]:
        """By its number, the component that drives each word that is not an input."""
        return {word: x for x in self.components for word in words_in(x.output)}

    def in_order(self, follows: Callable[[Component], bool]) -> list[Component]:
        """The components in topological order, counting only the inputs of those that `follows`.

        A loop is cut where it is first met.
        """
        drivers, met, order = self.drivers(), set[Component](), list[Component]()
        stack = [(x, False) for x in reversed(self.components)]
        while stack:
            component, is_fed = stack.pop()
            if is_fed:
                order.append(component)
            elif component not in met:
                met.add(component)
                words = words_in(chain(*component.words())) if follows(component) else ()
                stack.append((component, True))
                stack += [(drivers[x], False) for x in sorted(words, reverse=True) if x in drivers]
        return order
