import pytest

import rlsflow as rf
from support.designs import graph_of

FIXED = rf.Fixed(16, 5)


def in_scan(function):
    return lambda x: rf.scan(lambda e: (function(e),), [], [rf.concat(x, x)])[0]


def held(value, initial=0):
    state = rf.State(rf.Complex, initial)
    state.next = value
    return state


@pytest.mark.parametrize(
    ("function", "pattern"),
    [
        (lambda x: x < 200, r"with 200 is never false: in 16 bits \(5 integer\).*-16 to 15.9995"),
        (lambda x: x >= 16, "with 16 is never true"),
        (lambda x: x >= -16, "with -16 is never false"),
        (lambda x: x < -17, "with -17 is never true"),
        (lambda x: rf.concat(x, x) <= [1, 300], "with 300 is never false"),
        (lambda x: rf.quantise(x, rf.Fixed(8, 2)) > 3, "with 3 is never true.*-2 to 1.98"),
        (lambda x: rf.blocks.Gain(1)(x).y < rf.constant(200).named("limit"), "with 200"),
        (in_scan(lambda x: x < 200), "with 200 is never false"),
        (lambda x: x == 0.3, "never equals 0.3.*steps of 0.000488"),
        (lambda x: rf.concat(x, 200), r"the constant saturates.*\(200\)"),
        (lambda x: x + held(20j), r"the constant saturates.*\(20\)"),
        (lambda x: held(x, 100j), r"the initial value saturates.*\(100\)"),
        (in_scan(lambda x: 0.99999 * x), "the constant rounds to 1"),
    ],
)
@pytest.mark.parametrize("use", ["simulate", "estimate"])
def test_a_constant_that_the_format_defeats_warns(function, pattern, use):
    graph = graph_of(function, rf.Real)
    with pytest.warns(rf.RlsflowWarning, match=pattern):
        if use == "simulate":
            rf.simulate(graph, {"a": [0]}, number=FIXED)
        else:
            rf.estimate(graph, rf.Hardware(number=FIXED))


def test_constants_in_reach_do_not_warn():
    graph = graph_of(lambda x: [x < 15.99, x > -16, x == 0.25, 200 * x < 3], rf.Real)
    assert rf.simulate(graph, {"a": [0.25]}, number=FIXED)["y"].tolist() == [[1, 1, 1, 0]]


@pytest.mark.parametrize("function", [lambda x: x.named("n"), lambda x: (x + x).real.named("n")])
def test_a_format_that_rounds_nothing_warns(function):
    with pytest.warns(rf.RlsflowWarning, match="the format for 'n' has no effect"):
        rf.Simulator(
            graph_of(function, rf.Complex), number=rf.Formats(FIXED, {"n": rf.Fixed(4, 2)})
        )


@pytest.mark.parametrize(
    ("number", "floor"), [(FIXED, 2**-11), (rf.Float64, 2.0**-200), (rf.Float32, 2**-40)], ids=str
)
@pytest.mark.parametrize("engine", ["compiled", "interpreter"])
def test_floored_is_never_under_the_floor(number, floor, engine):
    got = rf.simulate(
        graph_of(rf.floored, rf.Real), {"a": [-1, 0, 2]}, number=number, engine=engine
    )
    assert got["y"].tolist() == [floor, floor, 2]


def test_an_initial_value_rounds_to_nearest_in_any_mode():
    number = rf.Fixed(4, 4, rounding="truncate", overflow="wrap")
    got = rf.simulate(graph_of(lambda x: held(x, 1.75), rf.Real), {"a": [0]}, number=number)
    assert got["y"] == 2
