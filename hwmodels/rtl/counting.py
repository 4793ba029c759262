"""Counts what a module is made of, and finds its slowest paths, in the terms that a family prices.

`_Count.add` has the cost of each kind of component, and `_Timing.add` its delay.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import lru_cache

from rlsflow.graphs.errors import no_rule
from rlsflow.hwmodels.numbers.routine import BIT, Instruction
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LEVELS,
    LOW,
    Component,
    Gate,
    Logic,
    Memory,
    Multiplexer,
    Ram,
    Register,
    UnitInstance,
    Wires,
)
from rlsflow.hwmodels.rtl.module import Module, words_in
from rlsflow.hwmodels.rtl.units import module_of
from rlsflow.hwmodels.units import costs
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.logic import (
    CONSTANT,
    BitSource,
    LogicPath,
    Placed,
    rule_for,
    wide_gate,
)
from rlsflow.hwmodels.units.memories import BLOCK_RAM

Paths = frozenset[LogicPath]
_DIRECT = frozenset([LogicPath()])


def inventories(module: Module, least_product: int) -> dict[str, Counter[str]]:
    """The inventory of each owner. A product of under `least_product` bits is built from gates."""
    count = _Count(module, least_product)
    for component in module.components:
        count.add(component, count.owners[component.section.owner])
    for items in count.owners.values() if module.masks_constants else ():
        items["mask"] += items.pop("force", 0)
    return count.owners


def slowest_paths(module: Module) -> Paths:
    """The paths between registers that could be the critical one. A port counts as a register."""
    timing = _Timing(module)
    order = module.in_order(lambda x: not x.is_registered)
    for component in sorted(order, key=lambda x: x.is_registered):
        timing.add(component)
    return _longest(timing.paths.union(*(timing.at(x.wires) for x in module.ports)))


def memories_of(module: Module, component: Component) -> list[Memory]:
    """The component, if it is a memory; or, for a unit, its tables that are in block RAM."""
    if isinstance(component, UnitInstance) and costs.inventory_of(component.circuit)["ram"]:
        parts = module_of(component.circuit, module.available).components
        tables = [x for x in parts if isinstance(x, Memory) and x.mapping.style == BLOCK_RAM]
        named = [replace(x, name="table", holds=component.section.paths) for x in tables]
        for copy, table in zip(named, tables, strict=True):
            copy.mapping = table.mapping
        return named
    return [component] if isinstance(component, Memory) else []


def _placed(logic: Logic) -> Placed:
    """Logic outside the units, in the terms in which an operator's rule takes it."""
    operands = tuple(
        tuple(BitSource(CONSTANT, -x) if x in LEVELS else BitSource(abs(x), 0) for x in word)
        for word in logic.operands
    )
    return Placed(Instruction(logic.operator, (), BIT), 0, len(logic.output), operands, [])


class _Count:
    def __init__(self, module: Module, least_product: int) -> None:
        self.module, self.least_product = module, least_product
        self.owners: dict[str, Counter[str]] = defaultdict(Counter)
        others = [y for x in module.components if not isinstance(x, Gate) for y in x.words() if y]
        readers = Counter(x[-1] for x in others)
        self.beyond_gates = set[int]().union(*others, *(x.wires for x in module.ports))
        """The wires that go to a port, or to any component but a gate."""
        self.products = {
            word[0]
            for x in module.components
            if isinstance(x, UnitInstance)
            for word, bits in zip(x.outputs, x.circuit.outputs, strict=False)
            if word and readers[word[-1]] == 1 and costs.is_product(x.circuit, bits[0])
        }
        """The lowest wire of each whole product with one reader, which its DSP block may add."""
        units = [x for x in module.components if isinstance(x, UnitInstance)]
        self.chained = {wire for x in units if not x.is_registered for wire in x.output}
        """The wires that come from a unit's logic, with no register between."""
        self.kept = {x.inputs[i][bit] for x in units for i, bit in costs.kept_inputs(x.circuit)}
        """The wires that a unit keeps a register for. Any other register on one merges with it."""
        self.counted: set[Hashable] = set()
        self.delays: dict[int, int] = {}
        self.cones: dict[Hashable, frozenset[Circuit]] = {}

    def add(self, component: Component, items: Counter[str]) -> None:
        match component:
            case Gate(output=(wire,), inputs=inputs):
                items["decode"] += len(inputs) - 1
                items["control"] += wire in self.beyond_gates or ~wire in self.beyond_gates
            case Logic():
                items.update(rule_for(component.operator).inventory(_placed(component)))
            case Multiplexer() if component.is_two_way:
                for a, b in zip(*component.choices, strict=True):
                    kind = "select" if self.chained.isdisjoint((a, b)) else "bypass"
                    items["steer" if a in LEVELS or b in LEVELS else kind] += 1
            case Multiplexer():
                for row in zip(*component.choices, strict=True):
                    # A wire takes two inputs of the gates, and a constant 1 only its select.
                    fan_in = 2 * len(row) - row.count(HIGH) - 2 * row.count(LOW)
                    items["tree"] += (fan_in + 1) // 3
                    items["branch"] += max(fan_in - 2, 0)
                for wires in filter(self._is_new, map(frozenset, component.selects)):
                    items.update(decode=len(wires) - 1, control=len(wires) > 1)
            case Register():
                items["flop"] += len(component.output)
                if component.enable in self.module.enables and not component.reset:
                    items["flop"] -= len(self.kept.intersection(component.data))
                if component.reset and component.enable not in LEVELS:
                    items["gated"] += self._is_new(component.controls)
            case Memory():
                items.update(component.mapping.inventory)
            case UnitInstance():
                self._unit(component, items)
            case _:
                raise no_rule("`_Count.add` in hwmodels/rtl/counting.py", component)

    def _is_new(self, what: Hashable) -> bool:
        is_new = what not in self.counted
        self.counted.add(what)
        return is_new

    def _unit(self, unit: UnitInstance, items: Counter[str]) -> None:
        """After flattening, synthesis also merges what two pipelined units do to the same wires."""
        circuit, blocks = unit.circuit, items["ram"]
        items.update(costs.inventory_of(circuit, self.least_product))
        for places, bits in costs.sums_of(circuit):
            items["accumulated"] += bits * any(unit.inputs[x][0] in self.products for x in places)
        if circuit.timing.interval == 1:
            for place, bit, cycles in costs.input_delays(circuit):
                wire = unit.inputs[place][bit]
                before = self.delays.get(wire, int(wire in self.kept))
                self.delays[wire] = max(before, cycles)
                items["flop"] -= min(before, cycles)
            for cone in () if circuit.kept else costs.cones_of(circuit):
                key = cone, *(unit.sources[place] for place in cone)
                if others := self.cones.get(key, frozenset()):
                    items.subtract(costs.in_common(circuit, cone, others, self.least_product))
                self.cones[key] = others | {circuit}
        tables = memories_of(self.module, unit)
        items["ram"] = blocks + sum(x.mapping.inventory["ram"] for x in tables)


