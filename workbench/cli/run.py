"""The commands `run` and `draw`."""

from __future__ import annotations

from typing import Any

import click

from rlsflow.cli import options as shared


@click.command()
@shared.design
@shared.inputs
@click.option("-o", "--out", metavar="FILE", help="Save the outputs.")
@click.option("--plot", metavar="FILE", help="Plot the learning curve (PNG, SVG or PDF).")
@click.option("--cycle-level", is_flag=True, help="Run the schedule cycle by cycle.")
@click.option("--pause", default=0.0, help="Cycle level: the source's chance to rest, each cycle.")
@click.option("--stall", default=0.0, help="Cycle level: the sink's chance to refuse, each cycle.")
@click.option("--vcd", metavar="FILE", help="Cycle level: write the waves.")
@shared.hardware
def run(graph: str, out: str | None, plot: str | None, cycle_level: bool, **options: Any) -> int:
    """Run a graph on signals from files."""
    from rlsflow.cli.resolve import graph_of, hardware_of, signals_of
    from rlsflow.cli.summary import summary
    from rlsflow.graphs.storage import checked_suffix
    from rlsflow.hwmodels.hardware import Hardware
    from rlsflow.scheduler.simulate import Traffic, simulate
    from rlsflow.signals.files import OUTPUT_FORMATS, write_signals

    if out:
        checked_suffix(out, OUTPUT_FORMATS)
    if plot:
        from rlsflow.views.plots import PLOT_FORMATS, learning_curve, save_figure

        checked_suffix(plot, PLOT_FORMATS)
    hardware = hardware_of(options)
    arithmetic: dict[str, Any] = {"number": hardware.number, "rotator": hardware.rotator}
    timed = {
        "hardware": hardware,
        "traffic": Traffic(options["pause"], options["stall"]),
        "vcd": options["vcd"],
    }
    if not cycle_level and list(timed.values()) != [Hardware(**arithmetic), Traffic(), None]:
        raise click.UsageError("the options for hardware need --cycle-level")
    signals = signals_of(options)
    design = graph_of(graph, options, signals)
    how = timed if cycle_level else arithmetic
    result = simulate(design, signals, outputs=options["outputs"], **how)
    if out:
        write_signals(out, result)
    if plot:
        target = {"d": signals["d"].ravel()} if "d" in signals else {}
        save_figure(learning_curve({**target, **result}, design.name), plot)
    click.echo(summary(result, signals))
    for file in filter(None, (out, plot, options["vcd"])):
        click.echo(f"wrote {file}")
    return 1 if result.faults else 0


@click.command()
@shared.design
@click.option("-o", "--out", required=True, metavar="FILE", help="SVG, DOT, PNG or PDF.")
@click.option("--depth", type=int, default=1, help="Levels of blocks to open.  [default: 1]")
@click.option("--block", default="", metavar="PATH", help="Draw this block alone.")
@click.option("--no-fold", is_flag=True, help="Draw every block of a long repeat.")
def draw(graph: str, out: str, depth: int, block: str, no_fold: bool, **options: Any) -> None:
    """Draw a graph's block diagram."""
    from rlsflow.cli.resolve import graph_of
    from rlsflow.views import diagram

    design = graph_of(graph, options)
    diagram.draw(
        design, out, depth=depth, block=block, fold=not no_fold, outputs=options["outputs"]
    )
    click.echo(f"wrote {out}")
