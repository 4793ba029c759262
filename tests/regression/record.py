"""Makes the records in this folder. Run it from tests/, as `python -m regression.record`.

A floating-point record is written only if it agrees with a direct computation. All are strict, so
they also fail when the schedulers or the model move cycles or area.
"""

from pathlib import Path

import numpy as np

import rlsflow as rf
from support import (
    assert_close,
    basis_rows,
    fast_start,
    least_squares,
    signals,
    solve_tapped,
    tapped,
)
from support.designs import UserLms, small_filters

FOLDED = {"G": 2, "R": 2, "C": 1, "M": 2, "D": 1}
FIXED = rf.Fixed(16, 5)


def direct(name, block, data):
    if "lms" in name:
        rows = (
            basis_rows(data["u"][:, 0], block.poles)
            if block.poles
            else tapped(data["u"], block.orders)
        )
        w, errors = np.zeros(rows.shape[1]), []
        for h, d in zip(rows, data["d"], strict=True):
            errors.append(d - h @ w)
            w = w + block.step * h.conj() * errors[-1] / (
                block.delta + h @ h.conj() if name == "nlms" else 1
            )
        return errors
    memory = block.forgetting, block.delta
    if block.orders:
        return solve_tapped(data, block.orders, *memory)[0]
    start = fast_start(block.poles, *memory, getattr(block, "rank", 2))
    return least_squares(
        basis_rows(data["u"][:, 0], block.poles), data["d"], block.forgetting, start
    )[0]


def record(name, design, data, **settings):
    path = Path(__file__).parent / name
    rf.record(path, design, data, rf.Hardware(**settings), update=True, strict=True)


if __name__ == "__main__":
    for name, block in small_filters().items():
        data = {port: np.round(32 * x) / 64 for port, x in signals(0, 24, block.channels).items()}
        assert_close(rf.simulate(block, data)["prior_error"], direct(name, block, data))
        record(f"{name}-float", block, data)
        turns = name in ("lattice", "block-lattice", "qr-rls")
        for rotator in ("exact", "newton", "cordic") if turns else ("exact",):
            for shape, units in (("parallel", {}), ("folded", FOLDED)):
                settings = {"number": FIXED, "rotator": rotator, "units": units}
                record(f"{name}-{rotator}-{shape}", block, data, device="lfe5u-85f", **settings)
        chosen = {"number": FIXED, "device": "lfe5u-25f", "rate": 1e5}
        if name in ("lattice", "nlms"):  # the choice of a design, and the compact scheduler
            record(f"{name}-compact", block, data, **chosen)
    record("user-block", UserLms(3), {"u": data["u"][:, 0], "d": data["d"]}, number=FIXED)
