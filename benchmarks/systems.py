"""A link in its test bench, against the device alone on arrays that numpy makes.

Each side is timed whole: one call of `simulate`, and on numpy's side the making of the arrays too.
The test bench also decides on each symbol and finds the errors, which the other side leaves out.
"""

import numpy as np
from common import Array, best_times, heading, show

import rlsflow as rf
from rlsflow import blocks

QPSK, PATH, NOISE = [1, 1j, -1, -1j], [1, 0.5j], 0.01
CASES = {
    "Lattice 8": (blocks.MultichannelLattice(8), None, None),
    "Lattice 8, 16 bits": (blocks.MultichannelLattice(8), rf.Fixed(16, 5), None),
    "Lattice 8, 64 runs": (blocks.MultichannelLattice(8), None, 64),
    "Lattice 32": (blocks.MultichannelLattice(32), None, None),
    "NLMS, 8 taps": (blocks.Nlms(8), None, None),
    "NLMS, 8 taps, 64 runs": (blocks.Nlms(8), None, 64),
}
SAMPLES = 1 << 20  # in all runs together


def link(device: rf.Block) -> rf.Graph:
    g = rf.Graph("link")
    with rf.testbench():
        sent = blocks.Symbols(QPSK)().symbol
        heard = blocks.Fir(PATH)(sent).y + blocks.Noise(NOISE, rf.Complex)().y
    equaliser = device(u=heard, d=sent)
    with rf.testbench():
        g.output("error", equaliser.prior_error)
        g.output("wrong", abs(blocks.Slicer(QPSK)(equaliser.prediction) - sent) > 0.1)
    return g


def arrays(shape: tuple[int, ...]) -> dict[str, Array]:
    rng = np.random.default_rng(0)
    sent = np.array(QPSK)[rng.integers(4, size=SAMPLES)]
    noise = np.sqrt(NOISE / 2) * rng.standard_normal(2 * SAMPLES).view(complex)
    heard = np.convolve(sent, PATH)[:SAMPLES] + noise
    return {"u": heard.reshape(shape), "d": sent.reshape(shape)}


def compare(what: str, device: rf.Block, number: rf.Fixed | None, runs: int | None) -> None:
    shape = (runs, SAMPLES // runs) if runs else (SAMPLES,)

    def ours() -> Array:
        how = {"samples": shape[-1], "runs": runs, "number": number, "threads": 1}
        return rf.simulate(link(device), **how)["error"]

    def theirs() -> Array:
        how = {"batch": bool(runs), "number": number, "threads": 1}
        outputs = ["prior_error", "prediction"]
        return rf.simulate(device, arrays(shape), outputs=outputs, **how)["prior_error"]

    a, b = (np.mean(abs(side()[..., 1000:]) ** 2) for side in (ours, theirs))
    assert abs(a / b - 1) < 0.02, "the two sides differ in their mean square error"
    show(what, *(1e9 * x / SAMPLES for x in best_times(ours, theirs, rounds=7)), "ns")


def main() -> None:
    heading("In its test bench", "Alone, and numpy")
    for what, case in CASES.items():
        compare(what, *case)


if __name__ == "__main__":
    main()
