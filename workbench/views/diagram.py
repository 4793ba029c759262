"""`draw`: the block diagram of a graph."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.limits import whole
from rlsflow.graphs.storage import PathLike, checked_suffix
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Format, Formats, as_formats
from rlsflow.scheduler.estimate.scheduling import schedule
from rlsflow.views.dot import FORMATS, Diagram
from rlsflow.views.drawing import Drawing
from rlsflow.views.outline import Outline, Survey
from rlsflow.views.overlay import Overlay


@collector_paused()
def draw(
    design: Design,
    path: PathLike | None = None,
    *,
    depth: int = 1,
    block: str = "",
    fold: bool = True,
    number: Format | Formats | None = None,
    hardware: Hardware | None = None,
    real: bool = False,
    outputs: Sequence[str] | None = None,
) -> Diagram:
    """Draw `design`, or the `block` at a path in it, with blocks opened down to `depth`.

    With a `path`, also write it as SVG, DOT, PNG or PDF. `fold` shortens long repeats.
    A `number` marks formats; `hardware` also marks pipeline registers and the critical loop.
    """
    if path is not None:
        checked_suffix(path, FORMATS)
    graph = as_graph(design, real=real, outputs=outputs)
    survey = Survey(graph, names(outputs))
    overlay = Overlay(survey, as_formats(hardware.number if hardware else number))
    if hardware:
        plan = schedule(graph, hardware, outputs=outputs)
        overlay.add_schedule(elaborate(graph, names(outputs), checks=False), plan)
    diagram = Drawing(Outline(survey, whole(depth, "depth"), block, fold), overlay).diagram
    if path is not None:
        diagram.save(path)
    return diagram
