"""The commands `study` and `sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rlsflow.cli import options as shared
from rlsflow.cli.files import check_results, writes

_PAPER = ("fig6", "fig7", "fig8", "table3", "rotators")
_where = shared.together(
    click.option("--workers", type=int, help="Threads to use.  [default: all cores]"),
    click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler."),
)


@click.command()
@click.argument("name", type=click.Choice(["paper", *_PAPER, "echo"]), default="paper")
@click.option("-o", "--out", default="rlsflow-study", metavar="DIR", show_default=True)
@click.option("--quick", is_flag=True, help="8 runs and two word lengths.")
@_where
def study(name: str, out: str, quick: bool, **settings: Any) -> None:
    """Redo the lattice paper's figures and table, or a part. Run it again to resume."""
    from rlsflow.cli.summary import status
    from rlsflow.studies.paper import Study

    for part in _PAPER if name == "paper" else [name]:
        with status(part) as progress:
            table = getattr(Study(Path(out), quick, {**settings, "progress": progress}), part)()
        click.echo(f"{part}\n{table}\n")
    click.echo(f"wrote plots, tables and data to {out}")


def _number(text: str) -> float:
    """A count, such as of taps, stays a whole number."""
    return int(text) if text.lstrip("-").isdecimal() else float(text)


@click.command()
@click.argument("graphs", nargs=-1, required=True, metavar="GRAPH...")
@shared.parameters
@click.option("--scenario", help="ar, ma, dfe20, dfe35, echo, or model.py:name.")
@click.option("--samples", type=int, help="In each run of a test bench, in place of a scenario.")
@click.option(
    "--metrics", type=shared.ListOf(str, "NAME,..."), help="Outputs to take the means of."
)
@click.option("--steady", type=int, help="The sample that means start at.  [default: half way]")
@click.option("--stop-at", type=int, help="End a trial at this count of its first metric.")
@click.option("--words", type=shared.ListOf(int, "12,16,20"), help="Word lengths; with --integer.")
@click.option("--integer", type=int, help="Their integer bits, with the sign.")
@shared.rounding
@click.option("--rotators", type=shared.ListOf(str, "newton,cordic"), default="exact")
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=X,Y",
    help="Values to try, of a real parameter, a function's argument, or BLOCK/PARAMETER.",
)
@click.option("--runs", default=50, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("-o", "--out", default="rlsflow-sweep", metavar="DIR", show_default=True)
@_where
def sweep(graphs: tuple[str, ...], scenario: str | None, out: str, **options: Any) -> None:
    """Monte Carlo runs over graphs, formats, rotators and parameters. Run it again to resume."""
    from rlsflow.blocks.catalogue import FILTERS
    from rlsflow.cli.resolve import scenario_of, sweepable_of
    from rlsflow.cli.summary import status
    from rlsflow.hwmodels.numbers.formats import Fixed
    from rlsflow.studies import sweeps
    from rlsflow.views.plots import save_figure

    if (options["words"] is None) != (options["integer"] is None):
        raise click.UsageError("--words and --integer go together")
    if options["controls"]:
        raise click.UsageError("in a sweep, a filter has the controls that the scenario gives it")
    check_results(table := Path(out, "sweep.json"), plot := Path(out, "sweep.png"))
    rounding = options["rounding"] or "nearest"
    numbers = [Fixed(x, options["integer"], rounding=rounding) for x in options["words"] or ()]
    if (scenario is None) == (options["samples"] is None):
        raise click.UsageError("give either --scenario, or for a test bench --samples")
    designs = [sweepable_of(x, options) for x in graphs]
    values = shared.ListOf(float if all(x in FILTERS for x in graphs) else _number, "0.9,0.99")
    parameters = {
        name: values.convert(x, None, None)
        for name, _, x in (item.partition("=") for item in options["vary"])
    }
    with status("sweeping") as progress:
        found = sweeps.sweep(
            designs,
            None if scenario is None else scenario_of(scenario),
            metrics=options["metrics"] or (),
            **{key: options[key] for key in ("samples", "steady", "stop_at")},
            parameters=parameters,
            numbers=[None, *numbers],
            output=next(iter(options["outputs"] or ()), None),
            cache=Path(out, "cache"),
            progress=progress,
            **{key: options[key] for key in ("rotators", "runs", "seed", "workers", "cluster")},
        )
    with writes():  # not around the runs, whose cache must outlast a failure
        found.save(table)
        save_figure(found.plot(), plot)
    click.echo(f"{found}\nwrote sweep.json and sweep.png to {out}")
