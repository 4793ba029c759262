"""The commands about hardware."""

from __future__ import annotations

import json
from typing import Any

import click

from rlsflow.cli import options as shared
from rlsflow.cli.files import writes
from rlsflow.graphs.errors import plural

_MINUTE_OF_CYCLES = 10**8  # about what Verilator gets through, on a small design


@click.command()
@shared.design
@shared.hardware
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--gantt", metavar="FILE", help="Plot the schedule (PNG, SVG or PDF).")
@writes("gantt")
def estimate(graph: str, as_json: bool, gantt: str | None, **options: Any) -> None:
    """Schedule a graph, and print its throughput, latency and size."""
    from rlsflow.cli.resolve import graph_of, hardware_of
    from rlsflow.scheduler.estimate import figures as model

    figures = model.estimate(
        graph_of(graph, options), hardware_of(options), outputs=options["outputs"]
    )
    if gantt:
        from rlsflow.views import hardware_plots

        hardware_plots.gantt(figures.schedule, gantt)
    click.echo(json.dumps(figures.to_dict(), indent=2) if as_json else figures)


@click.command()
@click.argument("graphs", nargs=-1, required=True, metavar="GRAPH...")
@shared.parameters
@shared.arithmetic
@shared.build
@click.option("--words", type=shared.ListOf(int, "12,16,20"), help="Word lengths to try.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every point tried.")
@click.option("--plot", metavar="FILE", help="Plot the trade-off (PNG, SVG or PDF).")
@writes("plot")
def explore(graphs: tuple[str, ...], as_json: bool, plot: str | None, **options: Any) -> None:
    """Find the front of throughput against area, for one graph or several.

    It tries every folding and rotator; by default at 16 bits, 5 of them integer, on lfe5u-85f.
    """
    from rlsflow.cli.resolve import graph_of, hardware_of
    from rlsflow.cli.summary import status
    from rlsflow.studies import exploration

    if not options["formats"] and not options["float32"]:
        defaults = {"word": 16, "integer": 5}
        options |= {key: value for key, value in defaults.items() if options[key] is None}
    designs, hardware = [graph_of(x, options) for x in graphs], hardware_of(options)
    with status("exploring", logged=not as_json) as progress:
        found = exploration.explore(
            designs,
            hardware,
            words=options["words"] or (),
            outputs=options["outputs"],
            progress=progress,
        )
    if plot:
        from rlsflow.views.plots import save_figure

        save_figure(found.plot(), plot)
    click.echo(json.dumps(found.to_dict(), indent=2) if as_json else found)


@click.command()
@shared.design
@shared.hardware
@shared.inputs
@click.option("-o", "--out", required=True, metavar="DIR", help="The folder to write to.")
@click.option(
    "--samples", type=click.IntRange(1), help="In the bench.  [default: all of -i, or noise]"
)
@shared.seed
@shared.interface
@click.option("--check", is_flag=True, help="Run the test bench.")
@click.option(
    "--simulator", type=click.Choice(["icarus", "verilator"]), help="Check with this one."
)
@click.option("--synth", is_flag=True, help="Synthesise, and compare with the estimate.")
@click.option("--route", is_flag=True, help="Also place and route, for the clock (slow).")
@writes("weights")
def verilog(graph: str, out: str, check: bool, synth: bool, route: bool, **options: Any) -> int:
    """Write Verilog, or an AXI core, with a self-checking test bench."""
    from rlsflow.cli.inputs import check_streams, signals_and_rate
    from rlsflow.cli.resolve import design_of, graph_of, hardware_of
    from rlsflow.cli.results import save_weights
    from rlsflow.cli.summary import status
    from rlsflow.export import verilog as export
    from rlsflow.export.registers import to_connect
    from rlsflow.scheduler.run.timebase import Timebase, timebase_of
    from rlsflow.views.tables import text_table

    given = design_of(graph, options)
    (signals, rate), hardware = signals_and_rate(options, given), hardware_of(options)
    check_streams(signals, hardware.streams)
    marked, streamed, readback = (options[x] for x in ("controls", "streamed", "readback"))
    if is_axi := options["interface"] == "axi":
        options["controls"] = to_connect(given, marked, options["register"], streamed)
    design, bench = graph_of(graph, options, given, signals), dict(signals)
    save_weights(options, design, signals, rate, hardware)
    if bench and options["samples"] is not None:
        timebase = timebase_of(design)
        unit = min(timebase.strides.get(x, 1) for x in bench)  # they last as the fastest does
        ticks = -(-options["samples"] * timebase.port // unit) * unit
        bench = Timebase(timebase.strides).part(bench, 0, ticks, signals.batch)
    rtl = export.verilog(
        design,
        hardware,
        out,
        bench or None,
        samples=options["samples"],
        outputs=options["outputs"],
        seed=options["seed"],
        controls=marked or (),
        interface=options["interface"],
        registers=options["register"],
        streamed=streamed or (),
        readback=() if readback == ("none",) else readback,
    )
    period = plural(rtl.schedule.cycles_per_sample, "cycle")
    timing = f"{period} a sample, latency {rtl.schedule.latency_cycles}"
    click.echo(f"wrote {rtl.source} ({timing}), its bench and its vectors")
    if is_axi:
        core, header, sheet = (x.name for x in rtl.files[-3:])
        click.echo(f"with {core} for FuseSoC, the C header {header}, and the data sheet {sheet}")
    if check or options["simulator"]:
        if (cycles := rtl.samples * rtl.schedule.cycles_per_sample) > _MINUTE_OF_CYCLES:
            click.echo(
                f"checking {cycles:,.0f} cycles; for a shorter bench, give --samples", err=True
            )
        with status("simulating"):
            verdict = rtl.check(options["simulator"])
        click.echo(verdict.message)
        if not verdict.passed:
            return 1
    if synth or route:
        with status("synthesising"):
            found = rtl.synthesise(route)
        size = rtl.expected
        pairs = [(name.upper(), n, found.resources[name]) for name, n in size.resources.items()]
        if found.clock_mhz and size.clock_mhz:
            pairs.append(("MHz", round(size.clock_mhz), round(found.clock_mhz)))
        rows = [[name, a, b, f"{(a - b) / max(b, 1):+.0%}"] for name, a, b in pairs]
        click.echo(text_table([hardware.target.name, "estimate", "result", "error"], rows))
    return 0
