"""Plots a sweep's metrics against a parameter. Importing this imports matplotlib."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rlsflow.graphs.errors import ParameterError
from rlsflow.studies.findings import Finding
from rlsflow.studies.plots import Sheet, unjudged
from rlsflow.views.plots import dress, literal

_DECADES = 30  # the ratio of largest to least, from which an axis is logarithmic


def metrics_figure(findings: Sequence[Finding], against: str | None) -> Figure:
    """A panel for each metric, with a line for each mix of all else that varies."""
    names, varied = list(findings[0].metrics), [*findings[0].parameters]
    if not names or against not in (None, *varied):
        known = ", ".join(varied) or "none"
        raise ParameterError(f"against is for metrics, and a parameter that was varied: {known}")
    numeric = (x for x in varied if _is_axis([y.parameters.get(x) for y in findings]))
    against = against or next(numeric, None)
    lines: dict[str, list[tuple[Any, Finding]]] = defaultdict(list)
    for x in findings:
        if against:
            value = x.parameters.get(against)
            place = value if _is_number(value) else literal(str(value))
            lines[_label(x, against, findings)].append((place, x))
        elif len({y.word for y in findings}) > 1:
            lines[x.series].append((str(x.word or "float"), x))
        else:
            lines[""].append((literal(x.name), x))
    title = against or ("trial" if "" in lines else "word length (bits)")
    sheet = Sheet(1, len(names))
    sheet.figure.set_size_inches(5 * len(names) + 2, 4)
    for axes, name in zip(sheet.panels, names, strict=True):
        for label, points in lines.items():
            _line(axes, name, points, label, *sheet.looks[label])
        _dress(axes, name, title, findings, [x for points in lines.values() for x, _ in points])
    return sheet.finish()


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _is_axis(values: Sequence[Any]) -> bool:
    return all(map(_is_number, values)) and len(set(values)) > 1


def _label(finding: Finding, against: str, findings: Sequence[Finding]) -> str:
    """A trial's name without the parameter on the axis."""
    rest = finding.name
    start = rest.find(f", {against}=")
    if start >= 0:  # a value that is a list has commas of its own
        commas = str(finding.parameters[against]).count(", ")
        rest = ", ".join([rest[:start], *rest[start + 2 :].split(", ")[1 + commas :]])
    is_float64 = finding.word is None and "float32" not in rest
    return f"{rest}, float64" if is_float64 and any(x.word for x in findings) else rest


def _line(
    axes: Axes, name: str, points: list[tuple[Any, Finding]], label: str, colour: str, marker: str
) -> None:
    """Means with their intervals. Where no error was seen, an arrow marks the interval's top."""
    if all(_is_number(x) for x, _ in points):
        points = sorted(points, key=lambda point: point[0])
    places, found = zip(*points, strict=True)
    mean, low, high = np.transpose([(x.metrics[name], *x.intervals[name]) for x in found])
    if np.iscomplexobj(mean):
        mean, reach = abs(mean), abs(high - mean)
        low, high = np.maximum(mean - reach, 0), mean + reach
    is_bound = (mean == 0) & [name in x.rates for x in found]
    shown, is_lost = np.where(is_bound, np.nan, mean), [x.diverged > 0 for x in found]
    look: dict[str, Any] = {"color": colour, "markersize": 4}
    style = "-" if label else "none"
    axes.plot(
        places, shown, marker=marker, linewidth=1, ls=style, label=literal(label) or "_", **look
    )
    axes.vlines(places, np.where(is_bound, np.nan, low), high, color=colour, linewidth=1)
    axes.plot(places, np.where(is_lost, shown, np.nan), marker, mfc="white", **look)
    axes.plot(
        places,
        np.where(is_bound, high, np.nan),
        marker=r"$\downarrow$",
        ls="none",
        color=colour,
        markersize=9,
    )


def _dress(
    axes: Axes, name: str, title: str, findings: Sequence[Finding], places: Sequence[Any]
) -> None:
    means = np.array([x.metrics[name] for x in findings])
    is_rate, shown = all(name in x.rates for x in findings), means[np.isfinite(means)]
    if shown.size and (is_rate or _spans_decades(abs(shown) if np.iscomplexobj(shown) else shown)):
        axes.set_yscale("log")
    if all(map(_is_number, places)) and _spans_decades(places):
        axes.set_xscale("log")
    elif title == "trial":
        axes.tick_params("x", labelrotation=20)
    notes = ["bars: 95% intervals"]
    if is_rate and (means == 0).any():
        notes.append("↓: no error, so below this")
    if any(x.diverged for x in findings):
        notes.append("hollow: some runs diverged")
    if shown.size < means.size:
        notes.append(f"{means.size - shown.size} not finite, and left out")
    rows = ["; ".join(notes[at : at + 2]) for at in range(0, len(notes), 2)]
    below = "\n".join([literal(title), *rows]) + unjudged(findings)
    what = "rate" if is_rate else "|mean|" if np.iscomplexobj(means) else "mean"
    dress(axes, name, below, what)


def _spans_decades(values: Any) -> bool:
    return bool(min(values) > 0 and max(values) > _DECADES * min(values))
