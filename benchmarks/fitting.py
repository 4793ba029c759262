"""Fitting a family's prices and delays to measured designs, by least squares on relative errors.

Each figure is pulled a little towards a plain guess, so that one that the designs say little about
stays sane.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from rlsflow.hwmodels.devices import Family
from rlsflow.hwmodels.units.costs import PRICED
from rlsflow.scheduler.estimate.schedule import Footprint

Measured = Sequence[tuple[Footprint, Mapping[str, float]]]
_PULL, _DELAY_PULL = 0.08, 0.12
_ROBUST = {"loss": "soft_l1", "f_scale": 0.05}  # an unlucky placement must not pull all the delays
_STARTS = 12
_IN_DSP = ("operand", "product", "accumulated", "dsp")  # what DSP blocks take in counts negative
_LUTS = {x: 1.0 for x in PRICED if x not in (*_IN_DSP, "flop")} | {"addsub": 2}
_LUTS |= dict.fromkeys(
    ("force", "equal", "decode", "control", "gated", "subtracted", "inverted"), 0.3
)
_LUTS |= {"mux": 0.7, "chain": 0, "pair": 0, "branch": 0, "clip_mask": 0}
_SCALES = {"dsp": 20, "chain": 2}  # how far a price may stray, if not 1
_ECP5_DELAYS = {
    "register": 1.5,
    "adders": 1.0,
    "adder_bits": 0.035,
    "gates": 0.8,
    "multipliers": 5.0,
    "rams": 5.4,
    "fan_in": 0.4,
    "enables": 0.06,
    "tested": 0.05,
    "to_dsp": 0.8,
    "broadcast": 0.3,
    "spread": 0.01,
    "dsp_spread": 0.4,
}
SLOWER_THAN_ECP5 = {"ecp5": 1, "ice40": 3, "xc7": 0.6, "xcup": 0.4}  # the last two are guesses


def fit_prices(measured: Measured, family: str) -> dict[str, dict[str, float]]:
    """Yosys moves registers into the DSP blocks of the iCE40, and also adders in the 7-series.

    There and in the UltraScale+, a LUT has six inputs, and a carry chain needs none for a constant.
    """
    luts, flops = dict(_LUTS), {"flop": 1.0}
    if family in ("ice40", "xc7"):
        flops |= {"operand": -1, "product": -1}
    if family in ("xc7", "xcup"):
        luts |= {"add": 0.3, "pair": 0.7, "addsub": 1, "tree": 0, "branch": 0.25}
    if family == "xc7":
        luts |= {"accumulated": -0.5, "dsp": 0}
        flops |= {"accumulated": -1, "dsp": 0}
    return {"lut": _prices(measured, "lut", luts), "ff": _prices(measured, "ff", flops)}


def _prices(measured: Measured, resource: str, guess: dict[str, float]) -> dict[str, float]:
    rows = [[size.inventory[x] / found[resource] for x in guess] for size, found in measured]
    left = [1 - size.inventory[resource] / found[resource] for size, found in measured]
    pulls = np.array([_PULL / _SCALES.get(x, 1) for x in guess])
    a, b = np.vstack([rows, np.diag(pulls)]), [*left, *(pulls * list(guess.values()))]
    least = [-np.inf if x in _IN_DSP else 0 for x in guess]
    return dict(
        zip(guess, (lsq_linear(a, b, (least, np.inf)).x.round(3) + 0).tolist(), strict=True)
    )


def fit_delays(measured: Measured, family: Family, slower: float) -> dict[str, float]:
    """`slower` is a guess of the family's delays over the ECP5's."""
    guess = slower * np.array(list(_ECP5_DELAYS.values()))

    def errors(values: np.ndarray) -> list[float]:
        period = replace(family, delays=dict(zip(_ECP5_DELAYS, values, strict=True))).period
        ratios = [period(x.paths, x.inventory) * found["clock"] / 1e3 for x, found in measured]
        return [*np.log(ratios), *(_DELAY_PULL * (values / guess - 1))]

    # Only the slowest path of a design counts, so there are many local minima.
    starts = guess * np.random.default_rng(0).uniform(0.5, 1.5, (_STARTS, len(guess)))
    tries = (least_squares(errors, x, bounds=(0, np.inf), x_scale=guess, **_ROBUST) for x in starts)
    best = min(tries, key=lambda x: x.cost).x
    return dict(zip(_ECP5_DELAYS, best.round(4).tolist(), strict=True))
