"""A design bit by bit, as synthesis sees it once the walls between its units are down.

It is put together from its inputs onwards. A cell that takes only constants is a constant, and one
that does the same as another to the same wires is that other. Then it is counted from its outputs
backwards, so that what nothing reads costs nothing. Like units in like surroundings are worked out
once, so the time goes with the bits between the units, and not with those inside them.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.bits import CONSTANT, BitSource, LogicPath
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.costs import inventory_of, paths_of
from rlsflow.hwmodels.units.merging import Merged, cones_of, in_common, merged, pattern_of, trimmed

Owners = dict[str, Counter[str]]
Wires = tuple[int, ...]
"""The wires of a word by number, lowest bit first. 0 and 1 are the constants."""


def fitted(word: Wires, span: Span, bits: int, shift: int = 0) -> Wires:
    """A word that holds `span`, times 2^`shift` and at another width."""
    if len(word) == bits and not shift:
        return word
    word = (0,) * shift + word + (word[-1] if span.lo < 0 else 0,) * (bits - min(shift, 0))
    return word[max(-shift, 0) :][:bits]


def constant(raw: int, bits: int) -> Wires:
    return tuple(raw >> place & 1 for place in range(bits))


class _Cell(NamedTuple):
    """What drives one wire: `number` of an `item`, which read other wires."""

    owner: str
    item: str
    number: int
    reads: Wires


class _Unit(NamedTuple):
    owner: str
    circuit: Merged
    inputs: Sequence[Wires]
    outputs: Sequence[Wires]


class Cells:
    """Add units, registers and multiplexers, `keep` what the design gives out, and then `count`.

    Attributes:
        owners: The inventory of each part of the design. What has no wires is added directly.
        paths: The slowest paths.
    """

    def __init__(self, least_product: int) -> None:
        self.owners: Owners = defaultdict(Counter)
        self.paths: set[LogicPath] = set()
        self._least_product, self._wires = least_product, 2
        self._uncounted: dict[int, _Cell] = {}
        self._live: set[int] = set()
        self._made: dict[Hashable, dict[Hashable, int]] = defaultdict(dict)
        self._in_order: dict[Hashable, _Unit] = {}
        self._shared: list[_Unit] = []
        self._delays: dict[int, int] = {}
        self._cones: dict[Hashable, frozenset[Circuit]] = {}

    def word(self, bits: int) -> Wires:
        """New wires, of which nothing is known."""
        self._wires += bits
        return tuple(range(self._wires - bits, self._wires))

    def register(self, owner: str, word: Wires, enable: Hashable, initial: Wires = ()) -> Wires:
        """A register that takes `word` on some `enable`, and that a reset may set to `initial`."""
        made, held = self._made[enable], []
        for place, wire in enumerate(word):
            key = (wire, initial[place]) if initial else wire
            if wire < 2 and key in (wire, (wire, wire)):
                held.append(wire)
            else:
                held.append(made.get(key) or self._add(made, key, _Cell(owner, "flop", 1, (wire,))))
        return tuple(held)

    def multiplexer(self, owner: str, words: Sequence[Wires], lines: Hashable) -> Wires:
        """An AND-OR multiplexer that `lines` work, one for each word."""
        made, chosen = self._made[lines], []
        for row in zip(*words, strict=True):
            if not any(row):
                chosen.append(0)
            elif row in made:
                chosen.append(made[row])
            else:  # a wire takes two inputs of the gates, and a constant 1 only its line
                inputs = 2 * len(row) - row.count(1) - 2 * row.count(0)
                chosen.append(self._add(made, row, _Cell(owner, "tree", (inputs + 1) // 3, row)))
        return tuple(chosen)

    def _add(self, made: dict[Hashable, int], key: Hashable, cell: _Cell) -> int:
        made[key] = wire = self._wires
        self._uncounted[wire] = cell
        self._wires += 1
        return wire

    def unit(
        self, owner: str, circuit: Circuit, inputs: Sequence[Wires], start: Hashable
    ) -> Sequence[Wires]:
        """The outputs of a unit that is added after all that feed it. `start` is when it starts."""
        key = circuit, tuple(inputs), start if circuit.timing.interval > 1 else None
        if key not in self._in_order:
            inner = merged(circuit, tuple(map(pattern_of, inputs)))
            self._in_order[key] = _Unit(owner, inner, inputs, self.outputs_of(inner, inputs))
        return self._in_order[key].outputs

    def outputs_of(self, circuit: Circuit, inputs: Sequence[Wires] = ()) -> Sequence[Wires]:
        """Wires for a circuit's outputs. Those that it only passes on are the `inputs`' own."""
        sources, words = _output_bits(circuit)
        wires = [0, 1, *self.word(len(sources))]
        if inputs and not circuit.latency:
            wires[2:] = (inputs[x.value][x.bit] for x in sources)
        return [tuple(map(wires.__getitem__, word)) for word in words]

    def shared_unit(
        self, owner: str, circuit: Circuit, inputs: Sequence[Wires], outputs: Sequence[Wires]
    ) -> None:
        """A unit that may feed itself, so that its wires were taken from `outputs_of` before."""
        inner = merged(circuit, tuple(map(pattern_of, inputs)))
        self._shared.append(_Unit(owner, inner, inputs, outputs))

    def keep(self, wires: Iterable[int]) -> None:
        """Count the cells that drive these wires, and those that feed them, back to the units."""
        pending = set(wires) - self._live
        while pending:
            self._live |= pending
            cells = [self._uncounted.pop(x) for x in pending if x in self._uncounted]
            for owner, item, count, _ in cells:
                self.owners[owner][item] += count
            pending = {x for cell in cells for x in cell.reads} - self._live

    def count(self) -> tuple[Owners, set[LogicPath]]:
        """Each unit is counted after those that read it, for only the bits that they read."""
        for unit in self._shared:
            self._keep_inputs(unit.circuit, unit.inputs)
        for owner, whole, inputs, outputs in (*reversed(self._in_order.values()), *self._shared):
            if not (whole.latency or whole.logic):  # mere wiring
                continue
            circuit = trimmed(whole, tuple(map(self._unread, outputs)))
            self._keep_inputs(circuit, inputs)
            self.owners[owner].update(inventory_of(circuit, self._least_product))
            self.owners[owner]["flop"] -= self._delayed_already(circuit, inputs)
            if circuit.timing.interval == 1:
                self.owners[owner].subtract(self._built_already(circuit, inputs))
            self.paths |= paths_of(circuit)
        return self.owners, self.paths

    def _unread(self, word: Wires) -> frozenset[int]:
        return frozenset(i for i, x in enumerate(word) if x > 1 and x not in self._live)

    def _keep_inputs(self, circuit: Circuit, inputs: Sequence[Wires]) -> None:
        self.keep(x[bit] for place, x in enumerate(inputs) for bit in circuit.used.get(place, ()))

    def _built_already(self, circuit: Circuit, inputs: Sequence[Wires]) -> Counter[str]:
        """The logic of a pipelined unit that another has too, since they share some inputs."""
        saved = Counter[str]()
        for cone in cones_of(circuit):
            key = cone, *(inputs[place] for place in cone)
            if others := self._cones.get(key, frozenset()):
                saved.update(in_common(circuit, cone, others, self._least_product))
            self._cones[key] = others | {circuit}
        return saved

    def _delayed_already(self, circuit: Circuit, inputs: Sequence[Wires]) -> int:
        """The flip-flops that delay a unit's inputs, and that another has on the same wires."""
        saved = 0
        for place, bit, cycles in _input_delays(circuit):
            before = self._delays.get(wire := inputs[place][bit], 0)
            self._delays[wire] = max(before, cycles)
            saved += min(before, cycles)
        return saved


@lru_cache(maxsize=1024)
def _output_bits(circuit: Circuit) -> tuple[list[BitSource], list[Wires]]:
    """The distinct bits of a circuit's outputs; and the outputs, with those numbered from 2."""
    numbers = {BitSource(CONSTANT, 0): 0, BitSource(CONSTANT, 1): 1}
    for bit in chain(*circuit.outputs):
        numbers.setdefault(bit, len(numbers))
    return list(numbers)[2:], [tuple(numbers[x] for x in word) for word in circuit.outputs]


@lru_cache(maxsize=1024)
def _input_delays(circuit: Circuit) -> list[tuple[int, int, int]]:
    """Each input bit that a pipelined unit delays: its input, its place, and the cycles."""
    cycles = Counter(
        (value, bit)
        for (value, _), bits in circuit.registers.items()
        if value < circuit.routine.arity and circuit.timing.interval == 1
        for bit in bits
    )
    return [(*key, n) for key, n in cycles.items()]
