"""The commands `draw` and `report`."""

from __future__ import annotations

from typing import Any

import click

from rlsflow.cli import options as shared
from rlsflow.cli.files import writes


@click.command()
@shared.design
@click.option("-o", "--out", required=True, metavar="FILE", help="SVG, DOT, PNG or PDF.")
@click.option("--depth", type=int, default=1, help="Levels of blocks to open.  [default: 1]")
@click.option("--block", default="", metavar="PATH", help="Draw this block alone.")
@click.option(
    "--open",
    "opened",
    type=shared.ListOf(str, "PATH,..."),
    multiple=True,
    help="Open these blocks too.",
)
@click.option("--no-fold", is_flag=True, help="Draw every block of a long repeat.")
@click.option("--timing", is_flag=True, help="Mark pipeline registers and the critical loop.")
@click.option("--datapath", is_flag=True, help="Draw the units and multiplexers instead.")
@shared.hardware
@writes("out")
def draw(graph: str, out: str, timing: bool, datapath: bool, **options: Any) -> None:
    """Draw a graph's block diagram, or its datapath."""
    from rlsflow.cli.resolve import graph_of, hardware_of
    from rlsflow.scheduler.estimate.scheduling import schedule
    from rlsflow.views import diagram
    from rlsflow.views.datapath import draw_datapath

    design, hardware = graph_of(graph, options), hardware_of(options)
    if datapath:
        draw_datapath(schedule(design, hardware, outputs=options["outputs"]), out)
    else:
        is_timed = timing or any(options[x] is not None for x in ("units", "latency", "device"))
        overlay: dict[str, Any] = (
            {"hardware": hardware} if is_timed else {"number": hardware.number}
        )
        view = {key: options[key] for key in ("depth", "block", "outputs")}
        view["open"] = [path for paths in options["opened"] for path in paths]
        diagram.draw(design, out, fold=not options["no_fold"], **view, **overlay)
    click.echo(f"wrote {out}")


@click.command()
@shared.design
@shared.inputs
@shared.samples
@shared.hardware
@click.option("-o", "--out", default="report.html", metavar="FILE", show_default=True)
@writes("out", "weights")
def report(graph: str, out: str, **options: Any) -> None:
    """Write one HTML page: diagram, learning curve, ranges, schedule and resources."""
    from rlsflow.cli.inputs import signals_and_rate
    from rlsflow.cli.resolve import design_of, graph_of, hardware_of
    from rlsflow.cli.results import save_weights
    from rlsflow.graphs.notices import warn
    from rlsflow.views import report as page

    given = design_of(graph, options)
    signals, rate = signals_and_rate(options, given)
    shown = {port: x[0] if signals.batch else x for port, x in signals.items()}
    if signals.batch:
        warn(f"a report shows one run: that on the first of the {signals._runs} columns of d")
    design, hardware = graph_of(graph, options, given, signals), hardware_of(options)
    save_weights(options, design, signals, rate, hardware)
    page.report(
        design,
        out,
        shown or None,
        hardware,
        **{x: options[x] for x in ("outputs", "samples", "seed")},
    )
    click.echo(f"wrote {out}")
