"""What synthesis leaves of a unit, once it sees the wires around it.

Some input bits are constant or repeat another, and some output bits are never read. The constants
are carried through, logic that does the same to the same bits is built once, and the rest trimmed.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from copy import copy
from functools import lru_cache

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.units.bits import CONSTANT, ZERO, Bits, BitSource
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.costs import logic_inventories

Cone = tuple[int, ...]
"""The places of the inputs on which some logic depends."""
Pattern = tuple[int, ...]
"""For each bit of a word: 0 or 1 if it is constant, else 2 plus the first place with its wire."""


def pattern_of(wires: tuple[int, ...]) -> Pattern:
    """The pattern of a word whose wires are numbered, with 0 and 1 for the constants."""
    first = {0: 0, 1: 1}
    return tuple(first.setdefault(wire, place) for place, wire in enumerate(wires, 2))


class Merged(Circuit):
    """A circuit for inputs of given patterns. It is only for counting, and not for Verilog."""

    def __init__(self, circuit: Circuit, inputs: tuple[Pattern, ...]) -> None:
        self._inputs = inputs
        self._built: dict[Hashable, BitSource] = {}
        self._words: dict[Hashable, Bits] = {}
        timing = circuit.timing
        super().__init__(
            circuit.routine, circuit.stages, timing.outputs, timing.interval, circuit.alarms
        )

    def _sources(self, value: int) -> Bits:
        if value < self.routine.arity:
            given = self._inputs[value]
            return tuple(
                BitSource(value, x - 2) if x > 1 else BitSource(CONSTANT, x) for x in given
            )
        operator, operands, span = self.routine.instructions[value]
        bits, stage = super()._sources(value), self.stages[value]
        if isinstance(operator, ops.SelectOp):
            (condition,) = self._buses[operands[0]].bits
            choices = [self._buses[x].extended(span.bits) for x in operands[1:]]
            if condition.value == CONSTANT:
                return choices[1 - condition.bit]
            return tuple(
                self._built.setdefault((stage, condition, a, b), own) if own.value == value else own
                for own, a, b in zip(bits, *choices, strict=True)
            )
        words = tuple(self._buses[x] for x in operands)
        if isinstance(operator, ops.MulOp):  # by 0 or a power of two, it is only wiring
            for word, factor in (words, words[::-1]):
                wide = factor.extended(span.bits)
                if wide.count(ZERO) == span.bits:
                    return wide
                if wide.count(ZERO) == span.bits - 1 and ~ZERO in wide:
                    return ((ZERO,) * wide.index(~ZERO) + word.extended(span.bits))[: span.bits]
        return self._words.setdefault((operator, span, stage, words), bits)

    def without(self, unread: tuple[frozenset[int], ...]) -> Circuit:
        """A copy for which the sweep backwards is made again, from fewer bits of the outputs."""
        rest, routine = copy(self), self.routine
        rest.registers, rest.used, rest.bodies = defaultdict(set), defaultdict(set), {}
        for x, cycle, bits in zip(routine.outputs, self.timing.outputs, unread, strict=True):
            rest._read(x, routine.instructions[x].span.bits, cycle, bits)
        for alarm in self.alarms:
            rest._read(alarm.value, 1, alarm.cycle)
        placed = [(x, rest._place(x)) for x in reversed(self.logic) if rest.used.get(x)]
        rest.logic = dict(reversed(placed))
        return rest


@lru_cache(maxsize=1024)
def merged(circuit: Circuit, inputs: tuple[Pattern, ...]) -> Merged:
    return Merged(circuit, inputs)


@lru_cache(maxsize=1024)
def trimmed(circuit: Merged, unread: tuple[frozenset[int], ...]) -> Circuit:
    """A circuit without all that feeds only the `unread` bits of each of its outputs."""
    return circuit.without(unread) if any(unread) else circuit


@lru_cache(maxsize=1024)
def cones_of(circuit: Circuit) -> dict[Cone, list[int]]:
    """The values of a circuit's logic, by the inputs that they depend on."""
    cones = {CONSTANT: set[int]()} | {place: {place} for place in range(circuit.routine.arity)}
    found = defaultdict(list)
    for value, placed in circuit.logic.items():
        read = {x.value for word in placed.operands for x in word}
        cones[value] = set[int]().union(*map(cones.__getitem__, read))
        found[tuple(sorted(cones[value]))].append(value)
    return found


@lru_cache(maxsize=1024)
def in_common(
    circuit: Circuit, cone: Cone, others: frozenset[Circuit], least_product: int
) -> Counter[str]:
    """The logic of a cone, with its registers, that `others` have too on the same wires."""
    built = {_digests(x)[value] for x in others for value in cones_of(x)[cone]}
    values = {x for x in cones_of(circuit)[cone] if _digests(circuit)[x] in built}
    items = Counter(
        flop=sum(len(bits) for (x, _), bits in circuit.registers.items() if x in values)
    )
    for value, own in logic_inventories(circuit, least_product).items():
        items.update(own if value in values else {})
    return items


@lru_cache(maxsize=1024)
def _digests(circuit: Circuit) -> dict[int, int]:
    """By value, a number that is equal in two circuits if they do the same to their inputs."""
    digests = {x: x for x in (CONSTANT, *range(circuit.routine.arity))}
    for value, placed in circuit.logic.items():
        words = (tuple((digests[x.value], *x[1:]) for x in word) for word in placed.operands)
        digests[value] = hash((repr(placed.instruction.operator), placed.width, *words))
    return digests
