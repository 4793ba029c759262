"""From a design and its hardware to a schedule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, Graph, as_graph, names
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import long_task, warn
from rlsflow.graphs.varying import varied
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.scheduler.compact.building import compact_design
from rlsflow.scheduler.compact.problem import compact_problem
from rlsflow.scheduler.estimate.choosing import candidates, chosen
from rlsflow.scheduler.estimate.foldings import (
    Sizer,
    in_registers,
)
from rlsflow.scheduler.estimate.multirate import at_several_rates
from rlsflow.scheduler.estimate.refusals import refusal
from rlsflow.scheduler.estimate.schedule import Schedule, as_schedule, face_of, footprint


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
    return schedule_graph(graph, names(outputs), hardware)


@long_task("scheduling")
def schedule_graph(
    graph: Graph, outputs: Sequence[str], hardware: Hardware, size_of: Sizer = footprint
) -> Schedule:
    """The same for a graph. Where the units are open, `size_of` judges a choice."""

    def netlist_with(parameters: Mapping[str, object]) -> Netlist:
        return elaborate(
            varied(graph, parameters), outputs, device=True, formatted=hardware.formatted
        )

    netlist = elaborate(graph, outputs, device=True, formatted=hardware.formatted)
    if netlist.strides:
        scheduled: Schedule = at_several_rates(netlist, hardware, size_of)
    elif hardware.device is not None and hardware.units is None:
        found = candidates(netlist, hardware, size_of)
        if not (best := chosen(found, hardware)):
            raise refusal(found, hardware, netlist_with, size_of)
        scheduled = best[0]
    elif hardware.memory == "ram":
        scheduled = as_schedule(compact_design(compact_problem(netlist, hardware)))
    else:
        scheduled = in_registers(netlist, hardware)
    for message in face_of(scheduled).program.warnings:
        warn(message)
    return scheduled
