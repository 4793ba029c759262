"""The Gantt chart of a schedule, and the trade-off of throughput against area."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.storage import PathLike
from rlsflow.scheduler.estimate.loads import rate_of
from rlsflow.scheduler.estimate.schedule import MultirateSchedule, Schedule, binding_of, face_of
from rlsflow.scheduler.tasks.graph import DELAY
from rlsflow.views.plots import dress, literal, new_axes, save_figure

_COLOURS = {
    "G": "#d55e00",
    "R": "#0072b2",
    "C": "#009e73",
    "A": "#e69f00",
    "M": "#cc79a7",
    "D": "#56b4e9",
    "Q": "#7b3294",
    "logic": "#888888",
    "read": "#222222",
    "write": "#c9b400",
    "part": "#4f6d8f",
}
_MOST_ROWS = 36
_FINEST = 400  # bars are joined across gaps of under the chart's width over this
_CLOSE_UP = 80  # cycles
_LONGEST_NAME = 34
_Bars = dict[str, dict[str, set[tuple[float, float]]]]


class _Chart(NamedTuple):
    """A panel. One that follows a sample marks the cycle in which that `leaves`."""

    rows: _Bars
    title: str
    limits: tuple[int, int | None]
    leaves: int | None = None


@names_wrong_arguments
def gantt(schedule: Schedule, path: PathLike | None = None) -> Figure:
    """Plot a schedule as a Gantt chart, in clock cycles.

    The first panel follows one sample through the outermost blocks. If units are shared, a second
    shows when each is taken during one period. Colours are the kinds of unit. It
    also shows when each RAM is read and written. In a long period, gaps too narrow to see are
    closed, and a third panel gives a close-up. A unit's label says how busy it really is.

    With several rates, the first panel shows when each part is taken, and each part's own follow.

    Args:
        schedule: What `schedule` returned, or the `schedule` of an estimate.
        path: A file to write as well, ending in `.png`, `.svg` or `.pdf`.

    Returns:
        A matplotlib figure. It is not made through pyplot, so it opens no window.

    Examples:
        >>> import rlsflow as rf
        >>> scheduled = rf.schedule(rf.blocks.QrRls(3), rf.Hardware(units={"G": 1, "R": 1}))
        >>> len(rf.gantt(scheduled).axes)
        2
    """
    if isinstance(schedule, MultirateSchedule):
        charts = [_overview(schedule)]
        for number, (part, stride) in enumerate(zip(schedule.parts, schedule.strides, strict=True)):
            if part.units:
                charts += _charts(part, f"Part {number + 1}, rate {rate_of(schedule, stride)}")[:2]
    else:
        charts = _charts(schedule, face_of(schedule).program.name)
    heights = [1.1 + 0.24 * min(len(x.rows), _MOST_ROWS) for x in charts]
    figure = Figure(figsize=(9, sum(heights) + 0.3), layout="constrained")
    panels = figure.subplots(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (rows, title, limits, leaves) in zip(panels, charts, strict=True):
        _bars(axes, rows, title, "cycle of the period" if leaves is None else "cycle")
        axes.set_xlim(*limits)
        if leaves is not None:
            axes.axvline(leaves, color="black", linewidth=0.8, linestyle="--")
    kinds = [kind for kind in _COLOURS if any(kind in y for x in charts for y in x.rows.values())]
    if kinds:
        figure.legend(
            handles=[Patch(color=_COLOURS[x], label=x) for x in kinds],
            loc="outside right upper",
            frameon=False,
        )
    if path is not None:
        save_figure(figure, path)
    return figure


def _overview(schedule: MultirateSchedule) -> _Chart:
    """When each part is taken by a sample, at the latest, over one period of the slowest."""
    system, latency, slowest = schedule.system, schedule.latency_cycles, max(schedule.strides)
    face = system.interface
    rows: _Bars = {}
    for number, (part, stride) in enumerate(zip(schedule.parts, schedule.strides, strict=True)):
        count, start, cycles = slowest // stride, system.start(number), part.cycles_per_sample
        if count > _FINEST:  # too many to tell apart
            bars = {(float(start), float((count - 1) * face.cycles_of(stride) + cycles))}
        else:
            frames = (face.frame_of(x, stride) for x in range(count))
            bars = {(start + x * face.period, cycles - 0.15) for x in frames}
        load = cycles / system.budget(stride)
        rows[f"part {number + 1}, rate {rate_of(schedule, stride)}, {load:.0%}"] = {"part": bars}
    period = face.cycles_of(slowest)
    title = f"{face.program.name}: {period:,g} cycles; its fastest outputs leave at cycle {latency}"
    end = max(int(sum(x)) + 1 for kinds in rows.values() for x in kinds["part"])
    return _Chart(rows, title, (0, max(end, int(period), latency + 1)), latency)


def _charts(schedule: Schedule, name: str) -> list[_Chart]:
    """Those of one rate: a sample, the shared units, and a close-up of those."""
    tasks, period = schedule.problem.graph.tasks, schedule.cycles_per_sample
    by_block: _Bars = defaultdict(lambda: defaultdict(set))
    by_unit: _Bars = defaultdict(lambda: defaultdict(set))
    for index in sorted(range(len(tasks)), key=schedule.starts.__getitem__):
        task, start, timing = tasks[index], schedule.starts[index], schedule.problem.timings[index]
        if task.kind != DELAY and max(timing.outputs):
            by_block[schedule.top_block(index)][task.kind].add((start, max(timing.outputs)))
    for (kind, number), users in sorted(schedule.tasks_by_unit.items()):
        interval = schedule.problem.timings[users[0]].interval
        if len(users) > 1:
            row = f"{kind}{number}, {len(users) * interval / period:.0%}"
            by_unit[row][kind] = {(schedule.starts[x] % period, interval - 0.15) for x in users}
    design = binding_of(schedule)
    for title, ram in zip(design.storage.ram_names, design.storage.rams, strict=True):
        holds = design.contents(ram.holds)[0]
        row = f"{title}: {'…' if len(holds) > _LONGEST_NAME else ''}{holds[-_LONGEST_NAME:]}"
        for way, accesses in (("read", ram.reads), ("write", ram.writes)):
            by_unit[row][way] = {(x.cycle % period, 0.85) for x in accesses}
    latency = schedule.latency_cycles
    title = f"{name}: one sample; its outputs leave at cycle {latency}"
    charts = [_Chart(by_block, title, (0, None), latency)]
    if by_unit:
        charts.append(_Chart(by_unit, f"Shared units: one period of {period} cycles", (0, period)))
    if by_unit and period > _FINEST:
        first, last = period // 2, period // 2 + _CLOSE_UP
        near = {
            row: {
                kind: {x for x in bars if first < sum(x) and x[0] < last}
                for kind, bars in kinds.items()
            }
            for row, kinds in by_unit.items()
        }
        busy = {row: kinds for row, kinds in near.items() if any(kinds.values())}
        charts += [_Chart(busy, "The same, close up", (first, last))] if busy else []
    return charts


def _bars(
    axes: Axes, rows: Mapping[str, Mapping[str, set[tuple[float, float]]]], title: str, x: str
) -> None:
    ends = [sum(x) for kinds in rows.values() for bars in kinds.values() for x in bars] or [0]
    finest = (max(ends) - min(ends)) // _FINEST
    for row, kinds in enumerate(rows.values()):
        height = 0.8 / len(kinds)
        for lane, (kind, bars) in enumerate(sorted(kinds.items())):
            place = row - 0.4 + lane * height, height
            edge = _COLOURS[kind] if finest or len(rows) > _MOST_ROWS else "white"
            axes.broken_barh(
                _joined(bars, finest),
                place,
                facecolor=_COLOURS[kind],
                edgecolor=edge,
                linewidth=0.3,
            )
    shown = range(0, len(rows), -(-len(rows) // _MOST_ROWS) or 1)
    axes.set_yticks(shown, [literal(list(rows)[i]) for i in shown], fontsize=9)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    dress(axes, title, x, "")


def _joined(bars: set[tuple[float, float]], gap: float) -> list[tuple[float, float]]:
    """Bars (start, length) in order, made one wherever less than `gap` lies between them."""
    found: list[tuple[float, float]] = []
    for start, length in sorted(bars):
        if gap and found and start - sum(found[-1]) < gap:
            found[-1] = found[-1][0], max(found[-1][1], start + length - found[-1][0])
        else:
            found.append((start, length))
    return found


def trade_off(device: str, series: Mapping[str, Sequence[tuple[float, float, bool]]]) -> Figure:
    """A line for each series of points (share of `device`, samples a second, is on the front)."""
    figure, axes = new_axes(
        f"Throughput against area on {device}; filled marks are on the front",
        "share of the scarcest resource (%)",
        "million samples a second",
        (9, 5),
    )
    areas, rates, _ = zip(*(x for points in series.values() for x in points), strict=True)
    for (name, points), marker in zip(sorted(series.items()), cycle("osD^v")):
        xs, ys = [100 * area for area, _, _ in points], [rate / 1e6 for _, rate, _ in points]
        best = [i for i, (_, _, is_best) in enumerate(points) if is_best]
        (line,) = axes.plot(xs, ys, marker=marker, mfc="white", linewidth=0.8, label=literal(name))
        axes.plot([xs[i] for i in best], [ys[i] for i in best], marker, color=line.get_color())
    axes.axvline(100, color="black", linewidth=0.8, linestyle="--", label="the whole device")
    axes.set(xscale="log", yscale="log")
    axes.set_xlim(left=50 * min(areas) or None)
    axes.set_ylim(0.5 * min(rates) / 1e6, 2 * max(rates) / 1e6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure
