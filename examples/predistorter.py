"""A predistorter's model of an amplifier: filtered at every sample, and adapted at one in 4,096.

    python predistorter.py [INPUT.csv OUTPUT.csv]

Each file has the columns I and Q. With none, it makes up an amplifier.
"""

import sys

import numpy as np
from scipy.signal import lfilter

import rlsflow as rf
from rlsflow import blocks

RATIO = 4096
HARDWARE = rf.Hardware(number=rf.Fixed(18, 6), rotator="cordic", device="lfe5u-85f")


def model(ratio: int = RATIO) -> rf.Graph:
    g = rf.Graph("predistorter")
    x, d = g.input("x", rf.Complex), g.input("d", rf.Complex)
    power = x.abs2()
    cubes = x * power
    linear = blocks.TappedDelayLine(5, name="linear")(x).taps
    cubic = blocks.TappedDelayLine(2, name="cubic")(cubes).taps
    terms = rf.concat(linear, cubic, cubes * power)
    rls = blocks.QrRls(features=8, forgetting=1 - 2**-8, delta=1e-3, name="rls")
    slow = rls(u=rf.downsample(terms, ratio), d=rf.downsample(d, ratio))
    g.output("error", d - rf.dot(rf.repeat(slow.weights, ratio), terms), role="error")
    return g


def recordings(files: list[str]) -> list[np.ndarray]:
    if files:
        return [rf.read_signal(file, "I+jQ") for file in files]
    noise = np.random.default_rng(0).standard_normal((2, 16_000)).view(complex)
    x = lfilter([0.15, 0.1], [1, -0.3], noise[0])
    return [x, lfilter([2, 0.3j, -0.1], [1], x * (1 - 0.2 * abs(x) ** 2)) + 0.01 * noise[1]]


def decibels(ratio: int, x: np.ndarray, d: np.ndarray, number: rf.Fixed | None) -> float:
    """The error under d over the last two laps of a loop, which gives the RLS 1,000 samples.

    The loop's length is odd, or the slow side would meet the same few samples in every lap.
    """
    lap = len(x) - 1 + len(x) % 2
    rows = np.arange(1000 * ratio + 2 * lap) % lap
    how = {"number": number, "rotator": HARDWARE.rotator} if number else {}
    error = rf.simulate(model(ratio), {"x": x[rows], "d": d[rows]}, **how)["error"][-2 * lap :]
    return float(10 * np.log10(np.mean(abs(d) ** 2) / np.mean(abs(error) ** 2)))


if __name__ == "__main__":
    if len(sys.argv) not in (1, 3):
        sys.exit("give the amplifier's input and output, each a file of I and Q; or none")
    x, d = recordings(sys.argv[1:])
    print(f"adapted at every sample, in float64: {decibels(1, x, d, None):.1f} dB")
    print(f"at one in {RATIO:,}, in 18 bits: {decibels(RATIO, x, d, HARDWARE.number):.1f} dB")
    bench = np.arange(4 * RATIO) % len(x)
    core = rf.verilog(model(), HARDWARE, "core", {"x": x[bench], "d": d[bench]}, interface="axi")
    for row in rf.estimate(model(), HARDWARE).rates:
        print("rate {rate}: load {load:.0%}, on the units {units}".format(**row))
    print(core.check().message)
