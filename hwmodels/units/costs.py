"""What a circuit is made of, and its slowest paths, in the terms that a device family prices."""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import lru_cache
from itertools import takewhile

from rlsflow.graphs.errors import insist
from rlsflow.hwmodels.numbers.operators import AddOp, MulOp, SubOp
from rlsflow.hwmodels.units.circuit import Circuit
from rlsflow.hwmodels.units.logic import (
    CONSTANT,
    Bits,
    BitSource,
    Bus,
    LogicPath,
    Placed,
    low_zeros,
    rule_for,
)

PRICED = (
    "add",  # bits of adders and subtractors
    "pair",  # those of them that take two wires, rather than a constant or a sign again
    "chain",  # carry chains, each of which has a start and an end
    "subtracted",  # bits that a subtractor must invert
    "inverted",  # bits that reach a carry chain inverted
    "addsub",  # bits of adders with a controlled sign
    "negate",  # the same where the first operand is constant, so that it only negates
    "select",  # bits of two-way multiplexers
    "restore",  # the same straight after a subtractor, with which they may share LUTs
    "bypass",  # the same straight after a unit's logic, likewise
    "load",  # the same in an iterative unit, between its operands and its step
    "clip",  # bits that saturate both ways
    "force",  # bits forced to a constant on one condition, which a flip-flop's reset can do
    "mask",  # the same where logic follows, and no flip-flop
    "clip_mask",  # bits that saturate both ways where logic follows
    "compare",  # bits compared for less or more
    "equal",  # bits compared for equality
    "gate",  # single gates
    "shift",  # bits times stages of barrel shifters
    "mux",  # bits into wider multiplexers
    "tree",  # four-input gates of the AND-OR multiplexers of shared units
    "branch",  # the inputs of those trees, beyond two for each bit
    "steer",  # bits of two-way multiplexers outside units, of which one choice is constant
    "decode",  # inputs of the control's gates, beyond the first of each
    "control",  # those gates that drive more than other gates, and so end a LUT
    "gated",  # pairs of an enable and a reset; on some devices a reset acts only while enabled
    "table",  # LUTs of ROMs in logic, as `memories.in_logic` counts them
    "lookup",  # the same for a user's tables, which have less pattern than a program
    "partial",  # partial-product bits of multipliers too small for a DSP block
    "flop",  # flip-flops
    "operand",  # those of them that only feed a multiplier, which a DSP block may take in
    "product",  # those that hold a whole product, likewise
    "accumulated",  # those behind a unit that adds a whole product, likewise
    "dsp",  # DSP blocks
)
"""The items of an inventory. `data/families.json` gives the LUTs and flip-flops of each."""


Cone = tuple[int, ...]
"""The places of the inputs on which some logic depends."""


def longest(paths: set[LogicPath]) -> set[LogicPath]:
    """Drop each path for which another has at least as much of all that takes time."""
    return {x for x in paths if not any(x != y and min(map(int.__sub__, y, x)) >= 0 for y in paths)}


def logic_inventories(circuit: Circuit, least_product: int) -> dict[int, dict[str, int]]:
    """By value, what its logic is made of. A product of under `least_product` bits takes gates."""
    found = {}
    direct = {x: _read_directly(placed) for x, placed in circuit.logic.items()}
    feeding_logic = set[int]().union(*direct.values())
    for value, placed in circuit.logic.items():
        own = dict(rule_for(placed.instruction.operator).inventory(placed))
        operator = placed.instruction.operator
        if isinstance(operator, MulOp):
            (a, a_zeros), (b, b_zeros) = map(_significant, placed.operands)
            if min(a, b) < 2 or min(placed.width - a_zeros - b_zeros, a + b) < least_product:
                own = {"partial": a * b}
        if "force" in own and value in feeding_logic:
            own["mask"] = own.pop("force")
        if "clip" in own and value in feeding_logic:
            own["clip_mask"] = own["clip"]
        if "select" in own and any(_is(SubOp, circuit, x) for x in direct[value]):
            own["restore"] = own.pop("select")
        found[value] = own
    return found


def _significant(word: Bits) -> tuple[int, int]:
    """The bits of a factor once synthesis has cut its low zeros and spare signs, and the zeros."""
    zeros = low_zeros(word)
    signs = len(list(takewhile(word[-1].__eq__, reversed(word))))
    return max(len(word) - zeros - signs + 1, 1), zeros


