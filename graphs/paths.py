"""Paths name a block or a signal by the blocks around it: `lattice/stage[2]/forward`."""

from __future__ import annotations

from collections.abc import Container


def innermost(path: str, among: Container[str]) -> str:
    """`path` or the nearest block around it that is in `among`; empty if there is none."""
    while path and path not in among:
        path = path.rpartition("/")[0]
    return path
