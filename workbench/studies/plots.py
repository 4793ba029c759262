"""Plots of the findings of sweeps. Importing this imports matplotlib."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rlsflow.studies.findings import Finding, decibels
from rlsflow.views.plots import dress, literal

_SMOOTHING = 5


class Sheet:
    """A grid of panels in which each series keeps its colour, with one legend for all."""

    def __init__(self, rows: int, columns: int) -> None:
        self.figure = Figure(figsize=(4.4 * columns + 1.6, 3 * rows + 0.2), layout="constrained")
        self.panels: list[Axes] = list(self.figure.subplots(rows, columns, squeeze=False).flat)
        looks = zip(cycle(f"C{i}" for i in range(10)), cycle("os^vD<>p"))
        self.looks: dict[str, tuple[str, str]] = defaultdict(lambda: next(looks))

    def curves(
        self, panel: int, title: str, findings: Sequence[Finding], by_name: bool = False
    ) -> None:
        axes = self.panels[panel]
        for finding in findings:
            if len(finding.curve) > _SMOOTHING:
                name = finding.name if by_name else finding.series
                smooth = np.convolve(finding.curve, np.ones(_SMOOTHING) / _SMOOTHING, "valid")
                times, colour = finding.stride * np.arange(len(smooth)), self.looks[name][0]
                axes.plot(times, decibels(smooth), color=colour, linewidth=0.9, label=literal(name))
        lost = [
            f"{x.name if by_name else x.series} {x.diverged:.0%}" for x in findings if x.diverged
        ]
        more = ", ..." if len(lost) > 4 else ""
        note = f"\ndiverged, and left out: {', '.join(lost[:4])}{more}" if lost else ""
        dress(
            axes,
            title,
            "sample" + literal(note) + unjudged(findings),
            "prior MSE (dB)",
        )

    def against_words(
        self, panel: int, title: str, findings: Sequence[Finding], diverged: bool = False
    ) -> None:
        """Steady error with its 95% interval, hollow where runs diverged; or the share that did."""
        axes = self.panels[panel]
        for name, points in _series(findings).items():
            (colour, marker), words = self.looks[name], [x.word or 0 for x in points]
            ys = np.array([100 * x.diverged if diverged else x.mse_db for x in points])
            axes.plot(
                words,
                ys,
                color=colour,
                marker=marker,
                markersize=4,
                linewidth=1,
                label=literal(name),
            )
            if not diverged:
                low, high = np.transpose([x.interval_db for x in points])
                axes.fill_between(words, low, high, color=colour, alpha=0.08, linewidth=0)
                hollow = np.where([x.diverged > 0 for x in points], ys, np.nan)
                axes.plot(words, hollow, marker, color=colour, mfc="white", markersize=4)
        axes.set_xticks(sorted({x.word for x in findings if x.word}))
        y = "runs diverged (%)" if diverged else "steady MSE (dB)"
        if diverged and unjudged(findings):
            y = "runs not finite (%)"
        note = unjudged(findings) or ("" if diverged else "; hollow: some runs diverged")
        dress(axes, title, "word length (bits)" + note, y)

    def gains(
        self, panel: int, title: str, before: Sequence[Finding], after: Sequence[Finding]
    ) -> None:
        axes = self.panels[panel]
        for (name, old), new in zip(_series(before).items(), _series(after).values(), strict=True):
            gains = [a.mse_db - b.mse_db for a, b in zip(old, new, strict=True)]
            colour, marker = self.looks[name]
            axes.plot(
                [x.word or 0 for x in old],
                gains,
                color=colour,
                marker=marker,
                markersize=4,
                linewidth=1,
            )
        axes.set_xticks(sorted({x.word for x in before if x.word}))
        dress(axes, title, "word length (bits)", "gain in steady MSE (dB)")

    def finish(self) -> Figure:
        lines = {
            x.get_label(): x
            for axes in self.panels
            for x in axes.lines
            if not str(x.get_label()).startswith("_")
        }
        if lines:
            self.figure.legend(
                handles=list(lines.values()), loc="outside right upper", frameon=False, fontsize=9
            )
        return self.figure


def unjudged(findings: Sequence[Finding]) -> str:
    """A line for under an axis."""
    return "" if all(x.judged for x in findings) else "\ndivergence was not judged"


def _series(findings: Sequence[Finding]) -> dict[str, list[Finding]]:
    series = defaultdict(list)
    for finding in sorted((x for x in findings if x.word), key=lambda x: x.word or 0):
        series[finding.series].append(finding)
    return series


def overview(scenario: str, findings: Sequence[Finding]) -> Figure:
    words = sorted({x.word for x in findings if x.word})
    sheet = Sheet(1, 3 if len(words) > 1 else 1)
    if len(words) > 1:
        longest = [x for x in findings if x.word == words[-1]]
        sheet.curves(0, f"{scenario}, {words[-1]} bits", longest)
        sheet.against_words(1, "Steady state", findings)
        sheet.against_words(2, "Divergence", findings, diverged=True)
    else:
        sheet.figure.set_size_inches(9, 4)
        sheet.curves(0, scenario, findings, by_name=True)
    return sheet.finish()
