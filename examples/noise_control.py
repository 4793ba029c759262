"""Active noise control by filtered-x LMS, where the loop closes through the air.

    python noise_control.py

The paths are made up. It writes the controller's Verilog to the folder noise_control.
"""

import shutil

import numpy as np

import rlsflow as rf
from rlsflow import blocks

TAPS = 32
LAGS = np.arange(24)
PRIMARY = [0] * 12 + list(0.4 * 0.8**LAGS * np.cos(0.5 * LAGS))  # from the fan to the microphone
SECONDARY = [0, 0, 0, 0.6, 0.3, -0.1, 0.05]  # from the loudspeaker to the microphone
MODEL = [0, 0, 0, 0.55, 0.3, -0.1]  # what the controller knows of that


class FilteredX(rf.Block):
    """Gives the loudspeaker `y`, which cancels at the microphone what follows from `x`."""

    step: float = 1 / 8

    x = rf.Input(rf.Real)
    microphone = rf.Input(rf.Real)
    y = rf.Output(rf.Real)

    def build(self, io: rf.Ports) -> None:
        w = rf.State(rf.Real[TAPS], name="w")
        io.y = rf.dot(w, blocks.TappedDelayLine(TAPS)(io.x))
        filtered = blocks.TappedDelayLine(TAPS)(blocks.Fir(MODEL, name="model")(io.x))
        w.next = w - (self.step * io.microphone) * filtered


def duct() -> rf.Graph:
    g = rf.Graph("duct")
    microphone = rf.Wire(rf.Real, name="microphone")
    with rf.testbench():
        rumble = blocks.IirSection([0.6], [1, -0.6], name="rumble")(blocks.Noise(0.04)())
        fan = (rumble + blocks.Tone(0.03, 0.2, name="blades")()).named("fan")
    speaker = FilteredX(name="controller")(fan, microphone).y.named("speaker")
    with rf.testbench():
        noise = g.output("noise", blocks.Fir(PRIMARY, name="primary")(fan))
        antinoise = blocks.Fir(SECONDARY, name="secondary")(speaker)
        microphone.drive(noise + antinoise + blocks.Noise(1e-6, name="hiss")())
        g.output("residual", microphone, role="error")
    return g


if __name__ == "__main__":
    bits = rf.Fixed(16, 1)
    for name, number in (("float64", rf.Float64), ("16 bits", bits)):
        run = rf.simulate(duct(), samples=40_000, number=number)
        before, after = (np.mean(run[x][-10_000:] ** 2) for x in ("noise", "residual"))
        print(f"{name}: {10 * np.log10(before / after):.1f} dB quieter")

    hardware = rf.Hardware(number=bits, device="ice40up5k", rate=48e3)
    print("DSP blocks:", rf.estimate(duct(), hardware).resources["dsp"])
    rtl = rf.verilog(duct(), hardware, "noise_control", samples=300)
    can_check = shutil.which("verilator") or shutil.which("iverilog")
    print(f"{rtl.source}: {rtl.check().message if can_check else 'not checked'}")
