"""Small devices in their test benches."""

import rlsflow as rf
from rlsflow import blocks

QPSK = [1, 1j, -1, -1j]


def link(noise=0.01, forgetting=0.99, taps=3):
    """A trained equaliser: sources ahead of the device, and meters behind it."""
    g = rf.Graph("link")
    with rf.testbench():
        sent = blocks.Symbols(QPSK)().symbol
        heard = blocks.Fir([1, 0.5j])(sent).y + blocks.Noise(noise, rf.Complex)().y
    eq = blocks.MultichannelLattice(taps, forgetting=forgetting, name="eq")(u=heard, d=sent)
    with rf.testbench():
        g.output("error", eq.prior_error)
        decided = blocks.Slicer(QPSK)(eq.prediction).symbol
        g.output("wrong", rf.select(abs(decided - sent) > 0.1, 1, 0))
    return g


class Integrator(rf.Block):
    gain: float = 0.25

    error = rf.Input(rf.Real)
    drive = rf.Output(rf.Real)

    def build(self, io):
        io.drive = total = rf.State(rf.Real, name="total")
        total.next = total + self.gain * io.error


def servo(gain=0.25, plant=(0.5, 0.3), has_input=False):
    """An integrator that holds a plant at a target: the loop closes through the test bench."""
    g = rf.Graph("servo")
    target = g.input("target", rf.Real) if has_input else 0.7
    gap = rf.Wire(rf.Real, name="gap")
    drive = Integrator(gain, name="controller")(gap).drive
    with rf.testbench():
        sensed = blocks.Fir(plant, name="plant")(drive) + blocks.Noise(1e-4)()
        g.output("error", gap.drive(target - sensed))
    return g


def sources(make):
    """A graph that is all test bench, with the output y; or with those of a dict."""
    g = rf.Graph("sources")
    with rf.testbench():
        made = make()
        for name, signal in (made if isinstance(made, dict) else {"y": made}).items():
            g.output(name, signal)
    return g


def uncoded(snr_db, points=(-1, 1)):
    """Symbols of power 1 in complex noise, at this Es / N0."""

    def make():
        sent = blocks.Symbols(points)().symbol
        heard = sent + blocks.Noise(10 ** (-snr_db / 10), rf.Complex)()
        return {"wrong": abs(blocks.Slicer(points)(heard) - sent) > 0.1}

    return sources(make)
