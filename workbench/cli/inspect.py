"""The command that prints a graph as the compiler sees it."""

from __future__ import annotations

from typing import Any

import click

from rlsflow.cli import options as shared


@click.command()
@shared.design
@shared.hardware
@click.option(
    "--level",
    type=click.Choice(["netlist", "program", "schedule", "hardware"]),
    default="netlist",
    show_default=True,
    help="Operations; with their formats and routines; with their cycles; or the components.",
)
@click.option(
    "--interface",
    type=click.Choice(["plain", "axi"]),
    default="plain",
    show_default=True,
    help="The ports of the hardware.",
)
def inspect(graph: str, level: str, interface: str, **options: Any) -> None:
    """Print a graph at one level of the compiler, and verify it there.

    The netlist and the program are those that `run` uses, the schedule is that of `estimate`, and
    the hardware is what `verilog` prints.
    """
    from rlsflow.cli.resolve import graph_of, hardware_of
    from rlsflow.export.verilog import CoreRequest, planned, refuse_unbuilt
    from rlsflow.graphs.elaborate import elaborate
    from rlsflow.graphs.graph import names
    from rlsflow.graphs.listing import netlist_listing
    from rlsflow.graphs.notices import warn
    from rlsflow.graphs.verify import verify_netlist
    from rlsflow.hwmodels.lowering.kernels import KernelOptions
    from rlsflow.hwmodels.lowering.listing import program_listing
    from rlsflow.hwmodels.lowering.lower import lower
    from rlsflow.hwmodels.lowering.verify import verify_program
    from rlsflow.hwmodels.numbers.formats import as_formats
    from rlsflow.hwmodels.rtl.listing import module_listing, verify_module
    from rlsflow.hwmodels.settings import as_rotator
    from rlsflow.scheduler.binding.listing import schedule_listing
    from rlsflow.scheduler.binding.rtl import components_of
    from rlsflow.scheduler.binding.verify import verify_tasks
    from rlsflow.scheduler.estimate.schedule import design_of

    design, hardware = graph_of(graph, options), hardware_of(options)
    # Each is printed before it is verified, since a faulty one is most worth seeing.
    if level in ("schedule", "hardware"):
        if level == "hardware" or interface == "axi":
            refuse_unbuilt(hardware)
        core = CoreRequest(names(options["controls"]), {}, (), None) if interface == "axi" else None
        scheduled, layout, _ = planned(design, hardware, names(options["outputs"]), core)
        if level == "schedule":
            click.echo(schedule_listing(design_of(scheduled)))
            for part in scheduled.parts:
                verify_tasks(part.problem.graph)
        else:
            click.echo(module_listing(module := components_of(design_of(scheduled), layout)))
            verify_module(module)
        return
    netlist = elaborate(design, options["outputs"], formatted=hardware.formatted)
    if level == "netlist":
        click.echo(netlist_listing(netlist))
        verify_netlist(netlist)
        return
    program = lower(
        netlist, as_formats(hardware.number), KernelOptions(as_rotator(hardware.rotator))
    )
    for message in program.warnings:
        warn(message)
    click.echo(program_listing(program))
    verify_program(program)
