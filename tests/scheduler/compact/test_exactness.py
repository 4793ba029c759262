"""Compact designs give the compiled engine's bits, in the cycle-level run and in Verilog."""

import numpy as np
import pytest

import rlsflow as rf
from rlsflow import blocks
from rlsflow.scheduler.estimate.schedule import binding_of
from support import assert_same, noise, require
from support.benches import assert_sound
from support.designs import UserLms, awkward_graph, graph_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning"),
    pytest.mark.usefixtures("verifiers"),
]
FIXED = rf.Fixed(14, 5)


def assert_exact(design, folder, samples, real=True, **settings):
    """Under pauses and stalls. The bench also resets in mid-stream."""
    hardware = rf.Hardware(**{"number": FIXED, "memory": "ram", **settings})
    figures = rf.estimate(design, hardware, real=real)
    program, batch = figures.schedule.problem.graph.program, hardware.streams > 1
    signals = {}
    for seed, (name, x) in enumerate(program.inputs.items()):
        type = program.values[x].type
        shape = *[hardware.streams] * batch, samples, *[type.length] * bool(type.length)
        signals[name] = 0.4 * noise(seed, *shape, complex=type.is_complex)
    how = {"number": hardware.number, "rotator": hardware.rotator, "batch": batch}
    traffic = rf.Traffic(pause=1 - 1 / (figures.cycles_per_sample + 1), stall=0.5)
    timed = rf.simulate(
        design, signals, hardware=hardware, batch=batch, engine="datapath", traffic=traffic
    )
    assert_same(timed, rf.simulate(design, signals, **how))
    assert timed.stalled_cycles and timed.idle_cycles
    assert_sound(rf.verilog(design, hardware, folder, signals), figures, samples)
    return figures


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        (UserLms(21), {}),
        (UserLms(37), {"units": {"M": 3}}),
        (blocks.Lms((17, 2)), {"streams": 3, "device": "ice40up5k", "units": {}}),
        (blocks.Fir(np.linspace(-0.3, 0.4, 19)), {"units": {"M": 2, "A": 2}}),
        (blocks.Nlms(18), {"number": rf.Formats(FIXED, {"update": rf.Fixed(20, 3)})}),
        (blocks.Delay(33, initial=0.75), {}),
    ],
    ids=["a user's block", "lanes", "channels and streams", "a ROM", "formats", "one cycle"],
)
def test_until_each_circular_buffer_has_gone_round(design, settings, tmp_path):
    figures = assert_exact(design, tmp_path, 70, **settings)
    rings = [1 << x.ring_bits for x in binding_of(figures.schedule).storage.rams]
    assert 16 <= max(rings) < 70 * figures.streams


def test_a_delay_that_just_fills_its_ring(tmp_path):
    echo = graph_of(lambda x: x + 0.5 * blocks.Delay(256, initial=-1)(x).y, rf.Real)
    assert assert_exact(echo, tmp_path, 530).memories[0]["words"] == 256


def test_a_lattice_with_several_samples_under_way(tmp_path):
    figures = assert_exact(blocks.MultichannelLattice(24), tmp_path, 20, rotator=rf.Cordic(6))
    assert figures.latency_cycles > 3 * figures.cycles_per_sample


def held(x):
    state = rf.State(rf.Real, 0.5)
    state.next = state
    return state * x


def going_round(x):
    table = rf.State(rf.Real[5], [0.1, -0.2, 0.3, 0.4, -0.5])
    table.next = rf.concat(table[1:], table[0])
    return table[0] * x


def twins(x):
    first, second = rf.State(rf.Real, 0.25), rf.State(rf.Real, -1)
    first.next = second.next = x
    return first * second


def from_a_constant(x):
    state = rf.State(rf.Real, 1)
    state.next = 0.25
    return state * x


def below_its_source(x):
    """The state starts negative, though nothing that is written to it is."""
    state = rf.State(rf.Real, -2)
    state.next = rf.floored(x)
    return state + x


def taps(x):
    return blocks.TappedDelayLine(5)(x).taps


@pytest.mark.parametrize(
    "function", [held, going_round, twins, from_a_constant, below_its_source, taps, lambda x: x]
)
def test_states_that_are_more_than_the_past_of_a_net(function, tmp_path):
    assert_exact(graph_of(function, rf.Real), tmp_path, 20)


def test_a_shared_unit_gets_even_the_operands_that_its_task_has_no_use_for(tmp_path):
    def made(x, z):
        turn, only_for_its_cosine = rf.givens(x, z.real)[1], rf.givens(x, z)[1]
        return [*rf.rotate(x, x, turn), rf.times_cosine(x, only_for_its_cosine)]

    assert_exact(graph_of(made, rf.Real, rf.Complex), tmp_path, 10)


def test_users_names_stay_text(tmp_path):
    figures = assert_exact(awkward_graph(), tmp_path, 12)
    assert "<svg" in rf.draw_datapath(figures.schedule).svg


def test_the_bench_notices_a_ram_that_a_reset_does_not_clear(tmp_path):
    require("iverilog")
    rtl = rf.verilog(
        UserLms(20), rf.Hardware(number=FIXED, memory="ram"), tmp_path, samples=40, real=True
    )
    text = rtl.source.read_text()
    once = text.replace("reg is_clearing;", "reg is_clearing, again = 0;")
    once = once.replace("if (is_clearing || (en && entering", "if (!again || (en && entering")
    rtl.source.write_text(
        once.replace(
            "assign in_ready", "always @(posedge clk) if (offered) again <= 1;\nassign in_ready"
        )
    )
    assert rtl.check().message.startswith("FAIL round 1")


def test_a_bench_can_be_as_long_as_its_buffers_need(tmp_path):
    hardware = rf.Hardware(number=FIXED, memory="ram")
    assert rf.verilog(blocks.Delay(200), hardware, tmp_path, samples=None).samples > 256


@pytest.mark.parametrize("values", [[1.0], [-0.5j], [0.75, 0.75]])
def test_a_sum_of_constants(values, tmp_path):
    g = rf.Graph()
    g.output("y", g.input("x", rf.Real) + rf.total(-rf.constant(np.array(values))))
    hardware, x = rf.Hardware(number=rf.Fixed(14, 3), memory="ram"), np.array([0.5, 1, -2])
    run = rf.simulate(g, {"x": x}, hardware=hardware, engine="datapath")
    assert run["y"].tolist() == (x - sum(values)).tolist()
    require("iverilog")
    assert rf.verilog(g, hardware, tmp_path, {"x": x}).check("icarus").passed
