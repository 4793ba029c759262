"""From audio to a checked echo canceller that fits a small FPGA: an NLMS on the iCE40UP5K.

    python echo_on_ice40.py [LOUDSPEAKER.wav MICROPHONE.wav]

With no files it makes up a call. It writes an AXI core to the folder echo_on_ice40.
"""

import sys

import numpy as np
from calls import checked, echo_reduction, load_call

import rlsflow as rf

room = np.random.default_rng(1).standard_normal(400) * 0.985 ** np.arange(400)
signals, rate = load_call(sys.argv[1:], room)
canceller = rf.blocks.Nlms(512, step=0.5, delta=0.1)

# One format for all, within 1 dB of floating point.
found = rf.size(canceller, signals, 1, uniform=True)
number = found.formats.default
for name, format in (("float64", rf.Float64), (number, number)):
    print(f"{name}: echo down {echo_reduction(canceller, signals, format):.1f} dB")

hardware = rf.Hardware(number=number, device="ice40up5k", rate=rate)
print(rf.estimate(canceller, hardware, real=True))
print(checked(canceller, hardware, signals, "echo_on_ice40", samples=600))
