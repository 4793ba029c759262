"""FPGAs as data: what each holds, and what its family charges for each item of a circuit."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from importlib.resources import files
from operator import mul
from typing import Any

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import one_of, whole
from rlsflow.graphs.nodes import checked_name
from rlsflow.graphs.storage import PathLike, decoding, read_document
from rlsflow.hwmodels.units.logic import LogicPath
from rlsflow.hwmodels.units.memories import AvailableRam, RamCell

RESOURCES = ("lut", "ff", "dsp", "ram")
VERSION = 2
_MOST = {"flop": 100_000, "dsp": 250}  # a design too large for any device is not made slower still


@dataclass(frozen=True)
class Family:
    """What a family of FPGAs charges, fitted to synthesis by `benchmarks/calibrate.py`.

    Attributes:
        multiplier: The bits of a DSP block's two inputs.
        prices: For "lut" and "ff", how many each item of `costs.PRICED` takes.
        delays: In ns, for each field of a LogicPath, for a register, and for the spread of wires.
        least_product: The bits of the narrowest product that Yosys puts in a DSP block.
        multiplier_mhz: The fastest clock that a DSP block takes.
        lone_flops: The share of flip-flops that leave a LUT unusable. On the iCE40, one shares a
            logic cell only with the LUT that drives it.
        ram_startup_cycles: How long a design waits after a reset before it trusts a block RAM.
        is_timed: Whether an open tool routes it. If none does, its delays are a guess.
    """

    multiplier: tuple[int, int]
    prices: Mapping[str, Mapping[str, float]]
    delays: Mapping[str, float]
    least_product: int = 0
    multiplier_mhz: float = math.inf
    lone_flops: float = 0
    ram_startup_cycles: int = 0
    is_timed: bool = True

    def resources(self, inventory: Mapping[str, int]) -> dict[str, int]:
        def priced(resource: str) -> int:
            return round(
                sum(x * inventory.get(item, 0) for item, x in self.prices[resource].items())
            )

        lut, dsp, ram = (inventory.get(item, 0) for item in ("lut", "dsp", "ram"))
        return {"lut": priced("lut") + lut, "ff": priced("ff"), "dsp": dsp, "ram": ram}

    def period(self, paths: Iterable[LogicPath], inventory: Mapping[str, int]) -> float:
        """The clock period in ns: a register, the slowest path, and wires that grow as √area.

        DSP blocks lie far apart, so the wires of a multiplier also grow with their number. The
        clock enable crosses the whole design.
        """
        side = {x: math.sqrt(min(inventory[x], most)) for x, most in _MOST.items()}
        delays = dict(self.delays)
        delays["multipliers"] += delays["dsp_spread"] * side["dsp"]
        delays["enables"] *= side["flop"]
        prices = [delays[x] for x in LogicPath._fields]
        logic: float = max(sum(map(mul, prices, path)) for path in paths)
        period = delays["register"] + logic + delays["spread"] * side["flop"]
        return max(period, 1e3 / self.multiplier_mhz if inventory["dsp"] else 0)


@dataclass(frozen=True)
class Device:
    """An FPGA of your own, for `Hardware(device=...)`. Known ones can be given by name instead.

    Args:
        name: Its name in reports.
        family: "ecp5", "ice40", "xc7" or "xcup" (UltraScale+), which sets the prices and the size
            of a multiplier.
        lut: The number of LUTs that it has.
        ff: The number of flip-flops.
        dsp: The number of DSP blocks.
        source: Where these figures come from.
        ram: The number of block RAMs: of 4 Kb on the iCE40, and otherwise of 18 Kb.

    Examples:
        >>> import rlsflow as rf
        >>> spare = rf.Device("spare half", "ecp5", lut=12000, ff=12000, dsp=14, ram=28)
        >>> hardware = rf.Hardware(number=rf.Fixed(16, 5), device=spare)
        >>> rf.estimate(rf.blocks.Lms(4), hardware, real=True).fits
        True
    """

    name: str
    family: str
    lut: int
    ff: int
    dsp: int
    source: str = ""
    ram: int = 0

    def __post_init__(self) -> None:
        checked_name(self.name, "a device")
        one_of(self.family, "a device's family", tuple(families()))
        for resource in RESOURCES:
            whole(getattr(self, resource), f"{resource} of {self.name}", int(resource != "ram"))

    def shares(self, resources: Mapping[str, int]) -> dict[str, float]:
        """How much of the device a design takes.

        Args:
            resources: The counts of "lut", "ff", "dsp" and "ram", as in an estimate.

        Returns:
            The share of each, where 1 is all. It is infinite for block RAM on a device with none.
        """
        pairs = {x: (resources[x], getattr(self, x)) for x in RESOURCES if x in resources}
        return {x: n / had if had else n and math.inf for x, (n, had) in pairs.items()}


def fullness(device: Device, resources: Mapping[str, int]) -> float:
    """The share of the device's logic that these LUTs and flip-flops take together."""
    cells = resources["lut"] + families()[device.family].lone_flops * resources["ff"]
    return max(cells / device.lut, resources["ff"] / device.ff)


def area(device: Device, resources: Mapping[str, int]) -> float:
    """The share of the device's scarcest resource. Over 1, the design does not fit."""
    return max(fullness(device, resources), *device.shares(resources).values())


def data_file(name: str) -> Any:
    return json.loads(files("rlsflow.hwmodels").joinpath("data", name).read_text("utf-8"))


@cache
def families() -> dict[str, Family]:
    known = {x.name for x in fields(Family)} - {"multiplier"}
    return {
        name: Family(tuple(x["multiplier"]), **{key: x[key] for key in known & x.keys()})
        for name, x in data_file("families.json").items()
    }


def available_ram(device: Device) -> AvailableRam:
    """The cells from which the device's memories can be built."""
    return _stock(device.family, device.ram > 0)


@cache
def _stock(family: str, has_blocks: bool) -> AvailableRam:
    given = data_file("memories.json")[family]
    blocks, luts = (tuple(RamCell(**x) for x in given[key]) for key in ("blocks", "luts"))
    return AvailableRam(blocks if has_blocks else (), luts)


@cache
def devices() -> dict[str, Device]:
    return {entry["name"]: Device(**entry) for entry in data_file("devices.json")}


def as_device(device: Device | PathLike) -> Device:
    """A device, given itself, its name, or a JSON file that describes it."""
    if isinstance(device, Device):
        return device
    name = os.fspath(device) if isinstance(device, str | os.PathLike) else repr(device)
    if name.lower().endswith(".json"):
        document = read_document(name, "device", VERSION)
        with decoding(name):
            return Device(**{k: x for k, x in document.items() if k not in ("format", "version")})
    if name.lower() not in devices():
        raise ParameterError(
            f"no device {name!r}; take one of {', '.join(devices())}, or a JSON file"
        )
    return devices()[name.lower()]
