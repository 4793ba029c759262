"""An affine projection filter, from its equations to checked Verilog.

    python affine_projection.py [LOUDSPEAKER.wav MICROPHONE.wav]

It fits the last few samples at once, so a coloured input slows it down far less than it does NLMS.
With no files it makes up a call. It writes the hardware to the folder affine_projection.
"""

import sys

import numpy as np
from calls import checked, echo_reduction, load_call

import rlsflow as rf
from rlsflow.blocks import Nlms, TappedDelayLine


class AffineProjection(rf.Block):
    taps: int
    order: int = 4
    step: float = 0.5
    delta: float = 0.125

    u = rf.Input(rf.Number)
    d = rf.Input(rf.Number)
    prior_error = rf.Output(rf.Number)

    def build(self, io: rf.Ports) -> None:
        line = TappedDelayLine(self.taps + self.order - 1)(io.u).taps
        U = line[np.add.outer(range(self.order), range(self.taps))]  # row i is i samples old
        w = rf.State(io.number[self.taps], name="weights")
        e = TappedDelayLine(self.order)(io.d).taps - U @ w
        w.next = w + U.H @ rf.solve(U @ U.H + self.delta * np.eye(self.order), self.step * e)
        io.prior_error = e[0]


if __name__ == "__main__":
    path = np.random.default_rng(1).standard_normal(64) * 0.9 ** np.arange(64)
    signals, rate = load_call(sys.argv[1:], path)
    start = {name: x[:1200] for name, x in signals.items()}
    canceller = AffineProjection(64)
    for name, design in (("NLMS", Nlms(64, delta=0.125)), ("affine projection", canceller)):
        print(f"{name}: echo down {echo_reduction(design, start, None):.0f} dB at the start")
    hardware = rf.Hardware(number=rf.Fixed(18, 5), device="lfe5u-25f", rate=rate)
    print(f"at 18 bits: echo down {echo_reduction(canceller, signals, hardware.number):.0f} dB")
    print(rf.estimate(canceller, hardware, real=True).resources)
    print(checked(canceller, hardware, signals, "affine_projection", samples=100))
