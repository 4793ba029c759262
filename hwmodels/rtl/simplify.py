"""Merges and trims the components of a module, bit by bit, and then maps its memories.

Constants are carried forwards, and a bit that is computed in the same way from the same wires as
another becomes that other. Then all that no output depends on is dropped. Synthesis would do most
of this too, but never for a memory. Doing it here means that what is counted is what is built.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable

from rlsflow.hwmodels.rtl.components import Component, Memory, Rom, Seen, Wires
from rlsflow.hwmodels.rtl.module import WORD_SHIFT, Module
from rlsflow.hwmodels.units.memories import BLOCK_RAM, MemoryMapping, stored_columns


def simplify(module: Module) -> Module:
    """Change the module in place, and return it. Each memory gets its lightest mapping."""
    order = module.in_order(lambda _: True)
    _merge(module, order)
    _trim(module, order)
    for memory in (x for x in module.components if isinstance(x, Memory)):
        memory.mapping = _mappings(module, memory)[0]
    return module


def _merge(module: Module, order: list[Component]) -> None:
    """Go over the components until none reads a wire that has been found to equal another."""
    same: dict[int, int] = {}
    seen: Seen = {}

    def renamed(word: Wires) -> Wires:
        while not same.keys().isdisjoint(word):
            word = tuple(map(same.get, word, word))
        return word

    stale: Iterable[Component] = order
    count = -1
    while count < len(same):
        count = len(same)
        for component in stale:
            component.rewire(renamed)
            equal = tuple(component.merged(seen))
            if equal != component.output:
                for own, other in zip(component.output, renamed(equal), strict=True):
                    if own != other and own not in same:
                        same[own], same[~own] = other, ~other
        stale = (x for x in order if not all(map(same.keys().isdisjoint, x.words())))
    for component in order:  # a named wire that has become one with no name gives it its own
        if len(component.output) == 1 and (wire := renamed(component.output)[0]) > 0:
            names, number = module.names, wire >> WORD_SHIFT
            names[number] = names[number] or names[component.output[0] >> WORD_SHIFT]
    for port in module.ports:
        port.wires = renamed(port.wires)
    module.enables = list(renamed(tuple(module.enables)))


def _trim(module: Module, order: list[Component]) -> None:
    """Follow the wires back from the outputs. Readers go first, so that few are visited twice."""
    ranks = {x: -i for i, x in enumerate(order)}
    drivers = {word: ranks[x] for word, x in module.drivers().items()}
    live: set[int] = set()
    fresh: dict[int, list[int]] = defaultdict(list)
    queue: list[int] = []

    def keep(wires: Iterable[int]) -> None:
        new = {x if x >= 0 else ~x for x in wires} - live
        live.update(new)
        for wire in new:
            if (rank := drivers.get(wire >> WORD_SHIFT)) is not None:
                if rank not in fresh:
                    heapq.heappush(queue, rank)
                fresh[rank].append(wire)

    keep(wire for port in module.ports for wire in port.wires)
    while queue:
        rank = heapq.heappop(queue)
        keep(order[-rank].needs(fresh.pop(rank), live))
    module.components = [x for x in module.components if not live.isdisjoint(x.output)]
    for component in module.components:
        component.trim([x in live for x in component.output])


def _mappings(module: Module, memory: Memory) -> list[MemoryMapping]:
    """The ways to build a memory, the best first."""
    if not isinstance(memory, Rom):
        return module.available.ram(memory.depth, len(memory.output))
    ways = module.available.rom(stored_columns(memory.contents), padded=True)
    return sorted(ways, key=lambda x: x.style != memory.style)


def spare_block_ram(module: Module, blocks: int, luts: float) -> None:
    """Where the memories take more than so many `blocks`, move those out that lose least by it.

    If that would take more than so many `luts`, the design is left short of RAM, which is its real
    fault.
    """
    memories = [x for x in module.components if isinstance(x, Memory)]
    excess = sum(x.mapping.inventory["ram"] for x in memories) - blocks
    in_blocks = (x for x in memories if x.mapping.style == BLOCK_RAM and excess > 0)
    others = {x: _mappings(module, x)[1] for x in in_blocks}
    moved = []
    for memory in sorted(others, key=lambda x: others[x].weight / x.mapping.inventory["ram"]):
        if excess > 0:
            moved.append(memory)
            excess -= memory.mapping.inventory["ram"]
    if sum(others[x].weight for x in moved) <= luts:
        for memory in moved:
            memory.mapping = others[memory]
