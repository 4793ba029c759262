"""An echo canceller in 17 subbands, beside a full-band one of 1,024 taps.

The filter bank is a polyphase DFT bank. Each band runs at a 24th of the rate, on a 24th of the
taps, and sees a nearly flat piece of the spectrum, so coloured signals slow it down less.
"""

import numpy as np
from scipy.signal import lfilter

import rlsflow as rf
from rlsflow import blocks

TAPS, BANDS, RATIO, LENGTH = 1024, 32, 24, 384
LEAD = 4  # a band's echo path begins a little before the true one
DFT = np.exp(2j * np.pi * np.outer(np.arange(BANDS // 2 + 1), np.arange(BANDS)) / BANDS)

# The prototype has a root-raised-cosine spectrum, so the two banks in a row are only a delay.
EDGE = np.clip((np.fft.rfftfreq(LENGTH) * 2 * BANDS - 1) / (BANDS / RATIO - 1), -1, 1)
PROTOTYPE = np.fft.fftshift(np.fft.irfft(np.cos(np.pi / 4 * (1 + np.sin(np.pi / 2 * EDGE)))))


def analysis(x: rf.Signal) -> rf.Signal:
    weighted = PROTOTYPE * rf.downsample(blocks.TappedDelayLine(LENGTH)(x).taps, RATIO)
    first, *others = (weighted[at : at + BANDS] for at in range(0, LENGTH, BANDS))
    return DFT @ sum(others, first)


def synthesis(bands: rf.Signal) -> rf.Signal:
    both_sides = np.r_[1, np.full(BANDS // 2 - 1, 2), 1]  # the negative bands are the conjugates
    inverse = RATIO * both_sides * DFT.T
    period = inverse.real @ bands.real - inverse.imag @ bands.imag
    tail = rf.State(rf.Real[LENGTH - RATIO], name="overlap")
    added = PROTOTYPE * rf.concat(*[period] * (LENGTH // BANDS)) + rf.concat(tail, np.zeros(RATIO))
    tail.next = added[RATIO:]
    return rf.unbuffer(added[:RATIO])


def canceller() -> rf.Graph:
    g = rf.Graph("subbands")
    far, mic = analysis(g.input("u", rf.Real)), analysis(g.input("d", rf.Real))
    nlms = blocks.Nlms(TAPS // RATIO + 3 * LEAD, step=0.5, delta=1e-4, name="band")
    errors = [nlms(u, d).prior_error for u, d in zip(far, blocks.Delay(LEAD)(mic).y, strict=True)]
    g.output("prior_error", synthesis(rf.concat(*errors)))
    return g


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    path = rng.standard_normal(TAPS) * np.exp(-np.arange(TAPS) / 200) / 10
    far_end = lfilter([1], [1, -0.95], rng.standard_normal(80_000)) / 10
    echo = lfilter(path, 1, far_end) + 1e-3 * rng.standard_normal(len(far_end))
    for name, design in (("full band", blocks.Nlms(TAPS, step=0.5)), ("subbands", canceller())):
        left = rf.simulate(design, {"u": far_end, "d": echo})["prior_error"]
        early, late = (
            10 * np.log10(echo.var() / left[at : at + 4000].var()) for at in (12_000, 76_000)
        )
        operations = rf.estimate(design, real=True).operations
        print(
            f"{name}: echo down {early:.0f} dB after 12,000 samples and {late:.0f} dB at the end; "
            f"{operations['M']:,.0f} multiplications and {operations['A']:,.0f} additions a sample"
        )
