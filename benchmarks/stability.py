"""Where error feedback alone keeps the FTF on the least-squares solution, on white noise."""

import numpy as np

import rlsflow as rf
from rlsflow import blocks

SAMPLES, TRIALS = 60_000, 40


def stays_exact(rng: np.random.Generator, load: float) -> bool:
    """For random poles, and the λ with (1 - λ) · 2 Σ (1 + |a|) / (1 - |a|) = load."""
    count = rng.integers(8, 25)
    radii = rng.uniform(0, 0.6, count) * rng.choice([0, 1, 1])
    poles = radii * np.exp(2j * np.pi * rng.random(count) * rng.choice([0, 1]))
    forgetting = 1 - load / (2 * np.sum((1 + radii) / (1 - radii)))
    signals = dict(zip("ud", rng.standard_normal((2, SAMPLES)), strict=True))
    fast = rf.simulate(
        blocks.FastTransversal((), forgetting, poles=poles), signals, probes=["rescued"]
    )
    exact = rf.simulate(blocks.QrRls((), forgetting, poles=poles), signals)
    gap = abs(fast["prior_error"] - exact["prior_error"])[SAMPLES // 2 :]  # the starts differ
    return not fast["rescued"].any() and gap.max() < 1e-6


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for load in (0.5, 1, 1.5, 2, 3):
        print(f"| {load} | {sum(stays_exact(rng, load) for _ in range(TRIALS))} of {TRIALS} |")
