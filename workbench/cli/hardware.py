"""The commands about hardware."""

from __future__ import annotations

import json
from typing import Any

import click

from rlsflow.cli import options as shared


@click.command()
@shared.design
@shared.hardware
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def estimate(graph: str, as_json: bool, **options: Any) -> None:
    """Schedule a graph, and print its throughput, latency and size."""
    from rlsflow.cli.resolve import graph_of, hardware_of
    from rlsflow.scheduler import estimate as model

    figures = model.estimate(
        graph_of(graph, options), hardware_of(options), outputs=options["outputs"]
    )
    click.echo(json.dumps(figures.to_dict(), indent=2) if as_json else figures)
