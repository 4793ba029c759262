"""Gomes and Barroso's fractionally spaced equaliser, from pulses at two samples a symbol.

`rf.buffer` makes the two phases of a symbol the lattice's channels. That is what `--phases` and
`rf.prepare` do to a recording, so the two ways must give the same numbers.
"""

import numpy as np

import rlsflow as rf
from rlsflow import blocks

# Raised-cosine pulses at 100% roll-off over three paths, twice a symbol, from 8 symbols early.
TIMES = np.arange(-16, 26)[:, None] - 2 * np.array([0, 1.3, 4.6])
RESPONSE = (np.sinc(TIMES) + (np.sinc(TIMES - 1) + np.sinc(TIMES + 1)) / 2) @ [1, 0.6, 0.3]
LATTICE = blocks.MultichannelLattice((5, 5, 10), forgetting=0.99, delta=0.05, name="lattice")


def link(snr_db: float = 20) -> rf.Graph:
    g = rf.Graph("link")
    with rf.testbench():
        sent = blocks.Symbols([1, 1j, -1, -1j])().symbol
        clean = blocks.Fir(RESPONSE, name="channel")(rf.upsample(sent, 2)).y
        noise = blocks.Noise(np.sum(RESPONSE**2) / 2 * 10 ** (-snr_db / 10), rf.Complex)()
        received = (0.48 * (clean + noise)).named("received")
        d = blocks.Delay(8 + 3)(sent).y.named("d")
    u = rf.concat(rf.buffer(received, 2), blocks.Delay()(d))
    g.output("error", LATTICE(u=u, d=d).prior_error)
    return g


if __name__ == "__main__":
    run = rf.simulate(link(), samples=2000, probes=["received", "d"])
    received, d, error = run["received"], run["d"], run["error"]
    print(f"{len(received):,} samples carry {len(error):,} symbols")
    print(f"steady error: {10 * np.log10(np.mean(abs(error[1500:]) ** 2)):.1f} dB")

    # A buffer ends with sample 0, and `phases` begins with it, so the recording gets one in front.
    split = rf.prepare({"u": np.r_[0, received[:-1]], "d": d}, phases={"u": 2})
    u = np.column_stack([split["u"], np.r_[0, d[:-1]]])
    by_phases = rf.simulate(LATTICE, {"u": u, "d": d})["prior_error"]
    print(f"equal to the run by phases: {np.allclose(error, by_phases, rtol=0, atol=1e-12)}")