@lru_cache(maxsize=4096)
def _longest(paths: Iterable[LogicPath]) -> Paths:
    return frozenset(costs.longest(set(paths)))


@lru_cache(maxsize=4096)
def _then(paths: Paths, *onward: LogicPath) -> Paths:
    return _longest(frozenset(x.then(y) for x in paths for y in onward))


class _Timing:
    """Add each piece of logic after those that feed it, and then what ends a path."""

    def __init__(self, module: Module) -> None:
        self.enables = words_in(module.enables)
        self.paths: Paths = _DIRECT
        self.arrivals: dict[int, Paths] = {}
        """By its number, the paths to each word that does not come straight from a flip-flop."""
        self.supports: dict[int, set[int]] = {}
        """For each gate, the wires that its whole tree of gates reads."""
        units = (x for x in module.components if isinstance(x, UnitInstance))
        factors = (x.inputs[i] for x in units for i in costs.shared_factors(x.circuit))
        readers = Counter(wire for word in factors for wire in {*word} - {*LEVELS})
        if most := max(readers.values(), default=0):
            self.paths |= {LogicPath(multipliers=1, broadcast=math.isqrt(most - 1))}
        for x in module.components:
            if isinstance(x, Memory) and x.mapping.style == BLOCK_RAM:
                path = LogicPath(gates=x.mapping.inventory["mux"] > 0, rams=1)
                self._drive(x, frozenset([path]))

    def at(self, *words: Iterable[int]) -> Paths:
        numbers = set[int]().union(*map(words_in, words)) & self.arrivals.keys()
        return _longest(_DIRECT.union(*(self.arrivals[x] for x in numbers)))

    def _drive(self, component: Component, paths: Paths) -> None:
        self.arrivals |= dict.fromkeys(words_in(component.output), paths)

    def _end(self, paths: Paths, *onward: LogicPath) -> None:
        self.paths |= _then(paths, *onward or _DIRECT)

    def add(self, component: Component) -> None:
        match component:
            case Gate(output=(wire,)):  # a tree of gates is packed into LUTs as one function
                inputs = (max(x, ~x) for x in component.inputs)
                support = set[int]().union(*(self.supports.get(x, [x]) for x in inputs))
                path = wide_gate(len(support))
                if words_in([wire]) <= self.enables:
                    path = path._replace(enables=1)
                else:
                    self.supports[wire] = support
                self._drive(component, _then(self.at(support), path))
            case Logic():
                path = rule_for(component.operator).path(_placed(component))
                self._drive(component, _then(self.at(*component.operands), path))
            case Multiplexer():
                path = wide_gate(3 if component.is_two_way else _fan_in(component))
                self._drive(component, _then(self.at(*component.words()), path))
            case Register():
                self._end(self.at(*component.words()))
            case Memory():
                is_block = component.mapping.style == BLOCK_RAM
                reading = LogicPath() if is_block else wide_gate(component.depth // 4)
                self._end(self.at(component.read_address), reading)
                self._end(self.at(*component.words()))
                if isinstance(component, Ram) and not is_block:
                    writing = self.at(component.write_address, [component.write_enable])
                    self._end(writing, LogicPath(gates=1))
            case UnitInstance(circuit=circuit):
                self.paths |= costs.paths_of(circuit)
                self._end(self.at([component.enable, component.start]))
                through = _DIRECT
                for place, word in enumerate(component.inputs):
                    through |= _then(self.at(word), *costs.paths_from_input(circuit, place))
                self._end(through)
                if not component.is_registered:
                    self._drive(component, _longest(through))
            case _:
                raise no_rule("`_Timing.add` in hwmodels/rtl/counting.py", component)


def _fan_in(multiplexer: Multiplexer) -> int:
    """The inputs of the function that gives one bit: the selects, and the words that vary."""
    return sum(map(len, multiplexer.selects)) + sum(map(_varies, multiplexer.choices))


def _varies(word: Wires) -> bool:
    return not set(word) <= {*LEVELS}
