"""A few lines on how a run is going, and how it went."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import click
import numpy as np

from rlsflow.graphs.errors import RlsflowError
from rlsflow.graphs.graph import Design, Graph, errors_among
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.preparation.hints import hint
from rlsflow.preparation.preparing import Prepared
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


def tell_hint(design: Design, signals: Prepared, result: Result, hardware: Hardware) -> None:
    """The run is done and saved, so a search that cannot be made is no failure."""
    with suppress(RlsflowError, MemoryError, np.linalg.LinAlgError):
        if found := hint(design, signals, result, number=hardware.number, rotator=hardware.rotator):
            click.echo(f"hint: {found}", err=True)


def _rate(errors: Array) -> str:
    return f"; a rate of {errors[len(errors) // 2 :].mean():.3g} in the second half"


def _levels(
    result: Result, run: int | None, targets: Mapping[str, tuple[str, Array]], in_testbench: bool
) -> Iterator[str]:
    """A line for each output of one run, or of all together. `targets` has each error's d."""
    width, lengths = max(map(len, result)), {x.shape[result.batch] for x in result.values()}
    for name, signals in result.items():
        signal, mark = (signals, "") if run is None else (signals[run], f"[{run}]")
        if run is None and result.batch:  # with samples in rows, as one run has them
            signal = signals.swapaxes(0, 1)
        label = f"  {name + mark:<{width + len(mark)}}"
        label += f"  {len(signal):,} samples," if len(lengths) > 1 else ""
        if signal.dtype == bool:
            whole = "all runs" if run is None and result.batch else "the whole run"
            rate = _rate(signal) if in_testbench else ""
            yield f"{label}  true {signal.sum():,} times in {whole}{rate}"
        elif in_testbench and np.isin(signal, (0, 1)).all():
            yield f"{label}  is 1 {signal.sum():,.0f} times in all{_rate(signal)}"
        elif name in targets:
            port, d = targets[name]
            removed = level(d if run is None else d[run]) - level(signal)
            yield f"{label}  {level(signal):7.2f} dB  ({removed:.2f} dB below {port}{mark})"
        else:
            yield f"{label}  {level(signal):7.2f} dB"


def summary(design: Graph, result: Result, signals: Prepared) -> str:
    *runs, samples = max(x.shape[: 1 + result.batch] for x in result.values())
    lines = [f"{runs[0]:,} runs of " if runs and not signals.batch else ""]
    lines[0] += f"{samples:,} samples" + ("; power over the second half:" if samples else "")
    d = signals._desired if result.overflows.keys().isdisjoint(signals) else ""
    targets = {name: (d, signals[d]) for name in errors_among(design, result) if d}
    has_testbench = design.structure().has_testbench
    for run in range(signals._runs) if signals.batch else ([None] if samples else []):
        lines += _levels(result, run, targets, has_testbench)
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
            + (" engine" if result.engine != "datapath" else "")
        )
    return "\n".join(lines)
