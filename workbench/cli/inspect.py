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
    type=click.Choice(["netlist", "program", "schedule"]),
    default="netlist",
    show_default=True,
    help="Operations; with their formats and routines; or with their cycles and units.",
)
def inspect(graph: str, level: str, **options: Any) -> None:
    """Print a graph at one level of the compiler, and verify it there.

    The netlist and the program are those that `run` uses, and the schedule that of `estimate`.
    """
    from rlsflow.cli.resolve import graph_of, hardware_of
    from rlsflow.graphs.elaborate import elaborate
    from rlsflow.graphs.listing import netlist_listing
    from rlsflow.graphs.notices import warn
    from rlsflow.graphs.verify import verify_netlist
    from rlsflow.hwmodels.lowering.kernels import KernelOptions
    from rlsflow.hwmodels.lowering.listing import program_listing
    from rlsflow.hwmodels.lowering.lower import lower
    from rlsflow.hwmodels.lowering.verify import verify_program
    from rlsflow.hwmodels.numbers.formats import as_formats
    from rlsflow.hwmodels.settings import as_rotator
    from rlsflow.scheduler.compact.listing import storage_listing
    from rlsflow.scheduler.compact.schedule import CompactSchedule
    from rlsflow.scheduler.estimate.scheduling import schedule
    from rlsflow.scheduler.timing.listing import schedule_listing
    from rlsflow.scheduler.timing.verify import verify_tasks

    design, hardware = graph_of(graph, options), hardware_of(options)
    # Each is printed before it is verified, since a faulty one is most worth seeing.
    if level == "schedule":
        scheduled = schedule(design, hardware, outputs=options["outputs"])
        click.echo(schedule_listing(scheduled))
        if isinstance(scheduled, CompactSchedule):
            click.echo("\n" + storage_listing(scheduled))
        verify_tasks(scheduled.problem.graph)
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
