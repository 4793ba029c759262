"""A fractionally spaced decision-feedback equaliser that trains, then follows its own decisions.

The loop closes through `prediction`, so it needs no delay beyond that of the feedback taps.
"""

import numpy as np

import rlsflow as rf
from rlsflow import blocks

equaliser = rf.Graph("equaliser")
received = equaliser.input("received", rf.Complex[2])  # two samples a symbol
pilot = equaliser.input("pilot", rf.Complex)
training = equaliser.input("training", rf.Bool)

symbol = rf.Wire(rf.Complex, name="symbol")
previous = blocks.Delay(name="previous")(symbol).y
lattice = blocks.MultichannelLattice((5, 5, 10), forgetting=0.99, name="lattice")(
    u=[received[0], received[1], previous], d=symbol
)
symbol.drive(rf.select(training, pilot, blocks.Slicer()(lattice.prediction).symbol))
equaliser.output("decision", symbol)
equaliser.output("error", lattice.prior_error)

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    sent = 1j ** rng.integers(4, size=2000)
    response = [0.1, 0.5, 1, 0.6, 0.5j, 0.6j, 0.2, 0, 0, -0.2, -0.3, -0.1]  # every half symbol
    samples = np.convolve(np.kron(sent, [1, 0]), response)[4:4004]  # two symbols ahead
    samples += 0.07 * rng.standard_normal(8000).view(complex)
    known = np.arange(2000) < 100

    signals = {"received": samples.reshape(-1, 2), "pilot": sent * known, "training": known}
    result = rf.simulate(equaliser, signals)
    print(f"symbol errors after training: {np.sum(abs(result['decision'] - sent) > 0.1)}")
    print(f"steady error: {10 * np.log10(np.mean(abs(result['error'][1000:]) ** 2)):.0f} dB")
