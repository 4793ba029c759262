"""The command `demo`."""

from __future__ import annotations

from pathlib import Path

import click


@click.command()
@click.option("--out", default="rlsflow-demo", metavar="DIR", show_default=True)
def demo(out: str) -> None:
    """Equalise a simulated three-channel link, and estimate its hardware."""
    import numpy as np

    import rlsflow as rf
    from rlsflow.cli.summary import level
    from rlsflow.views.plots import learning_curve, save_figure

    rng = np.random.default_rng(1)
    samples = 1000
    symbols = 1j ** rng.integers(4, size=samples)
    paths = [[0.3, 1, 0.5j, -0.3, 0.1], [0.6j, -0.5, 0.4], [0.7, 0.4 - 0.4j]]
    received = np.stack([np.convolve(symbols, path)[:samples] for path in paths], axis=1)
    received += 0.07 * rng.standard_normal((samples, 6)).view(complex)
    signals = {"u": received, "d": symbols}

    equaliser = rf.blocks.MultichannelLattice(orders=(6, 3, 2), forgetting=0.99, name="equaliser")
    error = rf.simulate(equaliser, signals)["prior_error"]
    click.echo("QPSK through three noisy multipath channels, into a QR lattice of orders 6,3,2.")
    click.echo(f"Mean square error over the last {samples // 2} symbols: {level(error):.1f} dB\n")
    click.echo("On two G units of 12 cycles and three R units of 4:")
    click.echo(rf.estimate(equaliser, rf.Hardware(units={"G": 2, "R": 3})))

    diagram, curve = Path(out, "diagram.svg"), Path(out, "learning-curve.png")
    rf.draw(equaliser, diagram)
    save_figure(learning_curve({"prior error": error}, "Equaliser of orders 6,3,2"), curve)
    click.echo(f"\nwrote {diagram} and {curve}")
