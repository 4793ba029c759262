"""One unit of a sweep's work, and where such units run and are kept.

A job is plain data, so a worker needs none of the user's code. Its result depends on nothing
else, which is what makes a sweep resumable and independent of the number of workers.
"""

from __future__ import annotations

import hashlib
import json
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlsflow import __version__
from rlsflow.graphs.errors import DataError, RlsflowError, ToolError
from rlsflow.graphs.graphfile import decode
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.rates import samples_in
from rlsflow.graphs.storage import read_document, write_document
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.words import NOT_FINITE
from rlsflow.hwmodels.settings import decode_arithmetic
from rlsflow.scheduler.engines.engine import STOP
from rlsflow.scheduler.engines.native.compiled import cores
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.studies.metrics import Bins, Sums

VERSION = 2
_MOST_POINTS = 10_000  # of the learning curve of a test bench
_STRETCHES = 64  # at most; a single run's interval is from the spread between these
_FIRST_CHUNK, _CHUNK_VALUES = 256, 1 << 18


class Job(NamedTuple):
    """Some runs of one trial: those from number `first` on. It `is_only_run` if the sweep has one.

    `output` is the error, if there is one, and `desired` the signal that it is judged by. The job
    ends early once the first of the `metrics` adds up to `stop_at`.
    """

    graph: dict[str, Any]
    arithmetic: dict[str, Any]
    output: str | None
    desired: str | None
    metrics: list[str]
    samples: int
    steady: int
    stop_at: int | None
    seed: int
    first: int
    runs: int
    is_only_run: bool
    signals: dict[str, Array]

    def key(self) -> str:
        digest = hashlib.sha256(json.dumps([__version__, *self[:-1]]).encode())
        for name, signal in self.signals.items():
            digest.update(f"{name} {signal.dtype} {signal.shape}".encode() + signal.tobytes())
        return digest.hexdigest()[:32]


class Outcome(NamedTuple):
    """Each run's steady mean square error (None if it diverged, and 0 if there is no output).

    `curve` is the power of the other runs, summed over them and over each `stride` of the `samples`
    that were run.
    """

    errors: list[float | None]
    curve: list[float]
    stride: int
    samples: int
    overflows: int
    metrics: list[Sums]


class _Meter:
    """Adds up one signal of a job's runs. A vector's elements count as so many samples."""

    def __init__(self, job: Job) -> None:
        self.bins = Bins(job.runs, _STRETCHES if job.is_only_run else 1)
        self._elements, self._is_rate, self._is_signed = 1, True, False

    def add(self, chunk: Array) -> None:
        if chunk.dtype.kind == "c":
            self._is_rate = False
        elif chunk.dtype != bool:
            self._is_rate = self._is_rate and bool(((chunk == 0) | (chunk == 1)).all())
            self._is_signed |= not self._is_rate and bool((chunk < 0).any())
        self._elements = math.prod(chunk.shape[2:])
        self.bins.add(chunk.sum(axis=tuple(range(2, chunk.ndim))) * 1.0)

    @property
    def totals(self) -> Array:
        return np.asarray(self.bins.sums.sum(axis=1))

    def sums(self, is_finite: Array) -> Sums:
        """A comparison with NaN is false, so a run that is not finite may seem free of errors."""
        sums = np.where(is_finite[:, None], self.bins.sums, np.nan).ravel()
        counts = np.tile(self.bins.counts * self._elements, len(is_finite)).tolist()
        imag = sums.imag.tolist() if sums.dtype.kind == "c" else []
        return Sums(sums.real.tolist(), imag, counts, self._is_rate, self._is_signed)


