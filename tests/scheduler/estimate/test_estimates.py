from dataclasses import replace

import rlsflow as rf
from support.designs import graph_of


def test_the_operations_of_a_sum_of_products():
    found = rf.estimate(graph_of(rf.dot, rf.Complex[5], rf.Complex[5])).operations
    assert (found["M"], found["A"]) == (4 * 5, 2 * 5 + 2 * 4)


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
