"""Writes a cycle-level run as a VCD: its handshakes, ports, units' starts and storage."""

from __future__ import annotations

from typing import Any, TextIO

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.routine import BIT, Span
from rlsflow.scheduler.binding.binding import Binding, unit_name
from rlsflow.scheduler.binding.clocked import ClockedModel
from rlsflow.scheduler.binding.clocked_system import ClockedSystem
from rlsflow.scheduler.binding.cycles import CycleRun
from rlsflow.scheduler.binding.rtl import handshake_ports
from rlsflow.scheduler.binding.storage import Storage
from rlsflow.scheduler.binding.system import bindings_of
from rlsflow.scheduler.tasks.graph import suffixes

_PERIOD = 10  # ns; a round figure, not the estimated clock


class Waves:
    """Fixed-point words appear as their raw integers. Each part has a scope of its own."""

    def __init__(self, file: TextIO, run: CycleRun) -> None:
        from vcd import VCDWriter

        self.writer = VCDWriter(file, timescale="1 ns", date="")
        self.names, program = Identifiers(), run.face.program
        top = Identifiers().claim(program.name)
        self.lines = {x: self.word(top, x, BIT) for x in handshake_ports(run.face) if x != "rst"}
        self.ports = {
            name: [
                self.word(top, name + x, slot.span)
                for x, slot in zip(suffixes(value), value.layout * value.type.size, strict=True)
            ]
            for name, index in (program.inputs | program.outputs).items()
            for value in [program.values[index]]
        }
        designs, model = bindings_of(run.schedule), run.datapath
        models = model.parts if isinstance(model, ClockedSystem) else [model] * len(designs)
        self.parts = [
            _Inside(self, f"{top}.part{i}" if program.strides else top, *pair)
            for i, pair in enumerate(zip(designs, models, strict=True), 1)
        ]

    def word(self, scope: str, name: str, span: Span) -> Any:
        kind, size = ("real", 64) if span.float_bits else ("wire", span.bits)
        return self.writer.register_var(scope, self.names.claim(name), kind, size)

    def __call__(self, run: CycleRun) -> None:
        change, now = self.writer.change, _PERIOD * run.seen.cycles
        for name, level in {"clk": False, **run.handshake}.items():
            change(self.lines[name], now, int(level))
        for name, words in {**run.offered, **run.presented}.items():
            for variable, word in zip(self.ports[name], words, strict=True):
                change(variable, now, word)
        for part in self.parts:
            part.show(now, run.moved)
        change(self.lines["clk"], now + _PERIOD // 2, 1)

    def close(self, cycles: int) -> None:
        self.writer.close(_PERIOD * cycles)


class _Inside:
    """The variables of one datapath. Without a `model` they do not change."""

    def __init__(self, waves: Waves, scope: str, design: Binding, model: ClockedModel | None):
        self.change, self.model = waves.writer.change, model
        storage = design.storage if model else Storage()
        self.registers = {
            i: waves.word(
                f"{scope}.{'registers' if x.initial is None else 'states'}", x.name, x.span
            )
            for i, x in enumerate(storage.registers)
            if x.when_empty is not None or x.source.kind != "register"
        }
        self.rams = {
            (i, way): [
                waves.word(f"{scope}.rams", f"{name}_{way}{suffix}", span)
                for suffix, span in (
                    ("", BIT),
                    ("_address", Span(0, ram.words - 1)),
                    ("_data", ram.span),
                )
            ]
            for i, (name, ram) in enumerate(zip(storage.ram_names, storage.rams, strict=True))
            for way in (("write", "read") if ram.source else ("read",))
        }
        self.units = {
            unit: waves.writer.register_var(f"{scope}.units", unit_name(unit), "wire", 1)
            for unit in design.tasks_by_unit
            if unit[0] in KINDS
        }

    def show(self, now: int, has_moved: bool) -> None:
        if not (model := self.model):
            return
        for unit, variable in self.units.items():
            self.change(variable, now, int(has_moved and unit in model.started))
        for number, word in model.loaded.items():
            if word and number in self.registers:
                self.change(self.registers[number], now, word.raw)
        for port, variables in self.rams.items():
            address, word = model.accessed.get(port, (0, None))
            for pair in zip(variables, (1, address, word.raw) if word else (0,), strict=False):
                self.change(pair[0], now, pair[1])
