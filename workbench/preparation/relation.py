"""Whether u and d are related, and about where: their prewhitened cross-correlation."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from rlsflow.graphs.types import Array
from rlsflow.preparation.least_squares import convolved, running_sums
from rlsflow.preparation.shifts import loudest, standard

_FEWEST_SAMPLES = 32
MOST_CHANNELS = 16  # that are searched one by one


class Effort(NamedTuple):
    """The most that a search takes on. With more channels, it looks at fewer samples."""

    samples: int
    taps: int


THOROUGH, QUICK = Effort(1 << 18, 2048), Effort(1 << 16, 512)


class Relation(NamedTuple):
    """A stretch of u and d in which they are related, each with a mean of 0 and a power of 1."""

    u: Array
    d: Array
    strengths: Array  # for each lag from -len(u) on; 0 wherever chance would explain as much
    most_taps: int  # that are solved for; a longer filter is placed by its strongest part


def find_relation(u: Array, d: Array, effort: Effort = THOROUGH) -> Relation | None:
    """Look in the loudest stretch of the signals for a relation that is beyond chance.

    A path that moves cancels itself over a long stretch, so shorter ones are tried too.
    """
    length = min(len(u), max(2 * effort.samples // (1 + u.shape[1] * d.shape[1]), 1 << 15))
    if length < _FEWEST_SAMPLES:
        return None
    shorter = [length >> halvings for halvings in (2, 4, 6, 8) if length >> halvings >= 256]
    for samples in (length, *shorter):
        stretch = loudest(samples, u, d)
        u, d = standard(u[stretch]), standard(d[stretch])
        if (strengths := strengths_of(u, d)).any():
            overlap = samples - abs(int(strengths.argmax()) - samples)
            return Relation(u, d, strengths, min(effort.taps, overlap // 5))
    return None


def strengths_of(u: Array, d: Array) -> Array:
    """How strongly any channel of u is related to any of d, for each lag from -len(u) on.

    It is 0 wherever chance would explain as much.
    """
    inputs, targets = ([_whitened(x) for x in _few_channels(z).T if x.any()] for z in (u, d))
    found = np.zeros(2 * len(u))
    for x, y in product(inputs, targets):
        scores = _scores(x, y)
        tries = len(scores) * len(inputs) * len(targets)
        found = np.maximum(found, scores * _beyond_chance(scores, tries))
    return found


def _few_channels(x: Array) -> Array:
    """The channels; if there are many, sums of them."""
    groups = np.array_split(standard(x), min(x.shape[1], MOST_CHANNELS), axis=1)
    return np.column_stack([group.sum(axis=1) for group in groups])


def _whitened(x: Array) -> Array:
    """`x` with a flat spectrum in every frame, as speech needs, and with nothing moved in time."""
    hop = min(len(x) // 16, 128)
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
    frames = np.lib.stride_tricks.sliding_window_view(x, 2 * hop)[::hop]
    spectra = np.fft.fft((frames - (frames @ window / hop)[:, None]) * window)
    power = abs(spectra) ** 2
    power += np.roll(power, 1, axis=1) + np.roll(power, -1, axis=1)
    power += 1e-3 * power.mean(axis=0) + 1e-9 * power.mean() + 1e-30  # silence stays silent
    frames = np.fft.ifft(spectra / np.sqrt(power)) * window
    white = np.zeros(len(x), complex)
    for half in (0, hop):
        white[half:][: hop * len(frames)] += frames[:, half : half + hop].ravel()
    return white if np.iscomplexobj(x) else white.real


def _scores(x: Array, y: Array) -> Array:
    """The squared correlation at each lag from -len(x) on, over what chance gives at that lag.

    Chance gives more where bursts in the two signals happen to meet.
    """
    squares = abs(convolved(y, x[::-1].conj())) ** 2
    chance = convolved(abs(y) ** 2, abs(x[::-1]) ** 2)
    scores = np.append(0, squares / (chance + 0.01 * chance.max() + 1e-300))
    edge = max(len(x) // 8, _FEWEST_SAMPLES // 2)  # too little of the two overlaps there
    scores[:edge] = scores[-edge:] = 0
    # Tones and leftover colour raise all the scores. The median of χ² tells by how much.
    median = 0.69 if np.iscomplexobj(x) or np.iscomplexobj(y) else 0.45
    return np.asarray(scores / max(float(np.median(scores[edge:-edge])) / median, 1))


def _beyond_chance(scores: Array, tries: int) -> Array:
    """Which lags are in a run, short or long, whose scores are too high for χ² in so many tries."""
    found = np.zeros(len(scores), bool)
    for width in (x for x in (1, 4, 16, 64, 256) if x <= len(scores) // 16):
        mean = np.maximum(running_sums(scores, width) / width, 1)
        # Leftover colour makes neighbours alike, so that fewer of them count. The spread tells.
        spread = np.quantile(mean[:: 1 + len(mean) // 8192], 0.86) - 1
        free = np.clip(2 / max(spread**2, 1e-9), 1, width)
        surprise = free * (mean - 1 - np.log(mean)) / 2  # Chernoff's bound on -log(probability)
        if (is_high := surprise > math.log(tries) + 3 + width**0.5).any():
            found |= running_sums(np.pad(is_high, width - 1), width) > 0
    return found
