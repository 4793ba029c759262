"""Inputs on which an RLS filter loses most in fixed point, each through a path of 8 taps.

The pipelined filters' formats were chosen on seeds 0 and 2 of a like set. Others are for judging.
"""

import numpy as np
from scipy.signal import chirp, lfilter

import rlsflow as rf
from support import battery, decibels

SAMPLES, RUNS, ORDER = 5000, 8, 8
KINDS = ("3,000 zeros", "steps of 40 dB", "a tone, then noise", "made-up speech", "a sweep")
_N = np.arange(SAMPLES)


def _run(kind, rng):
    noise = 0.3 * lfilter([1], [1, -0.8], rng.standard_normal(SAMPLES))
    makers = [
        lambda: noise * ((_N < 1000) | (_N >= 4000)),
        lambda: noise * np.where(_N // 1000 % 2, 0.01, 1),
        lambda: np.where(_N < 3000, 0.7 * np.sin(rng.uniform(0.1, 1) * _N), noise),
        lambda: 0.5 * battery.speech(rng, _N, False),
        lambda: 0.7 * chirp(_N, 0.002, SAMPLES, 0.4, phi=rng.uniform(0, 360)),
    ]
    u, path = makers[KINDS.index(kind)](), rng.standard_normal(ORDER) * 0.7 ** np.arange(ORDER)
    return u, lfilter(path, 1, u) + 0.003 * rng.standard_normal(SAMPLES)


def levels(kind, seed, pipelined, number):
    """A lattice's error in dB: from sample 300, and in the last 500. The noise is at -50.5."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    u, d = map(np.array, zip(*(_run(kind, rng) for _ in range(RUNS)), strict=True))
    lattice = rf.blocks.MultichannelLattice(ORDER, 1 - 2**-7, pipelined=pipelined)
    how = {"number": number, "rotator": "exact" if number is rf.Float64 else "cordic"}
    error = rf.simulate(lattice, {"u": u, "d": d}, batch=True, **how)["prior_error"]
    return decibels(error[:, 300:]), decibels(error[:, -500:])


def steady_error(k, seed, pipelined, number):
    """In dB, of the lattice of orders 6,3,2 at λ = 1 - 2^-k, on 12 runs of the scenario `ar`."""
    lattice = rf.blocks.MultichannelLattice((6, 3, 2), 1 - 2.0**-k, pipelined=pipelined)
    run = rf.simulate(lattice, rf.scenario("ar").signals(12, seed), batch=True, number=number)
    return decibels(run["prior_error"][:, -200:])
