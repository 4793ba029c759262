"""The command `run`."""

from __future__ import annotations

from typing import Any

import click

from rlsflow.cli import options as shared
from rlsflow.cli.files import writes


@click.command()
@shared.design
@shared.inputs
@shared.samples
@shared.runs
@click.option("-o", "--out", metavar="FILE", help="Save the outputs: NPZ, CSV, MAT or WAV.")
@click.option("--plot", metavar="FILE", help="Plot the learning curve (PNG, SVG or PDF).")
@click.option("--no-audit", is_flag=True, help="Never check a fast filter against an exact one.")
@click.option("--cycle-level", is_flag=True, help="Run the schedule cycle by cycle.")
@click.option("--pause", default=0.0, help="Cycle level: the source's chance to rest, each cycle.")
@click.option("--stall", default=0.0, help="Cycle level: the sink's chance to refuse, each cycle.")
@click.option("--vcd", metavar="FILE", help="Cycle level: write the waves.")
@shared.hardware
@writes("out", "weights", "plot", "vcd")
def run(graph: str, out: str | None, plot: str | None, **options: Any) -> int:
    """Run a graph on signals from files, or in its test bench."""
    from rlsflow.cli.inputs import signals_and_rate
    from rlsflow.cli.resolve import design_of, graph_of, hardware_of
    from rlsflow.cli.results import as_columns, curves, rate_of_outputs, simulated
    from rlsflow.cli.summary import summary, tell_hint
    from rlsflow.graphs.storage import checked_suffix
    from rlsflow.hwmodels.hardware import Hardware
    from rlsflow.scheduler.run.timed import Traffic
    from rlsflow.signals.writing import check_output, write_signals

    if plot:
        from rlsflow.views.plots import PLOT_FORMATS, save_figure

        checked_suffix(plot, PLOT_FORMATS)
    hardware, traffic = hardware_of(options), Traffic(options["pause"], options["stall"])
    untimed = Hardware(number=hardware.number, rotator=hardware.rotator), Traffic(), None
    if not options["cycle_level"] and (hardware, traffic, options["vcd"]) != untimed:
        raise click.UsageError("the options for hardware need --cycle-level")
    weights = options["weights"]
    files = out, weights, plot, options["vcd"]
    given = design_of(graph, options)
    signals, rate = signals_and_rate(options, given)
    if options["runs"] and (signals.batch or weights):
        raise click.UsageError("--runs goes with neither --weights nor several columns of d")
    if out:
        check_output(out, rate)
    design = graph_of(graph, options, given, signals)
    result, last = simulated(design, signals, hardware, traffic, options, bool(weights))
    if out:
        own = rate and rate_of_outputs(design, signals, result, rate)
        write_signals(out, as_columns(result, "d" if signals.batch else "run"), own)
    if weights:
        write_signals(weights, last, rate)
    if plot:
        save_figure(curves(design, result, signals), plot)
    click.echo(summary(design, result, signals))
    for file in filter(None, files):
        click.echo(f"wrote {file}")
    if signals and not options["runs"]:
        tell_hint(design, signals, result, hardware)
    return 1 if result.faults else 0
