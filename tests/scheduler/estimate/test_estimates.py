from dataclasses import replace

import pytest

import rlsflow as rf
from support.designs import graph_of


def test_the_operations_of_a_sum_of_products():
    found = rf.estimate(graph_of(rf.dot, rf.Complex[5], rf.Complex[5])).operations
    assert (found["M"], found["A"]) == (4 * 5, 2 * 5 + 2 * 4)


@pytest.mark.slow
def test_the_choice_of_units_is_the_best_of_those_explored():
    lattice = rf.blocks.MultichannelLattice((6, 3, 2))
    hardware = rf.Hardware(number=rf.Fixed(16, 5), rotator="cordic", device="lfe5u-85f")
    points = rf.explore(lattice, hardware).points
    slowest = rf.estimate(lattice, replace(hardware, rate=1e3))
    assert slowest.resources == min(points, key=lambda x: x.area).resources

    def fastest(lut):
        device = rf.Device("made", "ecp5", lut, 10**6, 1000)
        return rf.estimate(lattice, replace(hardware, device=device)).resources["lut"]

    most = fastest(10**6)
    assert fastest(int(most / 0.79)) == most > fastest(int(most / 0.81))  # a fifth is left free


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
def test_luts_and_flip_flops_compete_for_the_logic_cells_of_the_ice40():
    """There are enough of each, but nextpnr needs about 4,200 cells for this design."""
    design, units = rf.blocks.Rls((3, 1), 0.98, 0.05), {"M": 1, "D": 1}
    hardware = rf.Hardware(number=rf.Fixed(12, 4), units=units, constant_multipliers="logic")
    for family in "ecp5", "ice40":
        given = replace(hardware, device=rf.Device("small", family, 3600, 3600, 8))
        found = rf.estimate(design, given, real=True, controls=["adapt", "forgetting_now", "reset"])
        assert max(found.resources.values()) < 3600
        assert found.fits == ("logic cells" not in str(found)) == (family == "ecp5")
