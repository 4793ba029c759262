"""Warnings and word of progress to the user, and a way to do without them."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from rlsflow.graphs.errors import RlsflowWarning
from rlsflow.graphs.nodes import caller

_quiet = ContextVar("quiet", default=False)
_said: ContextVar[list[str] | None] = ContextVar("said", default=None)
_PATIENCE = 8.0  # seconds


@contextmanager
def quietly() -> Iterator[None]:
    """No warnings, for searches in which poor runs are expected. It affects this thread alone."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def long_task(name: str) -> Iterator[None]:
    """Every few seconds, print on stderr the last thing said. So quick work prints nothing."""
    if _said.get() is not None or _quiet.get():  # an outer task reports already, or none may
        yield
        return
    said, done = [name], threading.Event()

    def report() -> None:
        beats = 1
        while not done.wait(_PATIENCE):
            print(f"rlsflow, {beats * _PATIENCE:.0f} s: {said[-1]}", file=sys.stderr, flush=True)
            beats += 1

    token = _said.set(said)
    (reporter := threading.Thread(target=report, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        _said.reset(token)
        reporter.join()


def say(message: str) -> None:
    """What the long task in hand is doing now."""
    if (said := _said.get()) is not None:
        said[:] = [message]


def warn(message: str) -> None:
    """Warn at the user's own line."""
    if _quiet.get():
        return
    file, line = caller() or ("rlsflow", 0)
    warnings.warn_explicit(message, RlsflowWarning, file, line, Path(file).stem)


def remark(message: str) -> None:
    """Warn, but carry on even where warnings are errors."""
    try:
        warn(message)
    except RlsflowWarning as warning:
        warnings.showwarning(warning, RlsflowWarning, *caller() or ("rlsflow", 0))
