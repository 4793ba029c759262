"""`report`: one HTML file, for use offline, with all that is known about a design."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2

from rlsflow import __version__
from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import Design, Graph, as_graph, errors_among, names, roles_of
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.roles import DESIRED
from rlsflow.graphs.storage import PathLike, checked_suffix, write_text
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Fixed, Formats, as_formats
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.scheduler.binding.binding import TOP_LEVEL
from rlsflow.scheduler.estimate.bottleneck import in_words
from rlsflow.scheduler.estimate.figures import estimate
from rlsflow.scheduler.estimate.schedule import Schedule, face_of
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import graph_for
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.views.datapath import draw_datapath
from rlsflow.views.dot import has_dot
from rlsflow.views.drawing import diagram_of
from rlsflow.views.hardware_plots import gantt
from rlsflow.views.outline import Outline, Survey
from rlsflow.views.overlay import Overlay
from rlsflow.views.plots import data_url, learning_curve

_MOST_DIAGRAMS, _MOST_WITHOUT_DOT = 150, 30
_MOST_SHAPES = 600


@names_wrong_arguments
def report(
    design: Design,
    path: PathLike,
    signals: Signals | None = None,
    hardware: Hardware | None = None,
    *,
    real: bool = False,
    outputs: Sequence[str] | None = None,
    controls: Sequence[str] = (),
    samples: int | None = None,
    seed: int = 0,
) -> None:
    """Write one HTML page about a design, which needs no network to be read.

    It has the diagram, in which a click opens a block, the Gantt chart, the datapath and the
    estimate. With `signals` or `samples` it also has learning curves, ranges and overflows. All
    but the diagram and the curves are of the device alone.

    Args:
        design: A graph or a block.
        path: The file to write, ending in `.html` or `.htm`.
        signals: One run to simulate: an array for each input port, with samples in rows.
        hardware: The arithmetic and the units. None means `Hardware()`: float64, with a unit for
            each operation.
        real: Whether a bare block's ports are real rather than complex. With `signals`, they
            decide.
        outputs: The output ports or inner signals to compute. None means a graph's outputs, or
            those of a block that are not optional.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".
        samples: How many samples of a test bench to simulate, if there are no signals to say so.
        seed: A whole number, from 0 up, that picks a test bench's noise.

    Examples:
        >>> import rlsflow as rf
        >>> from pathlib import Path
        >>> rf.report(rf.blocks.Fir([1, 0.5]), "fir.html", real=True)
        >>> "<svg" in Path("fir.html").read_text("utf-8")
        True
    """
    checked_suffix(path, (".html", ".htm"))
    hardware, wanted = hardware or Hardware(), names(outputs)
    arrays = as_arrays({} if signals is None else signals)
    graph = (
        graph_for(design, arrays, False, wanted, controls)
        if arrays
        else as_graph(design, real=real, outputs=wanted, controls=controls)
    )
    figures, formats = estimate(graph, hardware, outputs=wanted), as_formats(hardware.number)
    page: dict[str, Any] = {
        "version": __version__,
        "figures": figures,
        "speed": in_words(figures.samples_per_second or 0),
        "arithmetic": f"{formats}; {as_rotator(hardware.rotator).name} rotator",
        "diagrams": _diagrams(graph, wanted, formats, figures.schedule),
        "datapath": draw_datapath(figures.schedule).svg,
        "gantt": data_url(gantt(figures.schedule)),
    }
    if graph.structure().has_testbench:
        program = face_of(figures.schedule).program
        page["border"] = [
            (name, way, program.values[x].type, program.values[x].format)
            for way, ports in (("enters", program.inputs), ("leaves", program.outputs))
            for name, x in ports.items()
        ]
    if arrays or samples is not None:
        started = partial(Simulator, graph, outputs=wanted, seed=seed)
        with quietly():
            bit_true = started(number=formats, rotator=hardware.rotator, ranges=True)
            run = bit_true.run(arrays, samples=samples)
        d = roles_of(graph).first(DESIRED)
        curves = {d: arrays[d].ravel()} if d in arrays else {}
        curves |= run.outputs
        if isinstance(formats.default, Fixed):
            with quietly():
                exact = started(audit=False).run(arrays, samples=samples)
            name = [*errors_among(graph, exact), *exact][0]
            curves[f"{name}, float64"] = exact[name]
        page |= {
            "curve": data_url(learning_curve(curves, graph.name)),
            "run": run,
            "ranges": _ranges(run, formats),
        }
    template = files("rlsflow.views").joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    write_text(path, environment.from_string(template).render(page))


def _diagrams(
    graph: Graph, outputs: Sequence[str], formats: Formats, scheduled: Schedule
) -> list[dict[str, Any]]:
    """One for each block, the outermost first, as far as a page can bear."""
    survey = Survey(graph, outputs)
    overlay = Overlay(survey, formats)
    overlay.add_schedule(elaborate(graph, outputs, device=True), scheduled)
    most = _MOST_DIAGRAMS if has_dot() else _MOST_WITHOUT_DOT
    outlines: dict[str, tuple[Outline, int | None]] = {}
    pending: deque[tuple[str, int | None]] = deque([("", None)])
    while pending and len(outlines) < most:
        path, parent = pending.popleft()
        outline = Outline(survey, 1, path)
        if parent is None or len(outline.nodes) <= _MOST_SHAPES:
            inner = dict.fromkeys(box.instances[0].path for box in outline.boxes.values())
            pending += [(x, len(outlines)) for x in inner]
            outlines[path] = outline, parent
    pages = {path: f"opens page-{number}" for number, path in enumerate(outlines)}
    return [
        {
            "name": outline.root.name,
            "parent": parent,
            "svg": diagram_of(outline, overlay, pages).svg,
        }
        for outline, parent in outlines.values()
    ]


def _ranges(run: Result, formats: Formats) -> list[dict[str, Any]]:
    """By block: the signal with the largest value, and the events in all of its signals."""
    labels = {**run.ranges, **run.overflows, **run.divisions_by_zero}
    depth = 1 + (len({x.split("/")[0] for x in labels if "/" in x}) == 1)
    rows: dict[str, dict[str, Any]] = {}
    for label in labels:
        parts = label.split("/")
        block = "/".join(parts[: min(depth, len(parts) - 1)]) or TOP_LEVEL
        row = rows.setdefault(block, {"block": block, "peak": -1.0, "overflows": 0, "divisions": 0})
        row["overflows"] += run.overflows.get(label, 0)
        row["divisions"] += run.divisions_by_zero.get(label, 0)
        lo, hi = run.ranges.get(label, (0, 0))
        if (peak := max(-lo, hi)) > row["peak"]:
            format = formats.at(label)
            used = peak / -format.extremes[0] if isinstance(format, Fixed) else None
            row |= {
                "peak": peak,
                "signal": label,
                "lo": lo,
                "hi": hi,
                "format": format,
                "used": used,
            }
    return list(rows.values())
