"""An underwater modem: four hydrophones, a decision-feedback lattice and a PLL, in its test bench.

    python underwater_modem.py

It plots the symbol error rate to modem.png, finds the word length that keeps it, and estimates.
"""

from carrier_tracking import Pll

import rlsflow as rf
from rlsflow import blocks

ARRIVALS = [[0.3, 0.7, 0.4j, -0.2], [0.5j, -0.4, 0.5, 0.2j], [0.2, 0.6j, -0.5], [-0.5, 0.3, 0.6j]]


def modem(snr_db: float = 6) -> rf.Graph:
    g = rf.Graph("modem")
    with rf.testbench():
        sent = blocks.Symbols([1, 1j, -1, -1j])().symbol
        shifted = sent * blocks.Tone(0.002, type=rf.Complex, name="doppler")()
        arrivals = [blocks.Fir(x, name="water")(shifted).y for x in ARRIVALS]
        noise = blocks.Noise(0.75 * 10 ** (-snr_db / 10), rf.Complex[4])()  # a path has 0.75
        heard = (rf.concat(*arrivals) + noise).named("heard")
        pilot = blocks.Delay(2)(sent).y.named("pilot")
        training = (blocks.Counter(5000)() < 300).named("training")
    symbol, phase_error = rf.Wire(rf.Complex, name="symbol"), rf.Wire(rf.Real, name="phase_error")
    turned = heard * rf.phasor(Pll()(phase_error).phase).conj()
    eq = blocks.MultichannelLattice((3, 3, 3, 3, 2), forgetting=0.995, name="eq")(
        u=[*turned, blocks.Delay(name="previous")(symbol).y], d=symbol
    )
    decision = g.output("decision", blocks.Slicer()(eq.prediction))
    symbol.drive(rf.select(training, pilot, decision))
    phase_error.drive((eq.prediction * symbol.conj()).imag)
    with rf.testbench():
        g.output("wrong", ~training & (abs(decision - pilot) > 0.1))
    return g


if __name__ == "__main__":
    numbers = [None, rf.Fixed(16, 6), rf.Fixed(13, 6), rf.Fixed(12, 6)]
    how = {"metrics": ["wrong"], "samples": 20_000, "steady": 300, "runs": 8, "stop_at": 1000}
    curve = rf.sweep(modem, parameters={"snr_db": [2, 4, 6, 8]}, numbers=numbers, **how)
    curve.plot().savefig("modem.png")
    print(curve)
    found = rf.size(modem(4), samples=5000, runs=8, metric="wrong", factor=1.5, uniform=True)
    print(found)
    print(rf.estimate(modem(), rf.Hardware(number=found.formats, device="lfe5u-85f", rate=10e3)))
