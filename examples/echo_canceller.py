"""Cancel a long echo with a few Laguerre sections, where FIR needs many taps."""

import numpy as np

import rlsflow as rf
from rlsflow import blocks

rng = np.random.default_rng(0)
n = np.arange(400)
path = 0.98**n * np.cos(0.02 * n) - 0.8 * 0.9**n
path /= np.linalg.norm(path)
far_end = rng.standard_normal(20_000)
echo = np.convolve(far_end, path)[: len(far_end)] + 1e-3 * rng.standard_normal(len(far_end))

pole = blocks.best_laguerre_pole(8, response=path)
cancellers = {
    "8 FIR taps": blocks.FastTransversal(8, forgetting=0.9995),
    "128 FIR taps": blocks.FastTransversal(128, forgetting=0.9995),
    f"8 Laguerre sections at {pole:.2f}": blocks.FastTransversal(
        poles=blocks.laguerre_poles(pole, 8), forgetting=0.9995
    ),
}
for name, canceller in cancellers.items():
    left = rf.simulate(canceller, {"u": far_end, "d": echo})["prior_error"][10_000:]
    multiplies = rf.estimate(canceller, real=True).operations["M"]
    reduction = 10 * np.log10(echo.var() / left.var())
    print(f"{name}: echo down {reduction:.0f} dB, {multiplies} multiplies")
