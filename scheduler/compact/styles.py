"""Decides which memories of a compact design go in block RAM, in LUT RAM and in logic."""

from __future__ import annotations

from rlsflow.hwmodels.devices import Device, stock_of
from rlsflow.hwmodels.units.memories import BLOCK_RAM, Built, RomImage, Stock
from rlsflow.scheduler.compact.control import Control
from rlsflow.scheduler.compact.storage import Ram, Storage

_SPARE_LUTS = 0.5  # the share of a device's LUTs that may stand in for block RAM that it lacks


def choose_styles(storage: Storage, control: Control, device: Device) -> None:
    """Set how the program, each RAM, and each ROM of initial values is built."""
    stock = stock_of(device)
    for ram in (x for x in storage.rams if x.initial):
        usual = next(iter(ram.initial.values()))
        ram.image = RomImage.of(
            [ram.initial.get(x, usual) for x in range(ram.words)], ram.span.bits
        )
    needs = [_ways(ram, stock) for ram in storage.rams]
    chosen = iter(_within(device, [stock.rom(control.image), *(x for y in needs for x in y)]))
    control.built = next(chosen)
    for ram, memories in zip(storage.rams, needs, strict=True):
        ram.built = next(chosen)
        ram.image_built = next(chosen) if len(memories) > 1 else None


def _ways(ram: Ram, stock: Stock) -> list[list[Built]]:
    """The ways to build a RAM or a ROM; and a RAM's initial values, unless they are all one."""
    ways = [stock.ram(ram.words, ram.span.bits)] if ram.wire else []
    if ram.image and (len(ram.image.columns) or not ram.wire):
        ways.append(stock.rom(ram.image))
    return ways


def _within(device: Device, memories: list[list[Built]]) -> list[Built]:
    """The first way for each memory; but if blocks run out, the second for those that lose least.

    If that would take far too much logic, the design is left short of RAM, which is its real fault.
    """
    first = [ways[0] for ways in memories]
    chosen, added = list(first), 0.0
    excess = sum(x.inventory["ram"] for x in first) - device.ram
    in_blocks = [i for i, x in enumerate(first) if x.style == BLOCK_RAM]
    for i in sorted(in_blocks, key=lambda i: memories[i][1].weight / first[i].inventory["ram"]):
        if excess > 0:
            chosen[i] = memories[i][1]
            excess, added = excess - first[i].inventory["ram"], added + chosen[i].weight
    return chosen if added <= _SPARE_LUTS * device.lut else first
