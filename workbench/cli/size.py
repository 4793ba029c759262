"""The command `size`."""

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
@click.option(
    "--check",
    multiple=True,
    metavar="PORT=FILE[:SELECT]",
    help="Signals for the check.  [default: the last third]",
)
@click.option(
    "--tolerance", "loss", default=0.5, show_default=True, help="dB of MSE over floating point."
)
@click.option("--snr", type=float, help="dB of the output over its quantisation error, at least.")
@click.option("--error", metavar="NAME", help="The output to measure.  [default: the first error]")
@click.option("--metric", metavar="NAME", help="Keep this output's mean instead: an error rate.")
@click.option("--factor", type=float, help="How far that mean may move.  [default: 1.5]")
@click.option(
    "--skip", default=0.5, show_default=True, help="Share of the run left out of the MSE."
)
@click.option("--margin", default=1.5, show_default=True, help="Headroom over the largest value.")
@click.option("--max-word", default=32, show_default=True, help="The longest word to try.")
@click.option("--uniform", is_flag=True, help="One format for all, as shared units need.")
@shared.rounding
@shared.rotator
@click.option("-o", "--out", metavar="FILE", help="Save the formats, for --formats.")
@writes("out", "weights")
def size(graph: str, loss: float, error: str | None, out: str | None, **options: Any) -> int:
    """Find the word lengths that a graph needs on your signals, or in its test bench."""
    from rlsflow.cli.inputs import signals_and_rate
    from rlsflow.cli.resolve import design_of, graph_of, rotator_of
    from rlsflow.cli.results import save_weights
    from rlsflow.cli.several import size_for_all
    from rlsflow.cli.summary import status
    from rlsflow.graphs.errors import DataError, SizingError
    from rlsflow.graphs.storage import checked_suffix
    from rlsflow.hwmodels.hardware import Hardware
    from rlsflow.studies import sizing

    if out:
        checked_suffix(out, (".json",))
    given = design_of(graph, options)
    signals, rate = signals_and_rate(options, given)
    check = None
    if options["check"]:  # with the delays that auto chose for -i
        check, _ = signals_and_rate(options | {"delay": signals.delay}, given, "check")
        if (check.batch, check._runs) != (signals.batch, signals._runs):
            raise DataError("--check needs as many columns of d as -i has")
    design = graph_of(graph, options, given, signals)
    settings = {key: options[key] for key in ("skip", "margin", "max_word", "uniform", "snr")}
    bench = {key: options[key] for key in ("samples", "seed", "runs", "metric", "factor")}
    if not signals.batch:
        settings |= bench
    elif any(bench.values()):
        raise click.UsageError("the options for a test bench take one column of d")
    search = size_for_all if signals.batch else sizing.size
    try:
        with status("sizing") as progress:
            found = search(
                design,
                signals,
                loss,
                check=check,
                rotator=rotator_of(options),
                output=error,
                rounding=options["rounding"] or "nearest",
                progress=progress,
                **settings,
            )
    except SizingError as failure:
        click.echo(failure, err=True)
        return 1
    click.echo(found)
    save_weights(options, design, signals, rate, Hardware())
    if out:
        found.save(out)
        click.echo(f"wrote {out}")
    return 0
