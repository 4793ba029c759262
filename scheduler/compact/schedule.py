"""The schedule of a compact design, which also says where every word waits."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rlsflow.hwmodels.units.memories import BLOCK_RAM, IN_LOGIC, LUT_RAM, Built
from rlsflow.scheduler.compact.control import Control
from rlsflow.scheduler.compact.posing import CompactProblem
from rlsflow.scheduler.compact.storage import Ram, Storage
from rlsflow.scheduler.timing.alarms import alarm_cycles
from rlsflow.scheduler.timing.schedule import Schedule, stage_of

_PLACES = {BLOCK_RAM: "block RAM", LUT_RAM: "LUT RAM", IN_LOGIC: "logic"}
_TO_FIRST_ROW = 2  # cycles to read the first row of the program, and to set the lines from it


@dataclass(repr=False)
class CompactSchedule(Schedule):
    """A Schedule with its storage and its control."""

    _is_internal = True  # users know it as a Schedule, so the reference leaves it out

    problem: CompactProblem
    storage: Storage
    control: Control

    @property
    def registers(self) -> dict[str, int]:
        states = sum(x.initial is not None for x in self.storage.registers)
        return {"state": states, "pipeline": len(self.storage.registers) - states}

    @property
    def reset_cycles(self) -> int:
        return self.storage.clearing_cycles + _TO_FIRST_ROW

    @cached_property
    def stages(self) -> int:
        """The most frames that begin while a sample is under way."""
        accesses = (x for ram in self.storage.rams for x in (*ram.writes, *ram.reads))
        loads = (x for register in self.storage.registers for x in register.loads.values())
        alarms = map(max, alarm_cycles(self).values())
        last = max(self.latency_cycles, *loads, *alarms, *(x.cycle for x in accesses), 1)
        return stage_of(last, self.cycles_per_sample)

    @cached_property
    def memories(self) -> list[dict[str, Any]]:
        found = []

        def add(name: str, built: Built, words: int, bits: int, holds: list[str]) -> None:
            place = {"in": _PLACES[built.style], "blocks": built.inventory["ram"]}
            found.append({"name": name, **place, "words": words, "bits": bits, "holds": holds})

        for name, ram in zip(self.ram_names, self.storage.rams, strict=True):
            add(name, ram.built, ram.words, ram.span.bits, self.contents(ram))
            if ram.image and ram.image_built:
                what = [f"the initial values of {name}"]
                add(f"{name}_initial", ram.image_built, ram.words, len(ram.image.columns), what)
        if len((image := self.control.image).columns):
            add("program", self.control.built, image.words, len(image.columns), ["the control"])
        return found

    def contents(self, ram: Ram) -> list[str]:
        return summarised(self.problem.graph.labels[x] for x in ram.holds)

    @property
    def register_names(self) -> list[str]:
        """One that holds a single net is named after it."""
        labels = self.problem.graph.labels
        return [
            f"{labels[min(x.loads)]}_held" if len(x.loads) == 1 else f"register{i}"
            for i, x in enumerate(self.storage.registers)
        ]

    @property
    def ram_names(self) -> list[str]:
        return [f"{'ram' if x.wire else 'rom'}{i}" for i, x in enumerate(self.storage.rams)]


def summarised(labels: Iterable[str]) -> list[str]:
    """Names without their indices, the commonest first. A * stands for numbers that differ."""
    alike: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        name = re.sub(r"(\[\d+\])?(\.(re|im|\d+))?$", "", label, count=1)
        alike[re.sub(r"\d+", "0", name)].append(name)
    found = []
    for names in sorted(alike.values(), key=len, reverse=True):
        columns = zip(*(re.split(r"(\d+)", x) for x in set(names)), strict=True)
        found.append("".join(x[0] if len(set(x)) == 1 else "*" for x in columns))
    return found
