"""Random numbers as a function of a key, a salt and the sample's number: a counter-based generator.

A run has one key, and each element of each source its own salt. Nothing else is kept, so no value
depends on chunks, lanes or threads. No product is fused with a sum here, so all engines and
processors give the same bits.
"""

from __future__ import annotations

import hashlib
import math as maths
from collections.abc import Sequence

from rlsflow.hwmodels.numbers import operators as ops
from rlsflow.hwmodels.numbers.words import Arithmetic, Parts, Word

DRAWS = 2  # the most uniform numbers for one element; its salts are so many in a row
# Each series is good to 1e-11 on its range.
_ATANH = [1 / (2 * k + 1) for k in range(7)]
_COSINE, _SINE = ([(-1) ** k / maths.factorial(2 * k + odd) for k in range(8)] for odd in (0, 1))


def key_of(*names: object) -> float:
    """A whole number below 2^52 that depends on the `names` alone, on any machine."""
    digest = hashlib.blake2b(repr(names).encode(), digest_size=8).digest()
    return float(int.from_bytes(digest, "little") >> 12)


def random(math: Arithmetic, distribution: str, key: Word, sample: Word, salt: Word) -> Parts:
    """One number of the `distribution`; see `Random`. Gaussian ones are by Box and Muller."""
    first = key.emit(ops.RandomOp(), sample, salt)
    if distribution == "uniform":
        return (first,)
    second = key.emit(ops.RandomOp(), sample, salt + salt.like(1))
    half_angle = _times(second - math.constant(0.5), math.constant(maths.pi))
    square = _times(half_angle, half_angle)
    sine = _times(_series(math, square, _SINE), half_angle)
    energy = -_log(math, first)
    if distribution == "real":  # over half a turn, a sine takes each value as often as over a whole
        return (_times(math.sqrt(energy + energy), sine),)
    twice = sine + sine
    phasor = sine.like(1) - _times(twice, sine), _times(twice, _series(math, square, _COSINE))
    return tuple(_times(math.sqrt(energy), x) for x in phasor)


def _times(a: Word, b: Word) -> Word:
    """A product that is rounded by itself."""
    return Word(a.builder, a.builder.settled((a * b).value))


def _series(math: Arithmetic, x: Word, coefficients: Sequence[float]) -> Word:
    """The sum of coefficients[k] x^k. Pairs are joined level by level, for a short chain."""
    terms = [math.constant(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [a + _times(b, x) for a, b in pairs] + terms[len(terms) // 2 * 2 :]
        x = _times(x, x)
    return terms[0]


def _log(math: Arithmetic, x: Word) -> Word:
    """ln x = (e - 1/2) ln 2 + 2 atanh((m - √½) / (m + √½)), for x = m 2^e with m from 1/2 to 1.

    The series falls short by more than any rounding, so the result is below 0 for every x below 1.
    """
    mantissa, middle = x.emit(ops.MantissaOp()), math.constant(maths.sqrt(0.5))
    ratio = (mantissa - middle).emit(ops.FloatDivOp(), mantissa + middle)
    series = _times(_series(math, _times(ratio, ratio), _ATANH), ratio + ratio)
    octaves = x.emit(ops.ExponentOp()) - math.constant(0.5)
    return _times(octaves, math.constant(maths.log(2))) + series