def _chunks(job: Job) -> Iterator[tuple[int, int]]:
    """The first sample of each chunk, and its length. They start short if the job may end early."""
    longest = job.samples if job.signals else max(_CHUNK_VALUES // job.runs, _FIRST_CHUNK)
    start = 0
    while start < job.samples:
        count = min(longest, job.samples - start)
        if job.stop_at and not job.signals:
            counted = start - job.steady
            count = min(count, -counted if counted < 0 else max(counted // 4, _FIRST_CHUNK))
        yield start, count
        start += count


@np.errstate(all="ignore")
def perform(job: Job, tell: Callable[[int], None] | None = None) -> Outcome:
    """Run a job. `tell` hears after each chunk how many samples are done."""
    number, rotator = decode_arithmetic(job.arithmetic)
    desired = job.desired
    probes = (job.output, None if desired in job.signals else desired, *job.metrics)
    curve = Bins(job.runs, math.inf if job.signals else _MOST_POINTS)
    meters = [_Meter(job) for _ in job.metrics]
    error, target = np.zeros((2, job.runs))
    with quietly():
        simulator = Simulator(
            decode(job.graph),
            number=number,
            rotator=rotator,
            outputs=[x for x in probes if x],
            batch=True,
            threads=1,
            audit=False,
            seed=job.seed,
            runs=range(job.first, job.first + job.runs),
        )
        strides, port = simulator._timebase
        unit = min((strides.get(x, 1) for x in job.signals), default=port)  # of a job's sample

        def rows(name: str, first: int, stop: int) -> int:
            return samples_in(first * unit, max(first, stop) * unit, strides.get(name, 1))

        power = np.zeros((job.runs, 1))
        for start, count in _chunks(job):
            if (stop := STOP.get()) and stop.is_set():
                raise CancelledError
            result = simulator.run(job.signals, samples=count if unit == port else None)
            end, given = start + count, {**result, **job.signals}
            steady = {name: x[:, rows(name, start, job.steady) :] for name, x in given.items()}
            if job.output:
                if result[job.output].ndim != 2:
                    raise DataError(f"{job.output!r} must be a scalar signal")
                before, power = power, np.abs(result[job.output] * 1.0) ** 2
                error += power[:, rows(job.output, start, job.steady) :].sum(axis=1)
                if (stride := strides.get(job.output, 1)) != unit:  # the curve has the latest value
                    latest = np.arange(start, end) * unit // stride + 1 - rows(job.output, 0, start)
                    power = np.hstack([before[:, -1:], power])
                curve.add(power if stride == unit else power[:, latest])
            if desired:
                target += (np.abs(steady[desired] * 1.0) ** 2).reshape(job.runs, -1).sum(axis=1)
            for name, meter in zip(job.metrics, meters, strict=True):
                meter.add(steady[name])
            if tell:
                tell(end)
            if job.stop_at and meters[0].totals.real.sum() >= job.stop_at:
                break
    is_finite = np.isfinite(curve.sums.sum(axis=1) * job.runs)
    is_finite[[x.run for x in result.faults if x.what == NOT_FINITE and x.run is not None]] = False
    for state in simulator.get_state().values() if job.metrics else ():
        is_finite &= np.isfinite(state).reshape(job.runs, -1).all(axis=1)
    for name in (x for x in (job.output, *job.metrics) if x and not rows(x, job.steady, end)):
        raise DataError(f"{name!r} has no sample in the steady part, so run more samples")
    error /= rows(job.output or "", job.steady, end)
    good = is_finite
    if desired:  # or it is no better than no filter
        good = is_finite & (error < target / rows(desired, job.steady, end))
    errors = [float(x) if ok else None for x, ok in zip(error, good, strict=True)]
    sums, overflows = [x.sums(is_finite) for x in meters], sum(result.overflows.values())
    return Outcome(errors, curve.sums[good].sum(axis=0).tolist(), curve.width, end, overflows, sums)


def recall(path: Path) -> Outcome | None:
    """A kept result, if there is a whole one."""
    try:
        outcome = Outcome(**read_document(path, "sweep job", VERSION)["outcome"])
        sums = (Sums(*x) for x in outcome.metrics)
        return outcome._replace(metrics=[_with_parts(x, float) for x in sums])
    except (RlsflowError, KeyError, TypeError, ValueError):
        return None


def keep(path: Path, outcome: Outcome) -> None:
    stored = outcome._replace(metrics=[_with_parts(x, str) for x in outcome.metrics])
    write_document(path, "sweep job", VERSION, {"outcome": stored._asdict()})


def _with_parts(sums: Sums, kind: Any) -> Sums:
    """JSON has no NaN, so sums are kept as text."""
    return sums._replace(real=list(map(kind, sums.real)), imag=list(map(kind, sums.imag)))


@contextmanager
def executor(workers: int | None, cluster: Any) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Threads, since native code runs without the interpreter's lock; or Dask.

    The second result counts the threads that there are now, as a cluster may grow or shrink.
    On the way out, after Ctrl-C or an error too, work that is not finished is cancelled.
    """
    if cluster is None:
        stop = threading.Event()
        pool = ThreadPoolExecutor(workers or cores(), initializer=STOP.set, initargs=(stop,))
        try:
            yield pool, lambda: workers or cores()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ToolError(
            'a cluster needs the cluster extra: pip install ".[cluster]" in a clone'
        ) from None
    connect: Any = Client
    try:
        client = (
            cluster
            if isinstance(cluster, Client)
            else connect(cluster, timeout=10, set_as_default=False)
        )
    except (OSError, TypeError, ValueError) as error:
        raise ToolError(f"no Dask scheduler answers at {cluster}: {error}") from None
    remote = client.get_executor(pure=False)
    try:
        yield remote, lambda: max(sum(client.nthreads().values()), 1)
    finally:
        remote.shutdown(wait=False)
        if client is not cluster:
            client.close()
