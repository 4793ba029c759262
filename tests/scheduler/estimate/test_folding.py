import json
from pathlib import Path

import pytest

import rlsflow as rf
from rlsflow import blocks

FIXED = rf.Fixed(16, 5)
LATTICE = blocks.MultichannelLattice((6, 3, 2))


def built(**settings):
    return rf.Hardware(**{"number": FIXED, "rotator": "cordic", **settings})


def test_a_device_or_a_rate_chooses_the_units():
    fastest = rf.estimate(LATTICE, built(device="lfe5u-85f"))
    modest = rf.estimate(LATTICE, built(device="lfe5u-85f", rate=3e6))
    assert fastest.fits and fastest.cycles_per_sample == fastest.iteration_bound
    assert 3e6 <= modest.samples_per_second < fastest.samples_per_second
    assert modest.resources["lut"] < fastest.resources["lut"]
    assert sum(x["ff"] for x in modest.resources_by_block.values()) == modest.resources["ff"]
    assert not rf.estimate(LATTICE, built(device="lfe5u-85f", units={})).fits


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        (
            {"device": "lfe5u-85f", "rate": 1e9},
            r"out of reach.*The most is [\d.]+ million.*the loop through",
        ),
        ({"device": "lfe5u-25f", "rate": 4.5e6}, "a larger device would allow"),
        ({"device": "ice40up5k"}, r"does not fit ice40up5k: its smallest.*would fit lfe5u-25f"),
        ({"device": "xc9"}, "no device 'xc9'"),
        ({"device": "lfe5u-85f", "number": None}, "Floating point has rotation-level figures only"),
        (
            {"units": {"G": 1}, "number": rf.Formats(FIXED, {"block1": rf.Fixed(12, 4)})},
            "2 is the least",
        ),
    ],
)
def test_impossible_requests_say_what_can_be_reached(settings, pattern):
    with pytest.raises(rf.RlsflowError, match=pattern):
        rf.estimate(LATTICE, built(**settings))


def test_a_users_own_device(cli):
    device = {"format": "rlsflow device", "version": 1, "name": "mine", "family": "xc7"}
    Path("mine.json").write_text(json.dumps(device | {"lut": 30000, "ff": 60000, "dsp": 30}))
    design = "lattice --orders 3,2 --word 16 --integer 5"
    figures = json.loads(cli(f"estimate {design} --device mine.json --json --gantt g.png"))
    assert figures["device"] == "mine" and figures["fits"] and figures["resources"]["dsp"] <= 30


@pytest.mark.slow
def test_explore_gives_a_true_front(cli):
    found = json.loads(cli("explore lattice qr-rls --orders 3,2 --words 12,16 --json --plot p.svg"))

    def beaten(x):
        rivals = [y for y in found["points"] if y["word"] == x["word"] and y["area"] <= x["area"]]
        return any(y["samples_per_second"] > x["samples_per_second"] for y in rivals)

    assert found["front"] and not any(map(beaten, found["front"]))
    assert {x["rotator"] for x in found["points"]} == {"exact", "newton", "cordic"}
    advised = found["advice"][-1]
    units = ",".join(f"{k}={n}" for k, n in advised["units"].items()) or "unlimited"
    options = (
        f"--word 16 --integer 5 --rotator {advised['rotator']} --units {units} --device lfe5u-85f"
    )
    assert advised["memory"] == "registers"
    again = json.loads(cli(f"estimate {advised['design']} --orders 3,2 {options} --json"))
    assert again["resources"] == advised["resources"]
