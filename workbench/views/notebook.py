"""Graphs, results, schedules and estimates as HTML, for Jupyter."""

from __future__ import annotations

from html import escape

from rlsflow.graphs import Block, Graph
from rlsflow.graphs.errors import RlsflowError
from rlsflow.scheduler.estimate.figures import Estimate
from rlsflow.scheduler.estimate.schedule import Schedule
from rlsflow.scheduler.run.result import Result
from rlsflow.views.diagram import draw
from rlsflow.views.hardware_plots import gantt
from rlsflow.views.plots import data_url, learning_curve


def html(shown: object) -> str | None:
    """None leaves the notebook with the plain text, as for a graph that is not finished."""
    try:
        if isinstance(shown, Graph | Block):
            return draw(shown).svg
    except RlsflowError:
        return None
    if isinstance(shown, Estimate):
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{escape(a)}</th><td {left}>{escape(b)}</td></tr>"
            for a, b in shown.rows()
        )
        return f"<table><caption>{escape(shown.name)}</caption>{''.join(rows)}</table>"
    if isinstance(shown, Schedule | Result):
        figure = (
            gantt(shown) if isinstance(shown, Schedule) else learning_curve(shown, "", shown.batch)
        )
        return f'<pre>{escape(repr(shown))}</pre><img alt="" width="720" src="{data_url(figure)}">'
    return None
