"""From a design and its hardware to a schedule."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.notices import long_task, say, warn
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.scheduler.compact.building import build, finished
from rlsflow.scheduler.compact.posing import pose_compact
from rlsflow.scheduler.estimate.choosing import chosen
from rlsflow.scheduler.timing.problem import pose
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.solve import solve


@long_task("scheduling")
@names_wrong_arguments
def schedule(
    design: Design,
    hardware: Hardware | None = None,
    *,
    real: bool = False,
    outputs: Sequence[str] | None = None,
    controls: Sequence[str] = (),
) -> Schedule:
    """Schedule a design on given hardware, and verify the schedule.

    On given units it is the fastest that the search finds; `lower_bound` says how near the best.
    With a device and no units, they are chosen first: see `rate` in `Hardware`. A search that
    takes long says on stderr how it is going.

    Args:
        design: A graph or a block.
        hardware: The units and their timing; by default unlimited, with 12 cycles for G and 4 for
            R.
        real: Whether a bare block is for real data, not complex.
        outputs: The ports, or paths of inner signals, to build; by default the design's outputs.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".

    Returns:
        The Schedule.

    Examples:
        >>> import rlsflow as rf
        >>> found = rf.schedule(rf.blocks.QrRls(4), rf.Hardware(units={"G": 1, "R": 1}))
        >>> found.cycles_per_sample, found.units["R"]
        (12, 1)
    """
    hardware = Hardware() if hardware is None else hardware
    if not isinstance(hardware, Hardware):
        raise ParameterError(f"expected a Hardware, not {hardware!r}")
    graph = as_graph(design, real=real, outputs=names(outputs), controls=controls)
    netlist = elaborate(graph, names(outputs), device=True, formatted=hardware.formatted)
    is_open = hardware.device is not None and hardware.units is None
    if is_open:
        scheduled = chosen(netlist, hardware, lambda what: say(f"trying {what}"))
    elif hardware.memory == "ram":
        scheduled = build(pose_compact(netlist, hardware))
    else:
        scheduled = solve(pose(netlist, hardware))
    say("finding the critical loop")
    scheduled = finished(scheduled)
    for message in scheduled.problem.graph.program.warnings:
        warn(message)
    return scheduled
