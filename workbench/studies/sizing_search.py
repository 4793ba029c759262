"""The search for word lengths, on bit-true runs.

Integer bits come from the ranges of a floating-point run. For the fraction bits, each block is
coarsened once to measure the noise that it adds. Bits are shared out so that all blocks add alike
for what they cost, and the common level is found by bisection on bit-true runs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import SizingError
from rlsflow.graphs.identifiers import innermost
from rlsflow.graphs.nodes import DEVICE
from rlsflow.graphs.notices import warn
from rlsflow.graphs.primitives import Divide
from rlsflow.hwmodels.lowering.assigning import format_of
from rlsflow.hwmodels.lowering.silence import Quotient, quotients
from rlsflow.hwmodels.numbers.formats import Fixed, Float64, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import Subject
from rlsflow.studies.judging import Goal, Judge, Score
from rlsflow.studies.outlook import Outlook
from rlsflow.studies.sizing_result import Sizing

SHORTEST = 4
_AIM = 0.8  # of the tolerance, leaving room for signals that the search has not seen
_LEVELS_A_BIT = 4
_ELSEWHERE = ""
_SILENCE_BITS = 8  # the most integer bits that are added for a quotient in silence
_USUAL_QUOTIENT = 64  # about that of an NLMS filter on signals of ±1


class Search:
    def __init__(
        self,
        seen: Judge,
        fresh: Judge,
        goal: Goal,
        rotator: Rotator,
        widest: Fixed,
        progress: Callable[[str], None],
    ) -> None:
        self.seen, self.fresh, self.goal, self.rotator = seen, fresh, goal, rotator
        self.widest, self.progress = widest, progress
        blocks = [seen.graph.structure().root]
        while len(blocks) == 1 and (inner := [x for x in blocks[0].children if x.domain == DEVICE]):
            blocks = inner
        self.blocks = {x.path for x in blocks if x.parent}
        self.netlist = netlist = elaborate(seen.graph)
        self.counts = {netlist.labels[x] for x in netlist.counts()}  # these bring their own format
        self.precisions = {netlist.labels[x]: y for x, y in netlist.precisions.items()}
        self.words: Counter[str] = Counter({_ELSEWHERE: 0})
        for value, label in netlist.labels.items():
            if (
                label in seen.ranges
                and value not in netlist.testbench
                and label not in self.counts
                and (type := netlist.types[value]).is_number
            ):
                self.words[self._block(label)] += type.size * (1 + type.is_complex)

        self.is_lasting = False  # whether the formats must also pass where the design is heading
        self.outlook = Outlook(fresh if fresh.seen else seen, netlist)

    def _block(self, path: str) -> str:
        return innermost(path, self.blocks)

    def _formats(self, integers: Mapping[str, int], words: Mapping[str, int]) -> Formats:
        formats = {
            path: replace(
                self.widest,
                word=min(max(word, SHORTEST), self.widest.word),
                integer=integers[path],
            )
            for path, word in words.items()
        }
        default = formats.pop(_ELSEWHERE)
        return Formats(default, {path: x for path, x in formats.items() if x != default})

    def _quotients(self, formats: Formats) -> list[Quotient]:
        return quotients(self.netlist, partial(format_of, self.netlist, formats))

    def _with_room_for_silence(
        self, integers: Mapping[str, int], words: Mapping[str, int]
    ) -> Formats:
        """`_formats`, with the integer bits that quotients need in silence, if those are few."""
        formats, more = self._formats(integers, words), dict.fromkeys(integers, 0)
        for x in self._quotients(formats):
            bits = x.integer - integers[block := self._block(x.path)]
            if bits <= min(_SILENCE_BITS, self.widest.word - x.format.slot.span.bits):
                for path in [block] if formats.by_path else more:
                    more[path] = max(more[path], bits)
        longer = {path: formats.at(path).slot.span.bits + n for path, n in more.items()}
        return self._formats({path: integers[path] + n for path, n in more.items()}, longer)

    def _bits(self, formats: Formats) -> int:
        return sum(n * formats.at(path).slot.span.bits for path, n in self.words.items())

    def _least(self, at: Callable[[int], Formats], low: int, high: int) -> Sizing | None:
        """The lowest level in low..high that passes the search and then the check."""
        goal = self.goal

        @cache
        def score(level: int, judge: Judge) -> Score:
            found = judge.score(at(level), self.rotator)
            self.progress(f"{self._bits(at(level)):,} bits: {goal.loss(found):.2f} dB")
            return found

        @cache
        def lasts(level: int) -> bool:
            if not self.is_lasting:
                return True
            scores = self.outlook.scores(at(level), self.rotator, goal.snr is None)
            self.progress(f"{self._bits(at(level)):,} bits, on the signals repeated")
            return all(goal.is_met(x, _AIM) for x in scores)

        top = high
        while low < high:
            middle = (low + high) // 2
            passes = goal.is_met(score(middle, self.seen), _AIM) and lasts(middle)
            low, high = (low, middle) if passes else (middle + 1, high)
        for level in range(high, top + 1):
            scores = score(level, self.seen), score(level, self.fresh)
            if all(map(goal.is_met, scores)) and lasts(level):
                formats, bits = at(level), self._bits(at(level))
                assert isinstance(formats.default, Fixed)
                peak = max(
                    abs(end)
                    for x in self.netlist.device_inputs
                    for end in self.seen.ranges.get(x, (0,))
                )
                return Sizing(
                    formats,
                    self.rotator,
                    goal.tolerance,
                    goal.loss(scores[0]),
                    goal.loss(scores[1]),
                    level > high,
                    bits,
                    formats.default,
                    bits,
                    Subject.of(self.seen.graph),
                    peak,
                    min(x.snr for x in scores),
                )
        return None

    def _peaks(self, margin: float) -> dict[str, float]:
        """What each signal needs its block to hold. A state may grow through held-back samples."""
        runs = [(self.seen.ranges, margin)]
        if self.fresh.seen:
            runs.append((self.fresh.ranges, min(margin, 1)))
        if self.is_lasting:
            runs.append((self.outlook.points[-1].ranges, margin))
        peaks: dict[str, float] = {}
        for ranges, room in runs:
            for label, (lo, hi) in ranges.items():
                if label not in self.counts:
                    peak = self._as_data(label, room * max(-lo, hi, 0))
                    peaks[label] = max(peaks.get(label, 0), peak)
        return peaks

    def _as_data(self, label: str, peak: float) -> float:
        """What a block's own format must hold, for a signal under `rf.precision` to hold `peak`."""
        if not (precision := self.precisions.get(label)):
            return peak
        peak *= 2.0**-precision.integer
        return {"data": peak, "product": math.sqrt(peak / 2), "ratio": 0}[precision.of]

    def run(self, margin: float, uniform: bool) -> Sizing:
        """Find formats that also pass where the design is heading; or else others, and warn."""
        for is_lasting in (True, False) if self.outlook.can_size else (False,):
            self.is_lasting = is_lasting
            peaks = self._peaks(margin)
            if found := self._holding(peaks, margin, uniform):
                break
        else:
            raise SizingError(self._failure(peaks, margin))
        warnings = tuple(self.outlook.warnings(found.formats, self.rotator, self.is_lasting))
        if self.seen.is_metric:
            warnings += tuple(self._too_few_errors())
            mean = self.fresh.exact.mean()
            ratio = self.fresh.score(found.formats, self.rotator).power
            means = float(mean), float(mean * ratio)
            found = replace(found, metric=self.seen.output, means=means, snr=math.nan)
        for message in warnings:
            warn(message)
        most = max(self._integers(peaks, margin).values())
        held = (x for x in self._quotients(found.formats) if x.peak <= x.format.extremes[1])
        return replace(
            found,
            repeated_to=self.outlook.points[-1].samples if self.is_lasting else 0,
            quotient=next((x.path for x in held if x.integer > most), ""),
            warnings=warnings,
        )

    def _too_few_errors(self) -> Iterator[str]:
        """A count of n errors is uncertain by a share of 2 / √n, which must be under the factor."""
        needed = math.ceil((2 / math.log(self.goal.factor)) ** 2)
        count = min(x.exact.sum() for x in (self.seen, self.fresh))
        if count < needed and np.isin(self.seen.exact, (0, 1)).all():
            yield (
                f"{self.seen.output!r} is 1 only {count:.0f} times in floating point, too few to "
                f"tell a factor of {self.goal.factor:g}; that takes {needed}, so run "
                f"{math.ceil(needed / count)} times as many samples"
            )

    def _failure(self, peaks: Mapping[str, float], margin: float) -> str:
        """Why no format passes: the loss of the longest, and what takes its integer bits."""
        integer = max(self._integers(peaks, margin).values())
        widest = Formats(replace(self.widest, integer=integer))
        scores = [x.score(widest, self.rotator) for x in (self.seen, self.fresh)]
        tolerance, snr = self.goal
        asked = f"{tolerance:g} dB" + ("" if snr is None else f" at an SNR of {snr:g} dB")
        worst = max(peaks, key=peaks.__getitem__)
        reached = max(abs(x) for j in (self.seen, self.fresh) for x in j.ranges.get(worst, (0,)))
        remedy = (
            "Allow longer words, more margin or more steps of the rotator, or scale the signals"
        )
        known = {x.path: x.remedy(_USUAL_QUOTIENT) for x in self._quotients(Formats(Float64))}
        divisions = (x for x in self.netlist.operations if isinstance(x.primitive, Divide))
        is_quotient = worst in {*known, *(self.netlist.labels[x.results[0]] for x in divisions)}
        if is_quotient and reached > 4 * _USUAL_QUOTIENT:
            keep = known.get(worst, "keep the divisor from 0 (raise δ)")
            remedy = (
                "It is a quotient, which grows as its divisor gets small: scale the signals to "
                f"about ±1 and {keep}, or allow longer words"
            )
        loss, least = max(map(self.goal.loss, scores)), min(x.snr for x in scores)
        found = f"loses {loss:.2f} dB, at an SNR of {least:.1f} dB"
        if self.seen.is_metric:
            asked = f"a factor of {self.goal.factor:g} in {self.seen.output!r}"
            found = f"changes it by a factor of {10 ** (loss / 10):.3g}"
        return (
            f"no format up to {self.widest.word} bits is within {asked}: {widest} {found}. "
            f"The widest range is that of {worst!r}, which "
            f"reaches {reached:.3g} and takes {integer} integer bits. {remedy}"
        )

    def _integers(self, peaks: Mapping[str, float], margin: float) -> dict[str, int]:
        """The integer bits of each block."""
        most = dict.fromkeys(self.words, margin * 2.0**-20)
        for label, peak in peaks.items():
            block = self._block(label)
            most[block] = max(most.get(block, 0), peak)
        return {path: min(math.frexp(most[path])[1] + 1, 128) for path in self.words}

    def _holding(self, peaks: Mapping[str, float], margin: float, uniform: bool) -> Sizing | None:
        """The fewest bits that pass, with integer bits for these peaks."""
        integers = self._integers(peaks, margin)
        same = dict.fromkeys(integers, max(integers.values()))

        @cache
        def plain(word: int) -> Formats:
            return self._with_room_for_silence(same, dict.fromkeys(same, word))

        if (best := self._least(plain, SHORTEST, self.widest.word)) is None:
            return None
        if uniform or len(integers) == 1:
            return best
        shares = self._shares(integers, best.uniform.fraction)

        @cache
        def shaped(level: int) -> Formats:
            words = {
                k: integers[k] + math.floor(x + level / _LEVELS_A_BIT) for k, x in shares.items()
            }
            return self._with_room_for_silence(integers, words)

        mixed = self._least(shaped, -3 * _LEVELS_A_BIT, 4 * _LEVELS_A_BIT)
        if mixed is None or mixed.bits > best.bits:
            return best
        return replace(mixed, uniform=best.uniform, uniform_bits=best.bits)

    def _shares(self, integers: Mapping[str, int], fraction: int) -> dict[str, float]:
        """Fraction bits for each block. Its noise falls fourfold with each bit that it gets."""
        fine = {path: integer + fraction + 4 for path, integer in integers.items()}
        base = self.seen.run(self._formats(integers, fine), self.rotator)
        wants = {}
        for number, path in enumerate(integers, 1):
            self.progress(f"noise of block {number} of {len(integers)}")
            coarse = self._formats(integers, {**fine, path: fine[path] - 4})
            with np.errstate(all="ignore"):
                noise = np.mean(np.abs(self.seen.run(coarse, self.rotator) - base) ** 2)
            wants[path] = math.log(min(max(1e-300, noise), 1e300) / max(self.words[path], 1), 4)
        middle = float(np.median(list(wants.values())))
        return {path: fraction + min(max(x - middle, -3), 2) for path, x in wants.items()}
