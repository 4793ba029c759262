import numpy as np
import pytest

import rlsflow as rf
from support import assert_close, noise
from support.designs import graph_of

RATIO = graph_of(rf.ratio, rf.Real, rf.Real)


def assert_near(a, b, number, engine="compiled"):
    """Within an LSB and the reciprocal's error of the quotient, or at the limit that it passes."""
    lsb, most = 2.0**-number.fraction, 2.0 ** (number.integer - 1)
    run = rf.simulate(RATIO, {"a": a, "b": b}, number=number, engine=engine)
    exact = a / np.maximum(b, lsb)
    allowed = 1.01 * lsb + np.minimum(abs(exact), most) * 2.0 ** min(5 - number.word, -3)
    assert (abs(run["y"] - np.clip(exact, -most, most - lsb)) <= allowed).all()
    least, at_most = ((abs(exact) > x).sum() for x in (1.2 * most, 0.8 * most - lsb))
    assert least <= sum(run.overflows.values()) <= at_most


@pytest.mark.parametrize(("word", "integer"), [(4, 2), (6, 1), (7, 7), (8, 3), (8, 10), (9, -1)])
def test_every_pair_of_short_words(word, integer):
    values = np.ldexp(np.arange(-(1 << word - 1), 1 << word - 1), integer - word)
    assert_near(*(x.ravel() for x in np.meshgrid(values, values)), rf.Fixed(word, integer))


@pytest.mark.parametrize("word", [12, 14, 16, 17, 18, 19, 24, 26, 27, 32, 46, 47, 53])
@pytest.mark.parametrize(("engine", "count"), [("compiled", 20_000), ("interpreter", 200)])
def test_long_words_of_every_size(word, engine, count):
    """The interpreter also asserts the span of each step, on which the hardware's widths rest."""
    rng = np.random.default_rng(word)
    raws = np.floor(2 ** rng.uniform(0, word - 1, (2, count)))
    raws[1, :word] = [max((1 << i) - 1, 1) for i in range(word)]
    a, b = np.ldexp(raws, 5 - word)
    assert_near(a * rng.choice([-1, 1], count), b, rf.Fixed(word, 5), engine)


@pytest.mark.parametrize("word", [10, 11, 16])
def test_a_finer_divisor_is_at_least_one_lsb_of_the_block(word):
    number = rf.Formats(rf.Fixed(word, 4), {"b": rf.Fixed(word + 9, 4)})
    lsb = 2.0 ** (4 - word)
    data = {"a": [3 * lsb] * 5, "b": np.array([-1, 0, 2**-9, 0.75, 1]) * lsb}
    assert_close(rf.simulate(RATIO, data, number=number)["y"], [3] * 5, lsb + 3 * 2.0 ** (5 - word))


def test_in_floating_point_it_is_a_division_that_cannot_be_by_zero():
    a, b = noise(0, 9, 2), 0.1 + abs(noise(1, 9))
    g = graph_of(rf.ratio, rf.Complex[2], rf.Real)
    assert_close(rf.simulate(g, {"a": a, "b": b})["y"], a / b[:, None], 1e-14)
    assert rf.simulate(RATIO, {"a": [0, 2**-200], "b": [0, -1]})["y"].tolist() == [0, 1]


def test_ratios_with_one_divisor_share_a_table():
    def resources(function):
        hardware = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-25f", units={})
        found = rf.estimate(graph_of(function, rf.Real[3], rf.Real), hardware).resources
        return found["ram"], found["dsp"]

    assert resources(rf.ratio) == (1, 3)
    assert resources(lambda a, b: [rf.ratio(x, b) for x in a]) == (1, 3)
    assert resources(lambda a, b: rf.ratio(b, a)) == (3, 3)


def test_the_reciprocal_of_a_state_is_the_last_one_of_its_next_value():
    def twice(x, energy):
        last = rf.State(rf.Real, 0.75)
        last.next = energy
        return [rf.ratio(x, energy), rf.ratio(x, last)]

    g, data = graph_of(twice, rf.Real, rf.Real), {"a": [1, 2, -1], "b": [0.5, 3, 2]}
    hardware = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-25f", units={})
    assert rf.estimate(g, hardware).resources["ram"] == 1
    got = rf.simulate(g, data, hardware=hardware, engine="datapath")["y"]
    assert_close(got, [[2, 4 / 3], [2 / 3, 4], [-1 / 2, -1 / 3]], 0.003)


def test_it_works_in_a_scan():
    def scanned(a, b):
        return rf.scan(lambda t, x, y: (rf.ratio(t + x, y), rf.ratio(x, y)), [0], [a, b])[0]

    g, data = graph_of(scanned, rf.Real[2], rf.Real[2]), {"a": [[1, 2]], "b": [[4, 3]]}
    for number in (rf.Float32, rf.Fixed(16, 5)):
        assert_close(rf.simulate(g, data, number=number)["y"], [0.75], 0.002)


def test_a_complex_divisor_is_refused():
    with pytest.raises(rf.RlsflowError, match="ratio"):
        graph_of(rf.ratio, rf.Real, rf.Complex)
