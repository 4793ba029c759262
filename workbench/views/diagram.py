"""`draw`: the block diagram of a graph."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.graphs.arguments import names_wrong_arguments, of_type
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.limits import whole
from rlsflow.graphs.storage import PathLike, checked_suffix
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Format, Formats, as_formats
from rlsflow.scheduler.estimate.scheduling import schedule
from rlsflow.views.dot import FORMATS, Diagram
from rlsflow.views.drawing import diagram_of
from rlsflow.views.outline import Outline, Survey
from rlsflow.views.overlay import Overlay


@collector_paused()
@names_wrong_arguments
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
    controls: Sequence[str] = (),
    open: Sequence[str] = (),
) -> Diagram:
    """Draw the block diagram of a design, or of one block in it.

    The diagram has all that feeds an output or updates a state. With a test bench, a border
    stands round the device.

    Args:
        design: A graph or a block.
        path: A file to write as well, ending in `.svg`, `.dot`, `.gv`, `.png` or `.pdf`.
        depth: The levels of blocks to show. At 1 the outermost blocks are closed boxes, and at 2
            they are opened.
        block: The path of the block to look into, such as `"block1/stage1"`. Empty means the whole
            design.
        fold: Whether a crowded view shows a run of like blocks as one, marked "× n", and a long
            chain only its ends.
        number: The format or formats to mark on the diagram. With `hardware`, its own are marked
            instead.
        hardware: If given, the design is scheduled for it, and the pipeline registers and the
            critical loop are marked.
        real: Whether a bare block's ports are real rather than complex. A graph has its own types.
        outputs: The output ports or inner signals to draw as outputs. None means a graph's outputs,
            or those of a block that are not optional.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".
        open: The paths of blocks to open as well, such as `["eq", "eq/block2"]`. The blocks around
            each are opened too, and all others stay as `depth` has them.

    Returns:
        The diagram, which shows itself in a notebook.

    Raises:
        GraphError: The design has no such `block`, or none of a path in `open`.
        LimitError: The view would have more than 12,000 shapes.
        ToolError: PNG or PDF is asked for, and Graphviz's `dot` is not on the PATH.

    Examples:
        >>> import rlsflow as rf
        >>> diagram = rf.draw(rf.blocks.MultichannelLattice((2, 1)), "lattice.dot", depth=2)
        >>> "stage1" in diagram.dot
        True
    """
    if path is not None:
        checked_suffix(path, FORMATS)
    of_type(names(open), "open", list[str])
    graph = as_graph(design, real=real, outputs=outputs, controls=controls)
    survey = Survey(graph, names(outputs))
    overlay = Overlay(survey, as_formats(hardware.number if hardware else number))
    if hardware:
        scheduled = schedule(graph, hardware, outputs=outputs)
        overlay.add_schedule(elaborate(graph, names(outputs), device=True), scheduled)
    diagram = diagram_of(Outline(survey, whole(depth, "depth"), block, fold, names(open)), overlay)
    if path is not None:
        diagram.save(path)
    return diagram
