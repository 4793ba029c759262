import json

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.studies.scenarios import AR
from support import decibels, noise

LATTICE = rf.blocks.MultichannelLattice(AR.orders)


@pytest.mark.parametrize("rotator", ["exact", pytest.param("cordic", marks=pytest.mark.slow)])
def test_size_holds_on_fresh_signals_and_beats_any_uniform_format(rotator):
    found = rf.size(LATTICE, AR.signals(48), 0.5, batch=True, rotator=rotator)
    fresh, check = AR.signals(48, seed=1), AR.signals(range(32, 48))

    def meets(number, data):
        fixed, exact = (
            rf.simulate(LATTICE, data, batch=True, number=x, rotator=rotator)["prior_error"]
            for x in (number, None)
        )
        return decibels(fixed[:, 500:]) <= decibels(exact[:, 500:]) + 0.5

    assert meets(found.formats, fresh)
    assert meets(found.formats, check)
    # The rival may saturate and has no margin, but must pass on the same two sets.
    rivals = (rf.Fixed(word, integer) for word in range(12, 20) for integer in range(2, 7))
    best = next(x for x in rivals if meets(x, fresh) and meets(x, check))
    assert found.bits <= best.word * found.uniform_bits / found.uniform.word


def test_a_choice_that_fails_the_check_is_widened_and_says_so():
    def signals(seed, noise_level):
        u, extra = noise(seed, 2, 3000, complex=False) / 4
        return {"u": u, "d": u / 2 + noise_level * extra}

    lattice, seen = rf.blocks.MultichannelLattice(2), signals(0, 0.1)
    alike, quieter = (
        rf.size(lattice, seen, check=x, uniform=True) for x in (seen, signals(1, 0.001))
    )
    assert (alike.widened, quieter.widened) == (False, True)
    assert quieter.bits > alike.bits
    assert "was widened" in repr(quieter)


def test_saved_formats_serve_run_and_estimate(cli):
    np.savez("x.npz", **{name: x[0] for name, x in AR.signals(1).items()})
    design, inputs = "lattice --orders 2,1,1", "-i u=x.npz:u -i d=x.npz:d"
    assert "in the check" in cli(f"size {design} {inputs} --rotator newton -o formats.json")
    cli(f"run {design} {inputs} --formats formats.json -o out.npz")
    formats, rotator = rf.load_formats("formats.json")
    expected = rf.simulate(
        rf.blocks.MultichannelLattice((2, 1, 1)), np.load("x.npz"), number=formats, rotator=rotator
    )
    assert rotator == rf.Newton()
    assert (np.load("out.npz")["prior_error"] == expected["prior_error"]).all()
    assert (
        json.loads(cli(f"estimate {design} --formats formats.json --json"))["operators"]["Q"] == 0
    )
    assert "for another design" in cli("estimate lattice --orders 3,1,1 --formats formats.json")
    assert "inputs peak at 100" in cli(f"size {design} {inputs} --uniform --scale 100")
    assert "no format up to 6 bits" in cli(f"size {design} {inputs} --max-word 6", status=1)
    assert "both --word and --integer" in cli(f"run {design} {inputs} --word 16", status=2)
