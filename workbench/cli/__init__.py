"""The command line: arguments go in, and text, files and an exit status come out.

Start with `run.py`, a typical command. `options.py` declares the options that commands share,
`resolve.py` turns them into a design and its hardware, and `inputs.py` into signals. Commands
import what they need when they run, so that --help is quick.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from functools import cache

import click

from rlsflow import __version__
from rlsflow.cli import demo, hardware, inspect, regress, run, size, studies, views

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="rlsflow")
def rlsflow() -> None:
    """Simulate, size, schedule and draw RLS adaptive filters, all from one graph.

    GRAPH is a filter's name with its options (lattice --orders 6,3,2), a saved graph.json, or
    model.py:name. Exit status: 0 done, 1 a check failed, 2 bad input.
    """


for command in (
    demo.demo,
    run.run,
    views.draw,
    views.report,
    size.size,
    hardware.estimate,
    hardware.explore,
    hardware.verilog,
    inspect.inspect,
    studies.study,
    studies.sweep,
    regress.regress,
):
    rlsflow.add_command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    tell = cache(lambda message: click.echo(f"warning: {message}", err=True))  # each once
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning)
            warnings.filterwarnings("ignore", category=DeprecationWarning)  # between libraries
            warnings.showwarning = lambda message, *_, **__: tell(str(message))
            return int(rlsflow.main(arguments, "rlsflow", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except click.Abort:
        click.echo("interrupted", err=True)
        return INTERRUPTED
    except Exception as error:
        from rlsflow.graphs.errors import RlsflowError

        if not isinstance(error, RlsflowError | MemoryError):
            raise
        click.echo(f"error: {str(error) or 'out of memory'}", err=True)
        return BAD_INPUT
