"""`size`: the fewest bits, block by block, with which an output follows floating point."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Callable
from functools import partial

import numpy as np

from rlsflow.graphs.arguments import of_type
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design, Graph
from rlsflow.graphs.limits import positive, whole
from rlsflow.graphs.primitives import Random
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import MAX_WORD, Fixed
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import as_rotator
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import graph_for, in_each_run, run_numbers
from rlsflow.studies.judging import Goal, Judge, Sources, checked_metric, error_port
from rlsflow.studies.sizing_result import Sizing
from rlsflow.studies.sizing_search import SHORTEST, Search

_TOLERANCE = 0.5  # dB
_OTHER_SEED = 1 << 64  # added to the seed, for noise that the search has not seen


def size(
    design: Design,
    signals: Signals | None = None,
    tolerance: float = _TOLERANCE,
    *,
    check: Signals | None = None,
    rotator: Rotator | str | None = None,
    output: str | None = None,
    batch: bool = False,
    skip: float = 0.5,
    margin: float = 1.5,
    uniform: bool = False,
    max_word: int = 32,
    rounding: str = "nearest",
    progress: Callable[[str], None] | None = None,
    snr: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    runs: int | None = None,
    metric: str | None = None,
    factor: float | None = None,
) -> Sizing:
    """Find the fewest bits, block by block, with which an output stays near floating point's.

    The mean square of `output` must be within `tolerance` dB of float64's, and the output must also
    follow float64's. `snr` asks for that in dB of signal over quantisation error; without it, that
    error must fit in the tolerance as added noise (9 dB under the output, for 0.5 dB). The choice
    is then checked on signals that the search has not seen, and widened if it fails.

    If the design has not settled when the signals end, they are played again until it has, and the
    formats are found for that too. Where that cannot be done, a warning says how many samples are
    needed, or after how many a growing state overflows.

    With a `metric`, such as an error rate, its mean must be within `factor` of float64's instead.
    Of a graph with a test bench, only the device is sized.

    Args:
        design: A graph or a block.
        signals: An array for each input port, with samples in rows. Scale them to about ±1.
        tolerance: The loss that is allowed, in dB.
        check: Signals for the check, laid out like `signals`. None holds back the last third of the
            samples, or in a batch of the runs. A test bench with noise and no signals is checked on
            other noise.
        rotator: The rotator to size for, or its name. None means the exact one.
        output: The output port or inner signal to judge. None means the first output with the
            role `"error"`.
        batch: Whether the signals have a leading axis of independent runs.
        skip: The share of each run, from 0 up to 1, that is left out of the mean as its start.
        margin: The integer bits hold this many times the largest value that the search sees.
        uniform: Whether to find one format for all blocks. Blocks in different formats cannot share
            a rotation unit, so folded hardware needs this.
        max_word: The longest word to try, in bits, from 4 to 53.
        rounding: How the formats round: `"nearest"`, `"even"` or `"truncate"`.
        progress: A function that is called with a line of text for each step of the search.
        snr: The least ratio of the floating output to the quantisation error, in dB. Give it when
            the output is the wanted signal rather than a filter's error.
        samples: How many samples to run, if there are no signals to say so.
        seed: A whole number, from 0 up, that picks a test bench's noise.
        runs: The number of runs, each with noise of its own.
        metric: The output or inner signal whose mean is to be kept, in place of `output`'s power.
            It must be real, and never negative.
        factor: How far that mean may move, up or down: a ratio above 1. None means 1.5.

    Returns:
        The formats, with the losses that they reached.

    Raises:
        SizingError: No format up to `max_word` passes, or the design fails in floating point.
        DataError: There is too little signal to hold some back, or the output is all zero.
        ParameterError: An argument is of the wrong type; or `output` is None, and
            no output has the role `"error"`.

    Examples:
        >>> import rlsflow as rf
        >>> import numpy as np
        >>> x = np.random.default_rng(0).uniform(-1, 1, 600)
        >>> found = rf.size(rf.blocks.Fir([0.5, 0.25]), {"x": x}, output="y", snr=50, uniform=True)
        >>> print(found.formats)
        11 bits (2 integer)
        >>> found.snr >= 50
        True
    """
    goal = Goal(positive(tolerance, "tolerance"), None if snr is None else positive(snr, "snr"))
    margin, rotator = positive(margin, "margin"), as_rotator(rotator)
    widest = Fixed(whole(max_word, "max_word", SHORTEST, MAX_WORD), 1, rounding=rounding)
    if isinstance(skip, bool) or not (isinstance(skip, numbers.Real) and 0 <= float(skip) < 1):
        raise ParameterError(f"skip is a share of the run, from 0 up to 1, not {skip!r}")
    if not (check is None or hasattr(check, "keys")):
        raise ParameterError(f"check must be a dict like signals, not {reprlib.repr(check)}")
    of_type(output, "output", str | None)
    of_type(batch, "batch", bool)
    of_type(uniform, "uniform", bool | None)
    of_type(progress, "progress", Callable | None)
    of_type(metric, "metric", str | None)
    if metric is None and factor is not None:
        raise ParameterError("factor is how far a metric may move, so name one with metric")
    if metric is not None:
        if (output, snr, tolerance) != (None, None, _TOLERANCE):
            raise ParameterError(
                "a metric is kept within a factor; leave out output, snr and tolerance"
            )
        if (factor := positive(1.5 if factor is None else factor, "factor")) <= 1:
            raise ParameterError(f"factor must be above 1, not {factor:g}")
        goal = Goal(10 * math.log10(factor), -math.inf)
    arrays, numbers_of_runs = as_arrays({} if signals is None else signals), run_numbers(runs)
    if numbers_of_runs and batch and arrays:
        raise ParameterError("a batch of signals has its own number of runs; leave runs out")
    if numbers_of_runs:
        arrays, batch = in_each_run(arrays, numbers_of_runs), True
        check = check and in_each_run(as_arrays(check), numbers_of_runs)
    graph = graph_for(design, arrays, batch, None)
    port = error_port(graph, output) if metric is None else checked_metric(graph, metric)
    judge = partial(Judge, graph, port, batch=batch, skip=skip, is_metric=metric is not None)
    length = None if samples is None else whole(samples, "samples")
    sources = Sources(length, whole(seed, "seed", least=0), numbers_of_runs)
    seen, fresh = _judges(judge, arrays, check, batch, sources, _has_noise(graph, port))
    search = Search(seen, fresh, goal, rotator, widest, progress or (lambda _: None))
    return search.run(margin, uniform)


def _has_noise(graph: Graph, output: str) -> bool:
    """Whether runs differ by themselves. It also refuses an output that no device feeds."""
    if not graph.structure().has_testbench:
        return False
    elaborate(graph, [output], device=True)
    return any(isinstance(x.primitive, Random) for x in elaborate(graph, [output]).operations)


def _judges(
    judge: Callable[..., Judge],
    arrays: dict[str, Array],
    check: Signals | None,
    batch: bool,
    sources: Sources,
    has_noise: bool,
) -> tuple[Judge, Judge]:
    """The judge of the search, and that of the check. The two share no noise."""
    count = min((len(x) if x.ndim else 0 for x in arrays.values()), default=sources.samples or 2)
    cut = 2 * count // 3
    if check is not None or (has_noise and not arrays):
        other = sources._replace(seed=sources.seed + _OTHER_SEED)
        other = other._replace(samples=None, runs=None) if check else other
        return judge(arrays, sources=sources), judge(check or {}, sources=other)
    if count < 2:
        raise DataError(f"too few {'runs' if batch else 'samples'} to hold some back for the check")
    if batch and arrays and not sources.runs:
        first, rest = (sources._replace(runs=range(count)[x]) for x in np.s_[:cut, cut:])
        seen = judge({k: x[:cut] for k, x in arrays.items()}, sources=first)
        return seen, judge({k: x[cut:] for k, x in arrays.items()}, sources=rest)
    # Held-back samples are run after those before them, which the state must have seen.
    fresh = judge(arrays, holds_back=True, sources=sources)
    return fresh.first_two_thirds(), fresh
