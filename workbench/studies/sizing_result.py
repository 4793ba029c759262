"""What `size` found, and how it is printed and saved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rlsflow.graphs.storage import PathLike
from rlsflow.hwmodels.numbers.formats import Fixed, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import Subject, save_formats


@dataclass(frozen=True, repr=False)
class Sizing:
    """The formats that `size` found. Printed, it is a table of them with their losses.

    A loss is the change of the output's mean square from floating point's, in dB. Unless `size` was
    given an `snr`, it is at least what the difference of the two outputs would add as noise.

    Attributes:
        formats: The formats, to give as `number` to `simulate` or `Hardware`.
        rotator: The rotator that they were found for.
        tolerance: The loss that was allowed, in dB.
        search_loss: The loss on the signals of the search, in dB.
        check_loss: The loss on the signals of the check, in dB.
        widened: Whether the first choice failed the check and was widened until it passed, so that
            the check is no longer independent.
        bits: The word lengths of all signals added up, in bits.
        uniform: The shortest single format that passes, for comparison.
        uniform_bits: What `bits` would be with that format.
        subject: The types of the inputs and the paths of the blocks that the formats were found
            for.
        input_peak: The largest magnitude of a real or imaginary part of an input, in the search.
        snr: The floating output over the quantisation error, in dB: the lower of the search's and
            the check's.
        repeated_to: If the design had not settled when the signals ended, the samples to which they
            were repeated for the search; otherwise 0.
        quotient: The path of a quotient whose value in silence set the integer bits, if one did.
        warnings: Those that `size` gave, of what will not last in these formats.
        metric: The output whose mean was kept, if one was. The losses are then those of its mean.
        means: That mean in the check: in floating point, and in these formats.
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
    snr: float = math.nan
    repeated_to: int = 0
    quotient: str = ""
    warnings: tuple[str, ...] = ()
    metric: str = ""
    means: tuple[float, ...] = ()

    def save(self, path: PathLike) -> None:
        """Write the formats and the rotator to a file, for `--formats` and `load_formats`.

        Args:
            path: The file to write or replace, ending in `.json`.
        """
        save_formats(path, self.formats, self.rotator, self.subject)

    def __repr__(self) -> str:
        rows = {
            **self.formats.by_path,
            "elsewhere" if self.formats.by_path else "all": self.formats.default,
        }
        width = max(map(len, rows))
        lines = [f"  {path:<{width}}  {format}" for path, format in rows.items()]
        if self.metric:
            lines.append(
                f"{self.metric}: {self.means[1]:.3g} in the check, and {self.means[0]:.3g} in "
                f"float64 (a factor of {10 ** (self.tolerance / 10):g} allowed, "
                f"{self.rotator.name} rotator)"
            )
        else:
            lines += [
                f"loss: {self.search_loss:.2f} dB in the search, {self.check_loss:.2f} dB in the "
                f"check (tolerance {self.tolerance:g} dB, {self.rotator.name} rotator)",
                f"the output is {self.snr:.1f} dB above its quantisation error",
            ]
        lines.append(
            f"{self.bits:,} bits in all; one format, {self.uniform}, takes {self.uniform_bits:,}"
        )
        if not 1 / 16 < self.input_peak < 4:
            lines.append(
                f"the inputs peak at {self.input_peak:.3g}; near 1 (--scale) may take fewer bits"
            )
        if self.widened:
            lines.append(
                "the first choice failed the check and was widened; confirm on new signals"
            )
        return "\n".join([*lines, *self._notes()])

    def _notes(self) -> Iterator[str]:
        """What the formats allow for, beyond the signals that were given."""
        if self.quotient:
            yield (
                f"the integer bits also hold the quotient {self.quotient!r} in silence; a larger "
                "constant (δ) in its divisor may take fewer"
            )
        if self.repeated_to:
            yield (
                "the design had not settled when the signals ended; the formats also pass on them "
                f"repeated to {self.repeated_to:,} samples"
            )