@lru_cache(maxsize=1024)
def inventory_of(circuit: Circuit, least_product: int = 0) -> Counter[str]:
    """How many of each PRICED item the circuit has."""
    items = Counter(flop=sum(map(len, circuit.registers.values())))
    logic = logic_inventories(circuit, least_product)
    for own in logic.values():
        items.update(own)
    if blocks := {value for value, own in logic.items() if "dsp" in own}:
        items.update(_around_multipliers(circuit, blocks))
        items["flop"] -= sum(_repeated_signs(circuit, x) for x in blocks)
    for value, body in circuit.bodies.items():
        items.update(inventory_of(body, least_product))
        items.subtract(_idle_in_loop(circuit.logic[value], body))
    if circuit.timing.interval > 1:  # a start pulse runs along the stages, and enables each
        items.update(flop=circuit.latency, gate=len(circuit.registers) // 4)
    insist(
        items.keys() <= {*PRICED, "lut", "ram"}, "logic.py", f"not all of {list(items)} have prices"
    )
    return items


def _read_directly(placed: Placed) -> set[int]:
    """The values that some logic reads with no register between."""
    return {x.value for bits in placed.operands for x in bits if not x.register}


def _is(kind: type, circuit: Circuit, value: int) -> bool:
    return value in circuit.logic and isinstance(circuit.logic[value].instruction.operator, kind)


def is_product(circuit: Circuit, lowest: BitSource) -> bool:
    """Whether a word with this lowest bit is a whole product, straight from its register."""
    return lowest[1:3] == (0, 1) and _is(MulOp, circuit, lowest.value)


@lru_cache(maxsize=1024)
def sums_of(circuit: Circuit) -> list[tuple[list[int], int]]:
    """For each adder with a register: the inputs that it takes at once and whole, and its bits."""
    inputs = {BitSource(place, 0) for place in range(circuit.routine.arity)}
    return [
        ([x[0].value for x in placed.operands if x[0] in inputs], len(bits))
        for value, placed in circuit.logic.items()
        if _is(AddOp, circuit, value) and 0 in (bits := circuit.registers.get((value, 1), ()))
    ]


def _around_multipliers(circuit: Circuit, multipliers: set[int]) -> dict[str, int]:
    """The flip-flops that Yosys can move into DSP blocks, where a family's blocks have any.

    It takes a product's register only if that starts at bit 0. It takes an operand's only if no
    constant pads it, or if both operands are padded, and so unsigned; and never one that is kept.
    """
    taken, shared = set[tuple[int, int, int]](), {x[:3] for word in circuit.outputs for x in word}
    for value, placed in circuit.logic.items():
        are_padded = [any(x.value == CONSTANT for x in word) for word in placed.operands]
        for word, is_padded in zip(placed.operands, are_padded, strict=True):
            is_taken = value in multipliers and (all(are_padded) or not is_padded)
            is_taken = is_taken and not circuit.is_isolated
            (taken if is_taken else shared).update(x[:3] for x in word if x.register)
    held = circuit.registers
    alone = (bit not in held.get((x, n + 1), ()) for x, bit, n in taken - shared)
    products = (held.get((x, 1), ()) for x in multipliers)
    return {"operand": sum(alone), "product": sum(len(x) for x in products if 0 in x)}


def _repeated_signs(circuit: Circuit, product: int) -> int:
    """The flip-flops that synthesis drops from a product whose operands have spare signs."""
    width = sum(sum(_significant(x)) for x in circuit.logic[product].operands)
    held = (bits for (value, _), bits in circuit.registers.items() if value == product)
    return sum(max(sum(x >= width - 1 for x in bits) - 1, 0) for bits in held)


def _idle_in_loop(loop: Placed, body: Circuit) -> Counter[str]:
    """What synthesis drops from an iterative unit.

    That is a counter that no step reads, and each bit that stays constant. A bit that only holds,
    or that starts or goes on as a constant, needs no multiplexer: its enable or reset does that.
    """
    items = Counter[str]()
    if not body.used.get(0):
        counter = body.routine.input_spans[0].bits
        items.update(flop=counter, add=counter)
    constants: dict[BitSource, BitSource] = {}
    for word, (first, then) in enumerate(zip(loop.operands, body.outputs, strict=True), 1):
        steps = Bus(then, body.routine.output_spans[word - 1]).extended(len(first))
        for place, (start, step) in enumerate(zip(first, steps, strict=True)):
            own, step = BitSource(word, place), constants.get(step, step)
            if start.value == CONSTANT and step in (start, own):
                constants[own] = start
            items["load"] += CONSTANT in (start.value, step.value) or step == own
    return items + Counter(flop=len(constants))


@lru_cache(maxsize=1024)
def paths_of(circuit: Circuit) -> frozenset[LogicPath]:
    """The longest paths from one register to the next."""
    found = _paths(circuit, None)
    for body in circuit.bodies.values():
        found |= {path.then(LogicPath(gates=1)) for path in paths_of(body)}
    return frozenset(longest(found))


@lru_cache(maxsize=1024)
def paths_from_input(circuit: Circuit, place: int) -> frozenset[LogicPath]:
    """The longest paths from one input to a register."""
    direct = LogicPath(to_dsp=(place, 1) in circuit.factors)
    return frozenset(longest(_paths(circuit, place) | {direct}))


@lru_cache(maxsize=1024)
def shared_factors(circuit: Circuit) -> set[int]:
    """The inputs that go to a multiplier, through no register that the unit has for itself."""
    return {x for x, _ in circuit.factors - circuit.kept if 0 <= x < circuit.routine.arity}


def _paths(circuit: Circuit, start: int | None) -> set[LogicPath]:
    """The paths to each piece of logic: from the value `start`, or with None from anywhere."""
    ending = {start: {LogicPath()}}
    for value, placed in circuit.logic.items():
        direct = _read_directly(placed)
        if rule_for(placed.instruction.operator).is_clocked:  # the path to it ends at its register
            direct = set()
        before = set[LogicPath]().union(*(ending.get(x, ()) for x in (None, *direct)))
        own = rule_for(placed.instruction.operator).path(placed)
        ending[value] = longest({path.then(own) for path in before})
    return set[LogicPath]().union(*ending.values())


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


@lru_cache(maxsize=1024)
def kept_inputs(circuit: Circuit) -> list[tuple[int, int]]:
    """The input bits whose first register is kept, each as its input and its place."""
    inputs = (x for x, n in circuit.kept if n == 1 and x < circuit.routine.arity)
    return [(x, bit) for x in inputs for bit in circuit.registers[x, 1]]


@lru_cache(maxsize=1024)
def input_delays(circuit: Circuit) -> list[tuple[int, int, int]]:
    """The delays that a pipelined unit can share: an input, a bit of it, and the cycles."""
    own = {(value, n) for value, first in circuit.kept for n in range(first, circuit.latency + 1)}
    cycles = Counter(
        (value, bit)
        for (value, n), bits in circuit.registers.items()
        if value < circuit.routine.arity and circuit.timing.interval == 1 and (value, n) not in own
        for bit in bits
    )
    return [(*key, n) for key, n in cycles.items()]
