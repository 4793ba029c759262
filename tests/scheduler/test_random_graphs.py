import pytest

from support import require
from support.back_ends import compare, compare_in_a_loop
from support.cases import seeds
from support.engine_paths import compare_paths
from support.matrices import LargeMatrixMaker, MatrixMaker, compare_with_numpy
from support.modelled_rates import compare_with_model
from support.random_graphs import RateMaker, SystemMaker

pytestmark = [
    pytest.mark.usefixtures("verifiers"),
    pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning"),
]


@seeds(50, 120, soak=2000)
def test_the_compiled_engine_equals_the_interpreter(seed):
    compare(seed)


@seeds(8, 24, soak=400, failed=[5541])  # a pack read past the last value in memory
def test_all_paths_of_the_compiled_engine_give_the_same_bits(seed):
    compare_paths(seed)


@seeds(6, 18, soak=100, failed=[771293, 771331])  # a narrow output; a late overflow alarm
@pytest.mark.parametrize("memory", ["registers", "ram"])
def test_the_cycle_level_run_and_the_verilog_do_too(memory, seed):
    require("iverilog")
    compare(seed, memory)


@seeds(4, 24, soak=300)
def test_a_device_has_the_same_bits_in_a_loop_as_alone(seed):
    compare_in_a_loop(seed)


@seeds(8, 30, soak=500)
def test_the_engines_agree_wherever_the_border_runs(seed):
    compare(seed, make=SystemMaker)


@seeds(20, 60, soak=1000)
def test_the_engines_agree_at_several_rates(seed):
    compare(seed, make=RateMaker)


@seeds(1, 4, soak=60)
@pytest.mark.parametrize("memory", ["registers", "ram"])
def test_so_does_hardware_at_several_rates(memory, seed):
    require("iverilog")
    compare(seed, memory, RateMaker)


@seeds(30, 100, soak=2000)
def test_several_rates_agree_with_a_plain_model(seed):
    compare_with_model(seed)


@seeds(12, 50, soak=600)
def test_their_hardware_does_too_under_stalls_and_resets(seed):
    require("iverilog")
    compare_with_model(seed, in_hardware=True)


@seeds(1, 5, soak=40)
@pytest.mark.parametrize("memory", ["registers", "ram"])
def test_hardware_has_the_bits_of_the_device_in_its_test_bench(memory, seed):
    require("iverilog")
    compare(seed, memory, SystemMaker)


@seeds(20, 100, soak=2000)
def test_matrices_agree_with_numpy(seed):
    compare_with_numpy(seed)


@seeds(16, 80, soak=1500)
def test_the_engines_agree_on_matrices(seed):
    compare(seed, make=MatrixMaker)


@seeds(1, 8, soak=100)
def test_and_on_those_that_take_several_tiles(seed):
    compare(seed, make=LargeMatrixMaker)


@seeds(2, 12, soak=200)
def test_so_do_all_paths_of_the_compiled_engine(seed):
    compare_paths(seed, MatrixMaker)


@seeds(1, 6, soak=20, failed=[920033])  # a program with nothing to store
@pytest.mark.parametrize("memory", ["registers", "ram"])
def test_so_does_hardware_for_matrices(memory, seed):
    require("iverilog")
    compare(seed, memory, MatrixMaker)
