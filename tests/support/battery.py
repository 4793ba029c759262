"""Hard inputs for the fast filters, each made from one seed.

The filters' constants were chosen on the even seeds. The odd ones are for judging them.
"""

from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import butter, chirp, lfilter, resample_poly

import rlsflow as rf
from support import basis_rows, decibels


class Case(NamedTuple):
    """`settings` are the filter's, and `label` says what was drawn."""

    label: str
    settings: dict
    signals: dict


def _noise(rng, samples, is_complex):
    x = rng.standard_normal(samples)
    return (x + 1j * rng.standard_normal(samples)) / np.sqrt(2) if is_complex else x


def _floor(rng, n, is_complex):
    return rng.choice([0, 0, 1e-5, 1e-3]) * _noise(rng, len(n), is_complex)


def _tone(rng, phase, is_complex):
    z = np.exp(1j * (phase + rng.uniform(0, 2 * np.pi)))
    return z if is_complex else z.real


def sweep(rng, n, is_complex):
    """Linear or logarithmic, up or down, once or over and over, clean or over a faint noise."""
    period = rng.choice([len(n), len(n), len(n) // 4, 1024])
    ends = rng.permutation([10 ** rng.uniform(-2.7, -1.3), rng.uniform(0.15, 0.45)])
    shape = (n % period, ends[0], period, ends[1], rng.choice(["linear", "logarithmic"]))
    x = chirp(*shape) + 1j * chirp(*shape, phi=-90) if is_complex else chirp(*shape)
    return x + _floor(rng, n, is_complex)


def tones(rng, n, is_complex):
    """Up to four, clean or over a faint noise."""
    frequencies = rng.uniform(0.005, 0.48, rng.integers(1, 5))
    x = sum(_tone(rng, 2 * np.pi * f * n, is_complex) for f in frequencies)
    return x + _floor(rng, n, is_complex)


def bursts(rng, n, is_complex):
    """Of one tone, of a new tone each time, or of noise, with or without silence between."""
    period = rng.integers(300, 5000)
    pitches = rng.uniform(0.005, 0.48, len(n))
    choice = rng.integers(3)
    x = _tone(rng, 2 * np.pi * pitches[n // period * choice] * n, is_complex)
    duty = 1 if choice == 1 and rng.random() < 0.5 else rng.uniform(0.2, 0.8)
    return (_noise(rng, len(n), is_complex) if choice == 2 else x) * (n % period < duty * period)


def square(rng, n, is_complex):
    period = 10 ** rng.uniform(0.8, 3)
    z = np.exp(2j * np.pi * (n + 0.25) / rng.choice([period, round(period)]))
    return np.sign(z.real) + 1j * np.sign(z.imag) if is_complex else np.sign(z.real)


def steps(rng, n, is_complex):
    """Coloured noise that drops by 20 to 60 dB, and comes back or stays low."""
    x = lfilter([1], [1, -rng.uniform(0, 0.95)], _noise(rng, len(n), is_complex))
    period = rng.integers(len(n) // 10, len(n) // 3)
    is_loud = rng.choice([n % period, n], p=[0.7, 0.3]) < rng.uniform(0.2, 0.8) * period
    return x * np.where(is_loud, 1, 10 ** rng.uniform(-3, -1))


def coloured(rng, n, is_complex):
    """Steady noise through a resonance or a low-pass filter."""
    radius, angle = 1 - 10 ** rng.uniform(-3, -0.5), rng.uniform(0, 3)
    resonance = [1], [1, -2 * radius * np.cos(angle), radius**2]
    low_pass = butter(rng.integers(1, 9), rng.uniform(0.05, 0.6))
    return lfilter(*(resonance, low_pass)[rng.integers(2)], _noise(rng, len(n), is_complex))


def speech(rng, n, is_complex):
    """Made-up syllables: pulses or a hiss through three formants, with pauses."""
    parts = []
    while sum(map(len, parts)) < len(n):
        length = rng.integers(500, 2500)
        pitch = np.cumsum(np.linspace(*rng.uniform(0.011, 0.028, 2), length))
        source = np.diff(np.floor(pitch), prepend=0) * (rng.random() < 0.75)
        source = source + 0.01 * _noise(rng, length, is_complex)
        for low, high in ((0.2, 0.7), (0.7, 1.7), (1.7, 2.6)):
            radius, angle = rng.uniform(0.93, 0.985), rng.uniform(low, high)
            source = lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], source)
        source = lfilter([1], [1, -0.9], source)
        parts += [rng.uniform(0.1, 1) * np.hanning(length) * source / source.std()]
        parts += [np.zeros(rng.choice([0, 0, 300, 3000]))]
    return np.concatenate(parts)[: len(n)] + 1e-4 * _noise(rng, len(n), is_complex)


INPUTS = (sweep, tones, bursts, square, sweep, steps, coloured, speech, sweep)


def _echo(rng, u, poles, is_complex):
    """Through a path that the filter can model, one that it cannot quite, or one that moves."""
    kind, size = rng.choice(["short", "full", "resonant", "drifting", "jumping"]), len(poles)
    if kind == "resonant":
        radius, angle = rng.uniform(0.6, 0.97), rng.uniform(0.2, 2.5)
        return kind, lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], u)
    rows = basis_rows(u, poles)
    if kind == "short":
        return kind, rows[:, :3] @ [1, 0.5, -0.25]
    decay = np.exp(-3 * np.arange(size) / size)
    first, second = (rows @ (_noise(rng, size, is_complex) * decay) for _ in range(2))
    n = np.arange(len(u))
    swings = {"drifting": 0.1 * np.sin(2 * np.pi * n / 40_000), "jumping": n > 0.6 * len(n)}
    return kind, first + swings.get(kind, 0) * second


def case(seed, harsh=False):
    """A filter whose memory is at least twice its length, with noise 20 to 40 dB under the echo.

    A `harsh` case has noise 60 or 80 dB under it, or a memory of one to two lengths.
    """
    rng = np.random.default_rng([harsh, seed])
    make = INPUTS[seed % len(INPUTS)]
    is_complex, pole = rng.random() < 0.3, rng.choice([0, 0, 0, 0.3, 0.6, 0.85])
    size = int(rng.choice([4, 8, 12, 16] if pole else [4, 8, 16, 32, 64, 128]))
    memory = int(rng.choice([x for x in (50, 100, 100, 200, 500, 1000) if x >= 2 * size]))
    level = rng.choice([20, 30, 40])
    if harsh and rng.random() < 0.5:
        level = rng.choice([60, 80])
    elif harsh:
        size = max(size, 16)
        memory = int(size * rng.uniform(1, 2)) + 1
    n = np.arange(max(20_000, 40 * memory))
    u = make(rng, n, is_complex)
    u = u * rng.choice([0.25, 0.5, 1]) / u.std()
    path, echo = _echo(rng, u, [pole] * size, is_complex)
    d = u.std() * (echo / echo.std() + 10 ** (-level / 20) * _noise(rng, len(n), is_complex))
    shape = {"poles": [float(pole)] * size} if pole else {"orders": size}
    label = (
        f"{seed}: {'complex' if is_complex else 'real'} {make.__name__}, {size} at {pole:g}, "
        f"memory {memory}, {path} path, {level} dB"
    )
    return Case(label, {**shape, "forgetting": 1 - 1 / memory}, {"u": u, "d": d})


def recorded_case(seed, folder):
    """Real speech: with its recorded echo, or through a G.168 path that may drift."""
    rng = np.random.default_rng([2, seed])
    kind = rng.choice(["recorded echo", "farend_singletalk_lpb.wav", "xmas.wav"])
    is_recorded = kind == "recorded echo"
    pole = 0 if is_recorded else rng.choice([0, 0, 0.3])
    size = int(rng.choice([64, 128, 256, 512] if is_recorded else [32] if pole else [32, 64, 128]))
    memory = int(size * rng.choice([2, 4, 8, 16]))
    if is_recorded:
        u, d = (_sound(folder / f"farend_singletalk_{x}.wav") for x in ("lpb", "mic"))
        u = np.pad(u, (560 - int(size * rng.uniform(0.1, 0.3)), 0))[: len(d)]
        d = d[: len(u)]
    else:
        u = resample_poly(_sound(folder / kind), 1, rng.integers(1, 3) * (1 + 2 * ("x" in kind)))
        u = u[:100_000] * 0.1 / u.std()
        path = np.loadtxt(folder / f"g168_d{rng.choice([2, 3, 5])}.csv", delimiter=",", skiprows=1)
        swing = rng.choice([0, 0.2]) * np.sin(2 * np.pi * np.arange(len(u)) / 40_000)
        d = lfilter(path[:, 2], 1, u) + swing * lfilter(path[::-1, 2], 1, u)
        d = 0.1 * (d / d.std() + rng.choice([0.01, 0.03]) * rng.standard_normal(len(u)))
    shape = {"poles": [float(pole)] * size} if pole else {"orders": size}
    label = f"{seed}: {kind}, {size} at {pole:g}, memory {memory}"
    return Case(label, {**shape, "forgetting": 1 - 1 / memory}, {"u": u, "d": d})


def _sound(path):
    return soundfile.read(path, always_2d=True)[0][:, 0]


class Outcome(NamedTuple):
    """The error's power over exact RLS's in dB, after the first tenth; and if the run said so."""

    excess: float
    reported: bool


def outcomes(case, *filters):
    """QrRls is the exact filter, but for long delay lines, where the block lattice is quicker."""
    is_long = case.settings.get("orders", 0) > 32
    exact = (rf.blocks.BlockLattice if is_long else rf.blocks.QrRls)(**case.settings)
    start = len(case.signals["d"]) // 10
    best = decibels(rf.simulate(exact, case.signals)["prior_error"][start:])
    runs = (rf.simulate(kind(**case.settings), case.signals) for kind in filters)
    return [Outcome(float(decibels(x["prior_error"][start:]) - best), bool(x.faults)) for x in runs]
