"""`size`: the fewest bits, block by block, that keep an error within a tolerance of floating point.

Integer bits come from the ranges of a floating-point run. For the fraction bits, each block is
coarsened once to measure the noise that it adds. Bits are shared out so that all blocks add alike
for what they cost, and the common level is found by bisection on bit-true runs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError, ParameterError, SizingError
from rlsflow.graphs.graph import Design, Graph
from rlsflow.graphs.limits import positive, whole
from rlsflow.graphs.paths import innermost
from rlsflow.graphs.storage import PathLike
from rlsflow.hwmodels.numbers import MAX_WORD, Fixed, Formats
from rlsflow.hwmodels.rotators import Rotator
from rlsflow.hwmodels.settings import Subject, as_rotator, save_formats
from rlsflow.scheduler.arrays import Array, Signals, as_arrays
from rlsflow.scheduler.notices import quietly
from rlsflow.scheduler.ports import graph_for
from rlsflow.scheduler.simulator import Simulator

_SHORTEST = 4
_AIM = 0.8  # of the tolerance, leaving room for signals that the search has not seen
_LEVELS_A_BIT = 4
_ELSEWHERE = ""


@dataclass(frozen=True, repr=False)
class Sizing:
    """The formats found. Losses are in dB of mean square error over floating point.

    `bits` is the total over all signals. `widened` says that the first choice failed the check
    and was widened until it passed, so that the check is no longer independent.
    """

    formats: Formats
    rotator: Rotator
    tolerance: float
    search_loss: float
    check_loss: float
    widened: bool
    bits: int
    uniform: Fixed
    uniform_bits: int
    subject: Subject
    input_peak: float

    def save(self, path: PathLike) -> None:
        """Write a file for `--formats` and `load_formats`."""
        save_formats(path, self.formats, self.rotator, self.subject)

    def __repr__(self) -> str:
        rows = {
            **self.formats.by_path,
            "elsewhere" if self.formats.by_path else "all": self.formats.default,
        }
        width = max(map(len, rows))
        lines = [f"  {path:<{width}}  {format}" for path, format in rows.items()]
        lines += [
            f"loss: {self.search_loss:.2f} dB in the search, {self.check_loss:.2f} dB in the check "
            f"(tolerance {self.tolerance:g} dB, {self.rotator.name} rotator)",
            f"{self.bits:,} bits in all; one format, {self.uniform}, takes {self.uniform_bits:,}",
        ]
        if not 1 / 16 < self.input_peak < 4:
            lines.append(
                f"the inputs peak at {self.input_peak:.3g}; near 1 (--scale) may take fewer bits"
            )
        if self.widened:
            lines.append(
                "the first choice failed the check and was widened; confirm on new signals"
            )
        return "\n".join(lines)


def error_port(graph: Graph, output: str | None) -> str:
    """The output whose mean square is the measure of a run."""
    errors = [name for name in graph.outputs if name.endswith("error")]
    if output is None and not errors:
        raise ParameterError(f"say which output is the error; there are {', '.join(graph.outputs)}")
    return output or errors[0]


class _Judge:
    """Compares bit-true runs with the floating-point run on one set of signals."""

    def __init__(
        self, graph: Graph, output: str, signals: Signals, batch: bool, skip: float
    ) -> None:
        self.graph, self.output, self.signals, self.batch, self.skip = (
            graph,
            output,
            signals,
            batch,
            skip,
        )
        with quietly():
            run = Simulator(graph, probes=[output], batch=batch, ranges=True).run(signals)
        if run.faults:
            raise SizingError(f"the design fails even in floating point: {run.faults[0]}")
        self.ranges = run.ranges
        self.exact = self._steady(run[output])
        if not self.exact.any():
            raise DataError(
                f"{output!r} is empty or zero in floating point, so it gives no measure"
            )

    def _steady(self, error: Array) -> Array:
        error = error if self.batch else error[None]
        return error[:, int(self.skip * error.shape[1]) :] * 1.0

    def error(self, formats: Formats, rotator: Rotator) -> Array:
        with quietly():
            simulator = Simulator(
                self.graph, number=formats, rotator=rotator, outputs=[self.output], batch=self.batch
            )
            return self._steady(simulator.run(self.signals)[self.output])

    def loss(self, formats: Formats, rotator: Rotator) -> float:
        """An error far below the true one has underflowed, which is no better than one above."""
        error = self.error(formats, rotator)
        ratio = np.sum(np.abs(error) ** 2) / np.sum(np.abs(self.exact) ** 2)
        distortion = np.sum(np.abs(error - self.exact) ** 2) / np.sum(np.abs(self.exact) ** 2)
        return float(10 * np.log10(ratio if ratio >= 1 else max(ratio, 1 + distortion)))


def size(
    design: Design,
    signals: Signals,
    tolerance: float = 0.5,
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
) -> Sizing:
    """Find formats with which the mean square of `output` is within `tolerance` dB of float64's.

    The first `skip` of each run is left out of the mean. Integer bits hold `margin` times the
    largest value seen. Without `check` signals, the last third of the runs, or of the samples,
    is held back for the check. `uniform` asks for one format, which folded hardware needs.
    """
    tolerance, margin = positive(tolerance, "tolerance"), positive(margin, "margin")
    if not 0 <= skip < 1:
        raise ParameterError(f"skip is a share of the run, from 0 up to 1, not {skip!r}")
    arrays = as_arrays(signals)
    graph = graph_for(design, arrays, batch, None)
    if check is None:
        arrays, check = _held_back(arrays, batch)
    port = error_port(graph, output)
    search = _Search(
        _Judge(graph, port, arrays, batch, skip),
        _Judge(graph, port, check, batch, skip),
        as_rotator(rotator),
        Fixed(whole(max_word, "max_word", _SHORTEST, MAX_WORD), 1, rounding=rounding),
        progress or (lambda _: None),
    )
    return search.run(tolerance, margin, uniform)


def _held_back(arrays: dict[str, Array], batch: bool) -> tuple[dict[str, Array], dict[str, Array]]:
    count = min((len(x) if x.ndim else 0 for x in arrays.values()), default=0)
    if count < 2:
        raise DataError(f"too few {'runs' if batch else 'samples'} to hold some back for the check")
    cut = 2 * count // 3
    return {k: x[:cut] for k, x in arrays.items()}, {k: x[cut:] for k, x in arrays.items()}


class _Search:
    def __init__(
        self,
        seen: _Judge,
        fresh: _Judge,
        rotator: Rotator,
        widest: Fixed,
        progress: Callable[[str], None],
    ) -> None:
        self.seen, self.fresh, self.rotator = seen, fresh, rotator
        self.widest, self.progress = widest, progress
        top = seen.graph.structure().root
        while len(top.children) == 1 and top.children[0].children:
            top = top.children[0]
        self.blocks = {x.path for x in top.children}
        netlist = elaborate(seen.graph)
        self.words: Counter[str] = Counter({_ELSEWHERE: 0})
        for value, label in netlist.labels.items():
            if label in seen.ranges and (type := netlist.types[value]).is_number:
                self.words[self._block(label)] += type.size * (1 + type.is_complex)

    def _block(self, path: str) -> str:
        return innermost(path, self.blocks)

    def _formats(self, integers: Mapping[str, int], words: Mapping[str, int]) -> Formats:
        formats = {
            path: replace(
                self.widest,
                word=min(max(word, _SHORTEST), self.widest.word),
                integer=integers[path],
            )
            for path, word in words.items()
        }
        default = formats.pop(_ELSEWHERE)
        return Formats(default, {path: x for path, x in formats.items() if x != default})

    def _bits(self, formats: Formats) -> int:
        return sum(n * formats.at(path).slot.span.bits for path, n in self.words.items())

    def _least(
        self, at: Callable[[int], Formats], low: int, high: int, tolerance: float
    ) -> Sizing | None:
        """The lowest level in low..high that passes the search and then the check."""

        @cache
        def loss(level: int, judge: _Judge) -> float:
            found = judge.loss(at(level), self.rotator)
            self.progress(f"{self._bits(at(level)):,} bits: {found:.2f} dB")
            return found

        top = high
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (low, middle) if loss(middle, self.seen) <= _AIM * tolerance else (middle + 1, high)
            )
        for level in range(high, top + 1):
            losses = loss(level, self.seen), loss(level, self.fresh)
            if max(losses) <= tolerance:
                formats, bits = at(level), self._bits(at(level))
                assert isinstance(formats.default, Fixed)
                peak = max(
                    abs(end)
                    for x in self.seen.graph.inputs
                    for end in self.seen.ranges.get(x, (0,))
                )
                return Sizing(
                    formats,
                    self.rotator,
                    tolerance,
                    *losses,
                    level > high,
                    bits,
                    formats.default,
                    bits,
                    Subject.of(self.seen.graph),
                    peak,
                )
        return None

    def run(self, tolerance: float, margin: float, uniform: bool) -> Sizing:
        peaks = dict.fromkeys(self.words, 2.0**-20)
        for label, (lo, hi) in self.seen.ranges.items():
            block = self._block(label)
            peaks[block] = max(peaks.get(block, 0), -lo, hi)
        integers = {path: min(math.frexp(margin * peaks[path])[1] + 1, 128) for path in self.words}
        same = dict.fromkeys(integers, max(integers.values()))

        def plain(word: int) -> Formats:
            return self._formats(same, dict.fromkeys(same, word))

        best = self._least(plain, _SHORTEST, self.widest.word, tolerance)
        if best is None:
            widest = plain(self.widest.word)
            loss = max(x.loss(widest, self.rotator) for x in (self.seen, self.fresh))
            worst = max(peaks, key=peaks.__getitem__) or "the ports"
            raise SizingError(
                f"no format up to {self.widest.word} bits is within {tolerance:g} dB: {widest} "
                f"loses {loss:.2f} dB. Allow longer words, more margin or more steps of the "
                f"rotator, or scale the signals; the widest range is in {worst}"
            )
        if uniform or len(integers) == 1:
            return best
        shares = self._shares(integers, best.uniform.fraction)

        def shaped(level: int) -> Formats:
            words = {
                k: integers[k] + math.floor(x + level / _LEVELS_A_BIT) for k, x in shares.items()
            }
            return self._formats(integers, words)

        mixed = self._least(shaped, -3 * _LEVELS_A_BIT, 4 * _LEVELS_A_BIT, tolerance)
        if mixed is None or mixed.bits > best.bits:
            return best
        return replace(mixed, uniform=best.uniform, uniform_bits=best.bits)

    def _shares(self, integers: Mapping[str, int], fraction: int) -> dict[str, float]:
        """Fraction bits for each block. Its noise falls fourfold with each bit that it gets."""
        fine = {path: integer + fraction + 4 for path, integer in integers.items()}
        base = self.seen.error(self._formats(integers, fine), self.rotator)
        wants = {}
        for number, path in enumerate(integers, 1):
            self.progress(f"noise of block {number} of {len(integers)}")
            coarse = self._formats(integers, {**fine, path: fine[path] - 4})
            noise = np.mean(np.abs(self.seen.error(coarse, self.rotator) - base) ** 2)
            wants[path] = math.log(max(noise, 1e-300) / max(self.words[path], 1), 4)
        middle = float(np.median(list(wants.values())))
        return {path: fraction + min(max(x - middle, -3), 2) for path, x in wants.items()}
