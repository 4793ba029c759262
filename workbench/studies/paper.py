"""The simulations of Gomes and Barroso's Section V, and two more. See docs/studies.md."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rlsflow import blocks
from rlsflow.graphs import Block
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.storage import write_text
from rlsflow.hwmodels.numbers.formats import Fixed
from rlsflow.hwmodels.rotators.cordic import Cordic
from rlsflow.hwmodels.rotators.exact import Exact
from rlsflow.hwmodels.rotators.newton import Newton
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.studies.findings import Finding
from rlsflow.studies.plots import Sheet
from rlsflow.studies.results import Sweep
from rlsflow.studies.scenarios import AR, DFE20, DFE35, ECHO, MA, Scenario
from rlsflow.studies.sweeps import sweep
from rlsflow.studies.trials import Trial
from rlsflow.views.plots import save_figure
from rlsflow.views.tables import text_table

FORGETTING, DELTA = 0.99, 0.05
# Each algorithm, and the paper's integer bits for AR, MA and DFE (the larger, where it gives two).
ALGORITHMS: dict[str, tuple[Callable[..., Block], tuple[int, int, int]]] = {
    "MQR": (blocks.MultichannelLattice, (5, 5, 6)),
    "MGK": (blocks.ErrorFeedbackLattice, (7, 7, 8)),
    "QR-MLSL": (blocks.BlockLattice, (5, 5, 6)),
    "RLS": (blocks.Rls, (6, 7, 8)),
    "QR-RLS": (blocks.QrRls, (5, 5, 6)),
}
QR_TYPES = ("MQR", "QR-MLSL", "QR-RLS")
_BOTH = {"Newton": Newton(), "CORDIC": Cordic()}


def design_for(algorithm: str, scenario: Scenario) -> Block:
    return ALGORITHMS[algorithm][0](scenario.orders, FORGETTING, DELTA)


def trials_for(
    scenario: Scenario,
    words: Iterable[int],
    algorithms: Iterable[str] = tuple(ALGORITHMS),
    rotators: Mapping[str, Rotator] = _BOTH,
) -> list[Trial]:
    trials = []
    for algorithm in algorithms:
        design = design_for(algorithm, scenario)
        integer = ALGORITHMS[algorithm][1][{AR: 0, MA: 1}.get(scenario, 2)]
        for name, rotator in rotators.items() if algorithm in QR_TYPES else [("", Exact())]:
            series = f"{algorithm} {name}".strip()
            trials += [Trial(series, design, Fixed(x, integer), rotator) for x in words]
    return trials


def _at(found: Sweep, word: int) -> list[Finding]:
    return [x for x in found.findings if x.word == word]


@dataclass
class Study:
    """Each method writes its data, its table and its plot to `folder`, and returns the table."""

    folder: Path
    quick: bool = False
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def runs(self) -> int:
        return 8 if self.quick else 50

    @property
    def words(self) -> Sequence[int]:
        return (12, 16) if self.quick else (8, 10, 12, 14, 16, 18, 20, 24, 32)

    def _sweep(self, name: str, scenario: Scenario, trials: list[Trial]) -> Sweep:
        found = sweep(
            trials, scenario, runs=self.runs, cache=self.folder / "cache", **self.settings
        )
        found.save(self.folder / f"{name}-{scenario.name}.json")
        return found

    def _finish(self, name: str, sheet: Sheet | None, tables: Iterable[object]) -> str:
        if sheet:
            save_figure(sheet.finish(), self.folder / f"{name}.png")
        text = "\n\n".join(map(str, tables))
        write_text(self.folder / f"{name}.txt", text + "\n")
        return text

    def fig6(self) -> str:
        """Learning curves in floating point."""
        sheet, found = Sheet(1, 2), []
        for panel, scenario in enumerate((AR, MA)):
            trials = [Trial(name, design_for(name, scenario)) for name in ALGORITHMS]
            plain = blocks.MultichannelLattice(scenario.orders, FORGETTING, 1e-4, "plain")
            found.append(self._sweep("fig6", scenario, [Trial("MQR, δ = 0.0001", plain), *trials]))
            sheet.curves(panel, f"{scenario.name.upper()}, float64", found[-1].findings)
        return self._finish("fig6", sheet, found)

    def fig7(self) -> str:
        """AR and MA in fixed point."""
        sheet, found = Sheet(4, 2), []
        for column, (scenario, shown) in enumerate(((AR, (16, 12)), (MA, (24, 20)))):
            found.append(self._sweep("fig7", scenario, trials_for(scenario, self.words)))
            name = scenario.name.upper()
            for row, word in enumerate(self.words[::-1] if self.quick else shown):
                sheet.curves(2 * row + column, f"{name}, {word} bits", _at(found[-1], word))
            sheet.against_words(4 + column, f"{name}, steady state", found[-1].findings)
            sheet.against_words(
                6 + column, f"{name}, divergence", found[-1].findings, diverged=True
            )
        return self._finish("fig7", sheet, map(_by_word, found))

    def fig8(self) -> str:
        """The decision-feedback equaliser in fixed point."""
        low = self._sweep("fig8", DFE20, trials_for(DFE20, self.words))
        high = self._sweep("fig8", DFE35, trials_for(DFE35, self.words, QR_TYPES))
        wide = {"Newton, extended": Newton(extra_bits=16)}
        extended = self._sweep(
            "fig8-extended", DFE35, trials_for(DFE35, self.words, QR_TYPES, wide)
        )
        sheet = Sheet(2, 2)
        sheet.against_words(0, "DFE, 20 dB", low.findings)
        sheet.against_words(1, "DFE, 35 dB", high.findings)
        sheet.against_words(2, "DFE, 20 dB, divergence", low.findings, diverged=True)
        plain = [x for x in high.findings if x.series.endswith("Newton")]
        sheet.gains(3, "DFE, 35 dB, extended-precision Newton", plain, extended.findings)
        return self._finish("fig8", sheet, map(_by_word, (low, high, extended)))

    def table3(self) -> str:
        """The integer bits that the blocks need in floating point."""
        rows = [
            [x, *(self._integer_bits(x, scenario) for scenario in (AR, MA, DFE20))]
            for x in ALGORITHMS
        ]
        note = "The widest block's integer bits in the median run (and in the worst run)"
        return self._finish("table3", None, [note, text_table(["", "AR", "MA", "DFE"], rows)])

    def _integer_bits(self, algorithm: str, scenario: Scenario) -> str:
        stream, bits = Simulator(design_for(algorithm, scenario), ranges=True), []
        for run in zip(*scenario.signals(self.runs).values(), strict=True):
            stream.reset()
            with quietly():
                ranges = stream.run(dict(zip("ud", run, strict=True))).ranges
            bits.append(math.frexp(np.abs(list(ranges.values())).max())[1] + 1)
        return f"{sorted(bits)[len(bits) // 2]} ({max(bits)})"

    def rotators(self) -> str:
        """Why Newton beats CORDIC at short words: steps, guard bits and rounding, one at a time."""
        lattice, trials = design_for("MQR", AR), []
        for word in (12, 14) if self.quick else (10, 12, 14, 16):
            variants = {
                "exact": Exact(),
                "Newton": Newton(),
                "CORDIC": Cordic(),
                "CORDIC, 4 more steps": Cordic(word - 1),
                "CORDIC, 2 guard bits": Cordic(guard_bits=2),
                "CORDIC, 4 guard bits": Cordic(guard_bits=4),
                "CORDIC, 4 of each": Cordic(word - 1, 4),
            }
            trials += [Trial(name, lattice, Fixed(word, 5), x) for name, x in variants.items()]
            truncating = Fixed(word, 5, rounding="truncate")
            trials += [
                Trial(f"{name}, truncating", lattice, truncating, x) for name, x in _BOTH.items()
            ]
        found, sheet = self._sweep("rotators", AR, trials), Sheet(1, 1)
        sheet.figure.set_size_inches(8, 4)
        sheet.against_words(0, "MQR on AR, by rotator", found.findings)
        return self._finish("rotators", sheet, [_by_word(found)])

    def echo(self) -> str:
        """A long echo path: FIR taps against Laguerre sections."""
        shapes = {f"{n} FIR taps": (0.0,) * n for n in (16, 64, 256)}
        shapes |= {f"{n} sections at 0.9": (0.9,) * n for n in (8, 16)}
        trials = [
            Trial(name, blocks.FastTransversal(poles=x, forgetting=0.9995))
            for name, x in shapes.items()
        ]
        found, sheet = self._sweep("echo", ECHO, trials), Sheet(1, 1)
        sheet.figure.set_size_inches(8, 3.6)
        sheet.curves(0, "The FTF on a long echo", found.findings)
        return self._finish("echo", sheet, [found])


def _by_word(found: Sweep) -> str:
    rows: dict[str, list[str]] = defaultdict(list)
    for x in found.findings:
        share = f" ({x.diverged:.0%})" if 0 < x.diverged < 1 else ""
        rows[x.series].append("all" if x.diverged == 1 else f"{x.mse_db:.1f}{share}")
    words = [f"{x} bits" for x in dict.fromkeys(x.word for x in found.findings)]
    return text_table(
        [f"{found.scenario}: dB (diverged)", *words], [[k, *x] for k, x in rows.items()]
    )
