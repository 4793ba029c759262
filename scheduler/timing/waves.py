"""Writes a cycle-level run as a VCD: handshakes, ports, when each unit starts, and the storage."""

from __future__ import annotations

from typing import Any, TextIO

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.lowering.counts import KINDS
from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.scheduler.timing.cycles import CycleRun
from rlsflow.scheduler.timing.datapath import Sample

_PERIOD = 10  # ns; a round figure, not the estimated clock


class Waves:
    """Fixed-point words appear as their raw integers."""

    def __init__(self, file: TextIO, run: CycleRun) -> None:
        from vcd import VCDWriter

        self.writer = VCDWriter(file, timescale="1 ns", date="")
        schedule, graph = run.schedule, run.schedule.problem.graph
        self.names = Identifiers()
        self._waiting: list[tuple[int, dict[str, bool], Sample]] = []
        self.top = Identifiers().claim(graph.program.name)
        self.lines = {
            name: self.writer.register_var(self.top, self.names.claim(name), "wire", 1)
            for name in ("clk", "in_valid", "in_ready", "out_valid", "out_ready")
        }
        self.ports = {
            name: [
                self._word(self.top, name + x, graph.spans[n])
                for x, n in zip(graph.suffixes(name), nets, strict=True)
            ]
            for name, nets in {**graph.inputs, **graph.outputs}.items()
        }
        self.probes = {
            key: self._word(f"{self.top}.{scope}", name, span)
            for key, (scope, name, span) in (run.datapath.probes() if run.datapath else {}).items()
        }
        self.units = {
            unit: self.writer.register_var(f"{self.top}.units", f"{unit[0]}{unit[1]}", "wire", 1)
            for unit in schedule.tasks_by_unit
            if unit[0] in KINDS
        }

    def _word(self, scope: str, name: str, span: Span) -> Any:
        kind, size = ("real", 64) if span.float_bits else ("wire", span.bits)
        return self.writer.register_var(scope, self.names.claim(name), kind, size)

    def __call__(self, run: CycleRun) -> None:
        # An output that waits is known only once it moves, so stalled cycles are written then.
        self._waiting.append((_PERIOD * run.seen.cycles, run.handshake, run.offered))
        if not run.moved:
            return
        change = self.writer.change
        for now, handshake, offered in self._waiting:
            for name, level in {"clk": False, **handshake}.items():
                change(self.lines[name], now, int(level))
            for name, words in {**offered, **run.presented}.items():
                for variable, word in zip(self.ports[name], words, strict=True):
                    change(variable, now, word)
            if run.datapath:
                moves = now == self._waiting[-1][0]
                for unit, variable in self.units.items():
                    change(variable, now, int(moves and unit in run.datapath.started))
                for key, word in run.datapath.probed():
                    change(self.probes[key], now, word)
            change(self.lines["clk"], now + _PERIOD // 2, 1)
        self._waiting.clear()

    def close(self, cycles: int) -> None:
        self.writer.close(_PERIOD * cycles)
