"""The decision-feedback scenario of Gomes and Barroso's lattice paper, as a test bench.

It is set beside the same scenario as `rlsflow study` runs it, on arrays from numpy.
"""

import numpy as np

import rlsflow as rf
from rlsflow import blocks

# Raised-cosine pulses at 100% roll-off over three paths, twice a symbol, from 8 symbols early.
TIMES = np.arange(-16, 26)[:, None] - 2 * np.array([0, 1.3, 4.6])
RESPONSE = (np.sinc(TIMES) + (np.sinc(TIMES - 1) + np.sinc(TIMES + 1)) / 2) @ [1, 0.6, 0.3]
LATTICE = blocks.MultichannelLattice((5, 5, 10), forgetting=0.99, delta=0.05, name="lattice")


def dfe(snr_db: float = 20) -> rf.Graph:
    g = rf.Graph("dfe")
    with rf.testbench():
        sent = blocks.Symbols([1, 1j, -1, -1j])().symbol
        clean = [blocks.Fir(RESPONSE[phase::2])(sent).y for phase in (0, 1)]
        noise = blocks.Noise(np.sum(RESPONSE**2) / 2 * 10 ** (-snr_db / 10), rf.Complex[2])()
        received = 0.48 * (rf.concat(*clean) + noise)  # a peak of about 1
        d = blocks.Delay(8 + 3)(sent).y
        u = rf.concat(received, blocks.Delay()(d))
    g.output("error", LATTICE(u=u, d=d).prior_error)
    return g


if __name__ == "__main__":
    how = {"numbers": [None, rf.Fixed(16, 6)], "rotators": ["newton"], "runs": 50}
    print(rf.sweep(dfe, samples=2000, steady=1500, **how))
    print(rf.sweep(LATTICE, "dfe20", **how))
