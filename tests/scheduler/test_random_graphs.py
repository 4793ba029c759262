import pytest

from support import require
from support.engine_paths import compare_paths
from support.random_graphs import compare

pytestmark = [
    pytest.mark.usefixtures("verifiers"),
    pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning"),
]


def tens(quick, slow):
    marks = [()] * quick + [pytest.mark.slow] * slow
    return [pytest.param(10 * i, marks=mark) for i, mark in enumerate(marks)]


@pytest.mark.parametrize("first", tens(10, 90))
def test_the_compiled_engine_equals_the_interpreter(first):
    for seed in range(first, first + 10):
        compare(seed)


@pytest.mark.parametrize("first", tens(3, 27))
def test_all_paths_of_the_compiled_engine_give_the_same_bits(first):
    for seed in range(first, first + 10):
        compare_paths(seed)


def test_a_pack_may_read_past_the_last_value_in_memory():
    compare_paths(5541)


@pytest.mark.parametrize("first", tens(2, 18))
def test_the_cycle_level_run_and_the_verilog_do_too(first):
    require("iverilog")
    for seed in range(first, first + 10):
        compare(seed, "registers")


@pytest.mark.parametrize("first", tens(1, 11))
def test_and_so_do_those_of_a_compact_design(first):
    """From seed 100 on, half of the graphs have long vectors and delay lines."""
    require("iverilog")
    for seed in range(first, first + 10):
        compare(seed, "ram")
