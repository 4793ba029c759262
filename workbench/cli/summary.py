"""A few lines on how a run is going, and how it went."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from rlsflow.graphs.types import Array
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.timed import TimedResult


@contextmanager
def status(what: str, logged: bool = True) -> Iterator[Callable[[str], None]]:
    """Progress on stderr: a live line on a terminal; elsewhere, if `logged`, one now and then."""
    from rich.console import Console
    from rich.text import Text

    console, shown = Console(stderr=True), time.monotonic()
    with console.status(what) as live:

        def show(message: str) -> None:
            nonlocal shown
            live.update(Text(f"{what}: {message}"))
            if logged and not console.is_terminal and time.monotonic() > shown + 5:
                shown = time.monotonic()
                console.print(Text(f"{what}: {message}"))

        yield show


def level(signal: Array) -> float:
    """The power of the second half of a signal, in dB."""
    with np.errstate(all="ignore"):
        return float(10 * np.log10(np.mean(np.abs(signal[len(signal) // 2 :] * 1.0) ** 2)))


def summary(result: Result, signals: Mapping[str, Array]) -> str:
    samples = len(next(iter(signals.values())))
    lines = [f"{samples:,} samples" + "; power over the second half:" * bool(samples)]
    width = max(map(len, result))
    for name, signal in result.items() if samples else ():
        if signal.dtype == bool:
            lines.append(f"  {name:<{width}}  true {signal.sum():,} times in the whole run")
            continue
        lines.append(f"  {name:<{width}}  {level(signal):7.2f} dB")
        if (
            "d" in signals
            and name.endswith("error")
            and result.overflows.keys().isdisjoint(signals)
        ):
            lines[-1] += f"  ({level(signals['d']) - level(signal):.2f} dB below d)"
    for what, counts in (
        ("overflows", result.overflows),
        ("divisions by zero", result.divisions_by_zero),
    ):
        if counts:
            worst = max(counts, key=counts.__getitem__)
            lines.append(f"{sum(counts.values()):,} {what}; most at {worst} ({counts[worst]:,})")
    if isinstance(result, TimedResult):
        lines.append(
            f"{result.cycles:,} cycles: {result.cycles_per_sample:g} a sample, latency "
            f"{result.latency_cycles}; values from the {result.engine}"
            + " engine"
            * (result.engine != "datapath")
        )
    return "\n".join(lines)
