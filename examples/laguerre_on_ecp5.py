"""From audio to a checked fast RLS echo canceller on the LFE5U-25F: an FTF on Laguerre sections.

    python laguerre_on_ecp5.py [LOUDSPEAKER.wav MICROPHONE.wav]

With no files it makes up a call. It writes an AXI core to the folder laguerre_on_ecp5. The scaling
and the rescue's settings are those of "The fast transversal filter" in docs/fixed-point.md.
"""

import sys

import numpy as np
from calls import checked, echo_reduction, load_call
from scipy.signal import lfilter

import rlsflow as rf

n = np.arange(300)  # a long, smooth echo, as on a telephone line
signals, rate = load_call(sys.argv[1:], 0.96**n * np.sin(0.12 * n) - 0.85**n)
forgetting = 1 - 1 / 1024
canceller = rf.blocks.FastTransversal(
    poles=rf.blocks.laguerre_poles(0.6, 32),
    forgetting=forgetting,
    tolerance=1e-3,
    restart_share=0.3,
)
u = signals["u"] * np.sqrt(16 / lfilter([1], [1, -forgetting], signals["u"] ** 2).max())
signals = {"u": u, "d": signals["d"] * 3 * u.std() / signals["d"].std()}

goal = echo_reduction(canceller, signals, rf.Float64)
print(f"float64: echo down {goal:.1f} dB")
try:
    formats = [rf.size(canceller, signals, 1, uniform=True).formats.default]
    print(f"size finds {formats[0]}")
except rf.RlsflowError as error:
    formats = []
    print(f"size finds {error}")

# `size` leaves room for every value of the floating-point run. The FTF's energies may saturate, so
# with four integer bits a shorter word often does as well.
formats += [rf.Fixed(word, 4) for word in range(16, 33)]
for number in sorted(formats, key=lambda x: x.word):
    if (reduction := echo_reduction(canceller, signals, number)) > goal - 1:
        break
else:
    sys.exit("no word of up to 32 bits stays within 1 dB of float64 on this call")
print(f"{number}: echo down {reduction:.1f} dB")

hardware = rf.Hardware(number=number, device="lfe5u-25f", rate=rate)
print(rf.estimate(canceller, hardware, real=True))
print(checked(canceller, hardware, signals, "laguerre_on_ecp5", samples=200))
