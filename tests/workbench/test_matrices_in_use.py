"""Matrices with every other feature: streams, controls, test benches, studies, files, commands."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import rlsflow as rf
from rlsflow import blocks
from support import assert_close, assert_same, decibels, least_squares, noise, require, tapped
from support.benches import assert_sound
from support.cases import seeds
from support.designs import graph_of
from support.geometry import Picture
from support.matrices import Gram, MatrixMaker, MatrixRls, covariance

BITS = rf.Fixed(20, 6)
MODEL = "from support.matrices import Gram, covariance\n"


def identified(samples, seed=0, complex=False):
    u = noise(seed, samples, complex=complex)
    d = np.convolve(u, [1, 0.5, -0.25])[:samples] + 0.01 * noise(seed + 1, samples, complex=complex)
    return {"u": u, "d": d}


def snapshots(*shape):
    return {"X": noise(0, *shape, 2, 3) / 2, "hold": noise(1, *shape, 2, 2).real > 0.5}


@pytest.mark.parametrize("complex", [False, True])
def test_an_rls_in_matrices_equals_a_direct_solve(complex):
    data = identified(60, complex=complex)
    got = rf.simulate(MatrixRls(3), data, probes=["P"])
    errors, _, weights = least_squares(tapped(data["u"][:, None], [3]), data["d"], 0.99, np.eye(3))
    assert_close(got["prior_error"], errors)
    assert_close(got["weights"], weights)
    assert got["P"].shape == (60, 3, 3)


@pytest.mark.parametrize("number", [None, rf.Float32, BITS])
def test_chunks_steps_batches_and_saved_states_give_the_same_bits(number, tmp_path):
    data = snapshots(2, 12)
    batch = rf.simulate(covariance(), data, number=number, batch=True)
    own, wanted = ({name: x[1] for name, x in y.items()} for y in (data, batch))
    stream = rf.Simulator(covariance(), number=number)
    first = stream.run({name: x[:5] for name, x in own.items()})
    rf.save(covariance(), tmp_path / "g.json")
    second = rf.Simulator(rf.load(tmp_path / "g.json"), number=number)
    assert stream.get_state()["R"].shape == (2, 2)
    second.set_state(stream.get_state())
    steps = [second.step(**{name: x[n] for name, x in own.items()}) for n in range(5, 12)]
    assert_same({x: np.concatenate([first[x], [y[x] for y in steps]]) for x in first}, wanted)
    with pytest.raises(rf.RlsflowError, match=r"R.*\[2, 2\]"):
        second.set_state({"R": np.ones(4)})


def test_bad_input_is_named_by_row_and_column():
    data = snapshots(9)
    with pytest.raises(rf.RlsflowError, match=r"\(samples, 2, 3\), not \(9, 3, 2\)"):
        rf.simulate(covariance(), data | {"X": data["X"].swapaxes(1, 2)})
    data["X"][4, 1, 2] = np.nan
    with pytest.raises(rf.RlsflowError, match="sample 4, element 1, 2"):
        rf.simulate(covariance(), data)


def test_a_bare_block_takes_its_shape_from_the_data():
    x = noise(0, 5, 2, 3)
    assert_close(rf.simulate(Gram(), {"X": x})["y"], x @ x.conj().swapaxes(1, 2))
    assert_close(rf.simulate(Gram(), {"X": x[None]}, batch=True)["y"][0, 0], x[0] @ x[0].conj().T)


def test_controls_hold_and_reset_a_matrix():
    g, initial = rf.Graph(), np.array([[1.0, 2.0], [3.0, 4.0]])
    with rf.controlled(enable=g.input("on", rf.Bool), reset=g.input("again", rf.Bool)):
        A = rf.State(rf.Real[2, 2], initial)
    A.next = g.output("y", A).T + 1
    got = rf.simulate(g, {"on": [1, 0, 1, 1, 1], "again": [0, 0, 0, 1, 0]})["y"]
    assert_close(got[:4], [initial, initial.T + 1, initial.T + 1, initial + 2], 0)
    assert got[4].tolist() in (initial.tolist(), (initial.T + 1).tolist())


def test_library_blocks_that_take_any_type_take_matrices():
    x = noise(0, 6, 2, 3)
    assert_close(rf.simulate(blocks.Playback(x), samples=6)["y"], x)
    late = graph_of(lambda X: blocks.Gain(2)(blocks.Delay(2)(X)).y, rf.Complex[2, 3])
    assert_close(rf.simulate(late, {"a": x})["y"], np.concatenate([0 * x[:2], 2 * x[:-2]]))


def array_link(noise=0.01):
    g = rf.Graph("link")
    with rf.testbench():
        sent = blocks.Noise(0.25, rf.Real[2, 2])().y
        heard = np.array([[1, 0.3], [0.3, 1]]) @ sent + blocks.Noise(noise, rf.Real[2, 2])().y
    found = rf.solve([[1, 0.3], [0.3, 1]], heard)
    with rf.testbench():
        g.output("errors", found - sent)
        g.output("error", (found - sent)[0, 1])
        g.output("size", (found - sent).abs2())
    return g


def test_a_test_bench_and_its_sweep():
    run = rf.simulate(array_link(), samples=4000, seed=1, number=BITS)
    columns = run["errors"].reshape(-1, 4)
    assert abs(np.corrcoef(columns.T)[0, 1]) < 0.06 < -np.corrcoef(columns.T)[0, 2]
    assert_close(columns.var(axis=0), 0.01 * 1.09 / 0.91**2, 1e-3)
    how = {"samples": 200, "runs": 2, "seed": 3}
    (finding,) = rf.sweep(array_link(), metrics=["size"], output="error", **how).findings
    power = rf.simulate(array_link(), **how)["size"][:, 100:]
    assert_close(finding.metrics["size"], power.mean())
    assert_close(finding.errors, power[..., 0, 1].mean(axis=1))


@pytest.mark.slow
def test_size_holds_on_other_signals():
    found, other = rf.size(MatrixRls(3), identified(1500)), identified(1500, seed=5)
    exact, got = (rf.simulate(MatrixRls(3), other, number=x) for x in (None, found.formats))
    assert decibels(got["prior_error"][700:]) - decibels(exact["prior_error"][700:]) < 1


@pytest.mark.slow
def test_size_for_a_matrix_output_through_solve_and_fft():
    found = rf.size(covariance(), snapshots(300), output="spectrum", snr=40)
    runs = (rf.simulate(covariance(), snapshots(400), number=x) for x in (None, found.formats))
    exact, got = (x["spectrum"] for x in runs)
    assert 38 < decibels(exact) - decibels(got - exact) < 50


def test_fit_takes_a_users_filter_in_matrices():
    assert_close(rf.fit(MatrixRls(3), **identified(800)).weights.ravel(), [1, 0.5, -0.25], 0.01)


@pytest.mark.parametrize("hardware", [None, rf.Hardware(number=BITS, device="lfe5u-85f", units={})])
def test_a_record_says_which_element_has_changed(hardware, tmp_path):
    path = rf.record(tmp_path / "r", covariance, snapshots(8), hardware)
    assert rf.regress(path)[0].passed
    (verdict,) = rf.regress(path, design=covariance(loading=[[1, 0], [0, 2]]))
    assert re.search(r"loaded\W* at sample 0.*1, 1", "\n".join(verdict.differences))


def test_a_record_from_when_a_constant_matrix_was_a_dot_for_each_row_still_passes(tmp_path):
    def design(times):
        g, held = rf.Graph(), rf.State(rf.Real[3])
        held.next = g.output("y", times(g.input("x", rf.Real[3])) + 0.5 * times(held))
        return g

    matrix = np.array([[1, 0.3, 0], [0.001, -0.002, 0.003], [0.5, 0.7, -1]])
    hardware = rf.Hardware(number=BITS, device="lfe5u-25f", memory="ram", units={"M": 1})
    by_rows = design(lambda v: rf.concat(*(rf.dot(row, v) for row in matrix)))
    with pytest.warns(rf.RlsflowWarning, match="holds only the traced graph"):
        path = rf.record(tmp_path / "r", by_rows, {"x": noise(0, 9, 3).real}, hardware)
    document = json.loads(path.read_text("utf-8"))
    del document["design"]["graph"]["roles"]  # as before version 3
    path.write_text(json.dumps(document), "utf-8")
    with pytest.warns(rf.RlsflowWarning, match="a change in rlsflow has moved its figures"):
        assert rf.regress(path, design=design(lambda v: matrix @ v))[0].passed
        assert not rf.regress(path, design=design(lambda v: matrix.T @ v))[0].passed


@pytest.mark.parametrize("memory", ["registers", pytest.param("ram", marks=pytest.mark.slow)])
def test_streams_take_turns_on_matrix_ports(memory, tmp_path):
    hardware = rf.Hardware(number=rf.Fixed(12, 4), units={"M": 4}, streams=2, memory=memory)
    rtl = rf.verilog(covariance(), hardware, tmp_path, snapshots(2, 5))
    assert_sound(rtl, rf.estimate(covariance(), hardware), 5)


@pytest.mark.slow
def test_a_core_reads_a_matrix_back(tmp_path):
    require("iverilog")
    hardware = rf.Hardware(number=BITS, device="lfe5u-25f", memory="ram")
    how = {"interface": "axi", "readback": ["P"]}
    rtl = rf.verilog(MatrixRls(3), hardware, tmp_path, identified(12), **how)
    assert rtl.check().passed
    assert "`Real[3, 3]`" in next(tmp_path.glob("*.md")).read_text("utf-8")
    rtl = rf.verilog(
        covariance(), replace(hardware, units={}), tmp_path / "c", snapshots(4), interface="axi"
    )
    assert rtl.check().passed


@seeds(2, 10, soak=150)
def test_matrices_leave_any_diagram_clear(seed):
    require("dot")
    graph = MatrixMaker(seed).graph
    assert Picture(rf.draw(graph, depth=1 + seed % 2).svg).faults() == []


def test_a_diagram_says_what_each_rearrangement_does():
    def made(A, v):
        windows = v[np.add.outer(range(2), range(3))]
        return rf.total(A.H @ windows + A[:, 1:].reshape(-1)[:3], axis=0) + np.eye(3) @ A[0]

    dot = rf.draw(graph_of(made, rf.Complex[2, 3], rf.Real[4])).dot
    marks = ["transpose", "left, conj", "[0:4], as 2 × 3", "[:, 1:]", "each column", "[3 × 3] @"]
    assert [x for x in marks if x not in dot] == []


def test_a_batch_of_vectors_is_not_written_as_matrices(tmp_path):
    run = rf.simulate(graph_of(lambda v: -v, rf.Real[2]), {"a": np.ones((3, 4, 2))}, batch=True)
    with pytest.raises(rf.RlsflowError, match="one run"):
        rf.write_signals(tmp_path / "o.csv", run)


def test_files_hold_a_matrix_as_an_array_or_row_by_row(cli):
    Path("model.py").write_text(MODEL)
    data = snapshots(7)
    wanted = rf.simulate(covariance(), data)
    np.save("hold.npy", data["hold"])
    np.save("X.npy", data["X"])
    np.save("flat.npy", data["X"].reshape(7, 6))
    scipy.io.savemat("X.mat", {"X": data["X"]})
    rf.write_signals("X.csv", {"X": data["X"]})
    command = "run model.py:covariance -i hold=hold.npy -i X="
    for file in ("X.npy", "flat.npy", "X.mat", "X.csv:X"):
        cli(f"{command}{file} -o out.npz")
        assert_same(dict(np.load("out.npz")), wanted)
    cli(f"{command}X.npy -o out.csv --plot p.png")
    column = rf.read_signal("out.csv", "spectrum[1]")
    assert column.tolist() == wanted["spectrum"][:, 1].tolist()
    for name, wrong in (("turned", data["X"].swapaxes(1, 2)), ("short", data["X"][:, 0])):
        np.save(f"{name}.npy", wrong)
        assert re.search("3 × 2; the port takes 2 × 3|6 col", cli(f"{command}{name}.npy", 2))
    rf.write_signals("turned.csv", {"X": data["X"].swapaxes(1, 2)})
    assert "the port takes 2 × 3" in cli(f"{command}turned.csv:X", 2)


def test_columns_that_are_listed_keep_the_order_of_the_list(cli):
    x = noise(0, 4, 2, 2, complex=False)
    rf.write_signals("x.csv", {"x": x})
    rf.save(graph_of(lambda A: -A, rf.Real[2, 2]), "g.json")
    for select in ("0,2,1,3", "x[0][0],x[1][0],x[0][1],x[1][1]"):
        cli(f"run g.json -i a=x.csv:{select} -o out.npz")
        assert_close(np.load("out.npz")["y"], -x.swapaxes(1, 2), 0)


def test_a_port_of_any_shape_takes_that_of_its_file(cli):
    Path("model.py").write_text(MODEL)
    x = noise(0, 4, 2, 3, complex=False)
    np.save("x.npy", x)
    rf.write_signals("x.csv", {f"x[{i}][{j}]": x[:, i, j] for j in range(3) for i in range(2)})
    for file in ("x.npy", "x.csv"):
        cli(f"run model.py:Gram -i X={file} -o out.npz")
        assert_close(np.load("out.npz")["y"], x @ x.swapaxes(1, 2))


@pytest.mark.slow
def test_the_commands(cli):
    require("iverilog")
    Path("model.py").write_text(MODEL)
    np.savez("s.npz", **snapshots(30))
    design, bits = "model.py:covariance", "--word 16 --integer 5"
    given = f"{design} -i X=s.npz:X -i hold=s.npz:hold"
    assert "from the datapath" in cli(f"run {given} {bits} --cycle-level --vcd w.vcd")
    assert "PASS 5 samples" in cli(f"verilog {given} {bits} --samples 5 -o rtl --check")
    assert "Complex[2, 3]" in cli(f"estimate {design} {bits} --device lfe5u-85f --rate 1e4")
    assert "for i < 2, j < 2, k < 3" in cli(f"inspect {design} {bits} --level program")
    cli(f"draw {design} --depth 2 -o g.svg")
    cli(f"report {given} {bits} -o r.html")
    cli(f"size {given} --error spectrum --snr 30 --uniform")
    cli(f"regress record {given} {bits} -o r")
    assert "1 passed" in cli("regress .")
