"""Plots. They use matplotlib's objects, not pyplot, so they leave a user's figures alone."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rlsflow.graphs.storage import PathLike, checked_suffix, replacing

PLOT_FORMATS = (".png", ".svg", ".pdf")
_POINTS = 2000


def literal(name: str) -> str:
    """Text that matplotlib neither typesets as mathematics nor hides from a legend."""
    return name.replace("$", r"\$").replace("_", "\u200b_", name.startswith("_"))


def new_axes(title: str, x: str, y: str, size: tuple[float, float] = (8, 4)) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    dress(axes, title, x, y)
    return figure, axes


def dress(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set(title=literal(title), xlabel=x, ylabel=y)
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def save_figure(figure: Figure, path: PathLike) -> None:
    checked_suffix(path, PLOT_FORMATS)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def learning_curve(signals: Mapping[str, NDArray[Any]], title: str, batch: bool = False) -> Figure:
    """The power of each scalar signal in dB, over a sliding window and all runs.

    A shorter signal is taken to have a slower rate, and is drawn over the same time.
    """
    signals = {name: x if batch else x[None] for name, x in signals.items()}
    samples = max((x.shape[1] for x in signals.values()), default=0)
    window = max(samples // 100, 1)
    figure, axes = new_axes(title, "sample", f"power (dB), mean of {window} samples")
    for name, signal in signals.items():
        if signal.ndim == 2 and samples:
            spacing = samples / max(signal.shape[1], 1)  # above 1 for a signal at a slower rate
            own, stride = (max(int(x / spacing), 1) for x in (window, window * 100 // _POINTS))
            with np.errstate(all="ignore"):
                power = np.mean(np.abs(signal * 1.0) ** 2, axis=0)
                ends = np.arange(1, len(power) + 1, stride)
                means = [power[max(end - own, 0) : end].mean() for end in ends]
                axes.plot(
                    (ends - 1) * spacing, 10 * np.log10(means), label=literal(name), linewidth=1.2
                )
    if axes.lines:
        # The first posterior errors are near zero, and would squeeze all the rest.
        levels = [x[len(x) // 20 :] for x in (np.asarray(y.get_ydata()) for y in axes.lines)]
        low, high = axes.get_ylim()
        settled = min((x[np.isfinite(x)].min(initial=high) for x in levels), default=low)
        axes.set_ylim(max(low, settled - 6, high - 160), high)
        for order, line in enumerate(axes.lines):
            line.set_zorder(10 - order / 100)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
