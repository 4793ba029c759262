"""Cancels a full-duplex radio's own transmission in its receiver, at one sample per clock.

    python self_interference.py

The radio is made up. It writes the canceller's Verilog to the folder self_interference.
"""

import shutil

import numpy as np

import rlsflow as rf
from rlsflow import blocks

LEAKAGE = [0.02j, 0.6, 0.25 - 0.2j, -0.08j, 0.03]  # from the amplifier to the receiver
NOISE = 1e-6  # the receiver's, in power
CLOCK = 245.76e6


def radio(orders: tuple[int, ...] = (5, 5)) -> rf.Graph:
    g = rf.Graph("radio")
    with rf.testbench():
        sent = blocks.Fir([0.6, 0.6, 0.2], name="pulse")(blocks.Noise(0.12, rf.Complex)())
        sent = sent.y.named("sent")
        amplified = sent * (1 - 0.15 * sent.abs2())  # it compresses
        leak = blocks.Fir(LEAKAGE, name="leakage")(amplified).y
        heard = g.output("heard", leak + blocks.Noise(NOISE, rf.Complex, name="hiss")())
    channels = [sent, sent * sent.abs2()][: len(orders)]
    canceller = blocks.MultichannelLattice(orders, 1 - 2**-10, pipelined=True, name="canceller")
    g.output("residual", canceller(channels, heard).prior_error)
    return g


if __name__ == "__main__":
    bits = rf.Fixed(16, 3)
    for name, orders, number in (
        ("linear, float64", (5,), rf.Float64),
        ("with the cubic term, float64", (5, 5), rf.Float64),
        ("with the cubic term, 16 bits", (5, 5), bits),
    ):
        run = rf.simulate(radio(orders), samples=30_000, number=number)
        before, after = (np.mean(abs(run[x][-10_000:]) ** 2) for x in ("heard", "residual"))
        down, over = 10 * np.log10([before / after, after / NOISE])
        print(f"{name}: down {down:.1f} dB, to {over:z.1f} dB over the noise")

    hardware = rf.Hardware(number=bits, device="xczu28dr", clock=CLOCK, rate=CLOCK)
    figures = rf.estimate(radio(), hardware)
    print(f"{figures.cycles_per_sample} cycle a sample, on {figures.resources['dsp']} DSP blocks")
    rtl = rf.verilog(radio(), hardware, "self_interference", samples=200)
    can_check = shutil.which("verilator") or shutil.which("iverilog")
    print(f"{rtl.source}: {rtl.check().message if can_check else 'not checked'}")
