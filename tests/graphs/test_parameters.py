import pytest

import rlsflow as rf
from rlsflow import blocks
from support import assert_same, signals
from support.designs import small_filters


@pytest.mark.parametrize("name", small_filters())
def test_a_change_is_checked_like_the_argument(name):
    block = small_filters()[name]
    before = block.parameters
    with pytest.raises(rf.RlsflowError, match="must be"):
        setattr(block, "step" if "lms" in name else "forgetting", -7 if name == "lms" else 7)
    with pytest.raises(rf.RlsflowError):
        block.orders = (0,)
    assert block.parameters == before


def test_a_change_is_tidied_and_takes_effect():
    block, data = blocks.QrRls(2), signals(0, 20, 1)
    block.orders, block.forgetting = 3, 0.9
    assert block.orders == (3,)
    assert_same(rf.simulate(block, data), rf.simulate(blocks.QrRls(3, 0.9), data))


def test_other_parameters_are_not_tidied_twice():
    class Level(rf.Block):
        decibels: float
        taps: int = 1

        def __post_init__(self):
            self.decibels, self.twice = self.decibels / 20, 2 * self.taps

    block = Level(40)
    block.taps = 3
    assert (block.decibels, block.twice) == (2, 6)


def test_a_misspelt_parameter_warns():
    with pytest.warns(rf.RlsflowWarning, match="did you mean 'forgetting'"):
        blocks.Rls(2).forgeting = 0.9
