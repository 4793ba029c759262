"""The FTF in fixed point, with the settings of docs/fixed-point.md, against float64."""

import pytest

import rlsflow as rf
from support import echoes

POLES, FORGETTING = rf.blocks.laguerre_poles(0.6, 32), 1 - 1 / 1024


def residue(u, d, number, **settings):
    ftf = rf.blocks.FastTransversal(poles=POLES, forgetting=FORGETTING, **settings)
    run = rf.simulate(ftf, {"u": u, "d": d}, number=number, probes=["prediction"], batch=True)
    return echoes.residue(run, d)


@pytest.mark.parametrize(
    ("word", "is_tuned", "is_enough"), [(18, True, True), (16, True, False), (18, False, False)]
)
def test_a_laguerre_echo_canceller_stays_within_1_db(word, is_tuned, is_enough):
    u, d, largest = echoes.echo_cases(range(1, 17, 2), POLES, 40_000, level=40)
    for_u, for_d = echoes.scales(u, d, largest, FORGETTING) if is_tuned else (1, 1)
    u, d, settings = u * for_u, d * for_d, echoes.SETTINGS if is_tuned else {}
    fixed = residue(u, d, rf.Fixed(word, echoes.INTEGER), **settings)
    loss = fixed - residue(u, d, rf.Float64)
    assert (loss.max() < 1) == is_enough, loss
