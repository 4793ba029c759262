"""Warnings to the user, and a way to do without them."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from rlsflow.graphs.errors import RlsflowWarning
from rlsflow.graphs.nodes import caller

_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """No warnings, for searches in which poor runs are expected. It affects this thread alone."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str) -> None:
    """Warn at the user's own line."""
    if _quiet.get():
        return
    file, line = caller() or ("rlsflow", 0)
    warnings.warn_explicit(message, RlsflowWarning, file, line, Path(file).stem)
