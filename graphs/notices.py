"""Warnings and word of progress to the user, and a way to do without them."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from rlsflow.graphs.errors import RlsflowWarning
from rlsflow.graphs.nodes import caller

_quiet = ContextVar("quiet", default=False)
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
def progress(task: str) -> Iterator[Callable[[str], None]]:
    """Every few seconds, print the last thing said on stderr. So quick work prints nothing."""
    said, done = [""], threading.Event()

    def report() -> None:
        beats = 1
        while not done.wait(_PATIENCE):
            print(f"{task}, {beats * _PATIENCE:.0f} s{said[0]}", file=sys.stderr, flush=True)
            beats += 1

    if not _quiet.get():
        threading.Thread(target=report, daemon=True).start()
    try:
        yield lambda message: said.__setitem__(0, f": {message}")
    finally:
        done.set()


def warn(message: str) -> None:
    """Warn at the user's own line."""
    if _quiet.get():
        return
    file, line = caller() or ("rlsflow", 0)
    warnings.warn_explicit(message, RlsflowWarning, file, line, Path(file).stem)
