"""A partitioned frequency-domain NLMS filter, beside one of as many taps in the time domain.

    python partitioned_nlms.py [LOUDSPEAKER.wav MICROPHONE.wav]

It works on blocks, by overlap and save, so its error comes `size` - 1 samples late. Each bin has a
step of its own, which whitens the input. With no files it makes up a call.
"""

import sys

import numpy as np
from calls import echo_reduction, load_call

import rlsflow as rf


class PartitionedNlms(rf.Block):
    size: int
    partitions: int
    step: float = 0.75
    delta: float = 0.01

    u = rf.Input(rf.Real)
    d = rf.Input(rf.Real)
    prior_error = rf.Output(rf.Real)

    def build(self, io: rf.Ports) -> None:
        n, zeros = self.size, np.zeros((self.partitions, self.size))
        W, past = (rf.State(rf.Complex[self.partitions, 2 * n], name=x) for x in ("W", "past"))
        block = rf.buffer(io.u, n)
        X = past.next = rf.concat(rf.fft([rf.blocks.Delay()(block).y, block]), past[:-1])
        e = rf.buffer(io.d, n) - rf.ifft(rf.total(W * X, axis=0)).real[n:]
        near = np.add.outer([-1, 0, 1], range(2 * n)) % (2 * n)  # one bin's own power can diverge
        power = rf.total(rf.total(X.abs2(), axis=0)[near], axis=0) / 3
        E = rf.fft([zeros[0], e]) / (self.delta + power)
        gradient = rf.ifft(X.conj() * E).real[:, :n]  # the other half would wrap round
        W.next = W + rf.fft(rf.concat(self.step * gradient, zeros, axis=1))
        io.prior_error = rf.unbuffer(e)


if __name__ == "__main__":
    path = np.random.default_rng(1).standard_normal(1024) * np.exp(-np.arange(1024) / 150)
    signals, _ = load_call(sys.argv[1:], path)
    for design in (rf.blocks.Nlms(1024), PartitionedNlms(128, 8)):
        print(f"{design.instance_name}: echo down {echo_reduction(design, signals, None):.0f} dB")
    number = rf.Fixed(32, 14)  # the power in a bin takes the most integer bits
    print(f"at 32 bits: echo down {echo_reduction(design, signals, number):.0f} dB")
