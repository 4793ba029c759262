"""From a design and its hardware to a schedule."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.notices import warn
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.scheduler.estimate.folding import chosen
from rlsflow.scheduler.timing.problem import pose
from rlsflow.scheduler.timing.schedule import Schedule
from rlsflow.scheduler.timing.solve import solve


def schedule(
    design: Design,
    hardware: Hardware | None = None,
    *,
    real: bool = False,
    outputs: Sequence[str] | None = None,
) -> Schedule:
    """The fastest validated schedule found on `hardware`. A bare block is complex unless `real`."""
    hardware = Hardware() if hardware is None else hardware
    if not isinstance(hardware, Hardware):
        raise ParameterError(f"expected a Hardware, not {hardware!r}")
    graph = as_graph(design, real=real, outputs=names(outputs))
    netlist = elaborate(graph, names(outputs), checks=False, formatted=hardware.formatted)
    is_open = hardware.device is not None and hardware.units is None
    scheduled = chosen(netlist, hardware) if is_open else solve(pose(netlist, hardware))
    for message in scheduled.problem.graph.program.warnings:
        warn(message)
    return scheduled
