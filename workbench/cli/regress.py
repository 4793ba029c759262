"""The command `regress`."""

from __future__ import annotations

from typing import Any

import click

from rlsflow.cli import options as shared
from rlsflow.cli.files import writes


class _CheckByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        is_named = bool(args) and args[0] in (*self.commands, *ctx.help_option_names)
        return super().parse_args(ctx, args if is_named else ["check", *args])


@click.group(cls=_CheckByDefault)
def regress() -> None:
    """Record a design's results, or check records. `regress DIR` is `regress check DIR`."""


@regress.command()
@click.argument("folder", default=".", metavar="[DIR]")
@click.option("--update", is_flag=True, help="Accept what has changed, and store it.")
@click.option("--junit", metavar="FILE", help="Write JUnit XML.")
@click.option("--design", metavar="MODEL.py:NAME", help="Check this, not the records' own source.")
@writes("junit")
def check(folder: str, update: bool, junit: str | None, design: str | None) -> int:
    """Run a record, or every record under a folder, again. This imports the code that they name."""
    from rlsflow.graphs.notices import quietly
    from rlsflow.regression import checks

    with quietly():  # each note is printed under its record
        verdicts = checks.regress(folder, update=update, junit=junit, design=design)
    for verdict in verdicts:
        word = "updated" if verdict.updated else "ok" if verdict.passed else "FAILED"
        notes = [f"note: {x}" for x in verdict.notes]
        click.echo("\n    ".join([f"{word:<8}{verdict.path}", *verdict.differences, *notes]))
    failed = sum(not x.passed for x in verdicts)
    click.echo(f"{len(verdicts) - failed} passed, {failed} failed")
    return int(failed > 0)


@regress.command()
@shared.design
@shared.inputs
@shared.samples
@shared.hardware
@click.option("-o", "--out", required=True, metavar="FILE", help="Ends in .regress.json.")
@click.option("--float-tolerance", type=float, help="Of an output's peak.  [default: 1e-9]")
@click.option("--area-tolerance", default=0.05, show_default=True)
@click.option("--update", is_flag=True, help="Replace an existing record.")
@click.option("--strict", is_flag=True, help="Fail also if rlsflow itself moves cycles or area.")
@writes("weights")
def record(graph: str, out: str, update: bool, **options: Any) -> None:
    """Store a design, where it comes from, its signals, its hardware and what they give."""
    from rlsflow.cli.inputs import check_streams, signals_and_rate
    from rlsflow.cli.resolve import design_of, graph_of, hardware_of
    from rlsflow.cli.results import save_weights
    from rlsflow.graphs.graph import Design, roles_of
    from rlsflow.preparation.inputs import ports_of
    from rlsflow.regression import importing, records
    from rlsflow.scheduler.run.ports import completed

    design = design_of(graph, options)
    (signals, rate), hardware = signals_and_rate(options, design), hardware_of(options)
    check_streams(signals, hardware.streams)
    idle = {}
    file, _ = importing.file_and_variable(graph)
    source: Design | str = graph if file else design
    if options["controls"] or options["weights"] or options["complete_rows"]:
        traced = graph_of(graph, options, design, signals)
        idle = (
            roles_of(traced).idle if options["controls"] else {}
        )  # a record has those its signals name
        save_weights(options, traced, signals, rate, hardware)
        if traced.inputs.keys() - set(ports_of(design)):  # --complete-rows has added an input
            source = traced
    path = records.record(
        out,
        source,
        completed(signals.signals, idle, signals.batch) if signals else None,
        hardware,
        outputs=options["outputs"],
        tolerance=options["float_tolerance"],
        area_tolerance=options["area_tolerance"],
        update=update,
        strict=options["strict"],
        samples=options["samples"],
        seed=options["seed"],
    )
    click.echo(f"wrote {path}")
