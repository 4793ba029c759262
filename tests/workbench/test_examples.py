import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rlsflow as rf
from rlsflow.export.synthesis import synthesise
from rlsflow.studies import paper
from support import assert_close, noise, recording, require, tapped

EXAMPLES = Path(__file__).parents[2] / "examples"
PRINTS = {
    "decision_feedback.py": ["symbol errors after training: 0", "steady error: -21 dB"],
    "echo_canceller.py": [
        "128 FIR taps: echo down 19 dB",
        "at 0.95: echo down 56 dB, 211 multiplies",
    ],
    "double_talk.py": ["plain: echo down 59 dB before double talk, 2 dB", "talk, 58 dB during"],
    "power_amplifier.py": ["3 taps come within", "power 1: 2.00+0.00j 0.00+0.30j -0.10+0.00j"],
}

ON_DEVICES = {"echo_on_ice40.py": "ice40up5k", "laguerre_on_ecp5.py": "lfe5u-25f"}
WITH_TESTS_OF_THEIR_OWN = (
    *("calls.py", "carrier_tracking.py", "noise_control.py", "paper_dfe.py", "underwater_modem.py"),
    *("self_interference.py", "fractional_spacing.py", "predistorter.py", "subband_echo.py"),
    *("kalman.py", "affine_projection.py", "partitioned_nlms.py"),
)


@pytest.mark.parametrize(
    "name",
    sorted({x.name for x in EXAMPLES.glob("*.py")} - {*ON_DEVICES, *WITH_TESTS_OF_THEIR_OWN}),
)
def test_example(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    printed = capsys.readouterr().out
    assert [line for line in PRINTS[name] if line not in printed] == []


@pytest.mark.parametrize(
    ("name", "device", "has_files"),
    [
        pytest.param(
            *case, has_files, marks=pytest.mark.slow if i == has_files else pytest.mark.soak
        )
        for i, case in enumerate(ON_DEVICES.items())
        for has_files in (False, True)
    ],
)
def test_from_audio_to_checked_hardware(name, device, has_files, tmp_path):
    require("verilator")
    files = ["u.wav", "d.wav"] * has_files
    u = np.random.default_rng(5).uniform(-0.5, 0.5, 40_000)
    echo = np.convolve(u, 0.1 * 0.8 ** np.arange(40))[:39_000] + 1e-3 * np.sin(
        np.arange(39_000) ** 2
    )
    for file, signal in zip(files, (u, echo), strict=False):
        soundfile.write(tmp_path / file, signal, 16_000)
    command = [sys.executable, EXAMPLES / name, *files]
    printed = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    exact, fixed = map(float, re.findall(r"echo down (\S+) dB", printed))
    assert exact > 30 and fixed > exact - 1
    assert re.search(rf"{device} .* RAM \(\d+%\): fits", printed) and ": PASS" in printed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["double_talk.py", "carrier_tracking.py", "power_amplifier.py"])
def test_the_manual_has_its_code_and_what_it_prints(name, tmp_path):
    require("verilator")
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text("utf-8")
    (section,) = (x for x in page.split("\n## ") if f"`examples/{name}`" in x)
    code, promised = (
        x.splitlines() for x in re.findall(r"^```\w+\n(.*?)^```", section, re.M | re.S)
    )
    source = (EXAMPLES / name).read_text("utf-8")
    assert [line for line in code if line not in source] == []
    files = [recording(f"dpa200_test_{x}put.csv") for x in ("in", "out") if "amplifier" in name]
    printed = subprocess.check_output(
        [sys.executable, EXAMPLES / name, *files], cwd=tmp_path, text=True
    )
    assert printed.splitlines()[: len(promised)] == promised


def system(name, folder, *files):
    """What the example prints, once its section of the manual has been held to it."""
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text("utf-8")
    (section,) = (x for x in page.split("\n## ") if f"`examples/{name}`" in x)
    code, promised = (
        x.splitlines() for x in re.findall(r"^```\w+\n(.*?)^```", section, re.M | re.S)
    )
    source = (EXAMPLES / name).read_text("utf-8")
    command = [sys.executable, "-W", "error::UserWarning", EXAMPLES / name, *files]
    printed = subprocess.check_output(command, cwd=folder, text=True)
    assert [x for x in code if x not in source] == []
    assert [x for x in promised if x not in printed.splitlines()] == []
    return printed


@pytest.mark.slow
def test_the_modem(tmp_path):
    printed = system("underwater_modem.py", tmp_path)
    rows = re.findall(r"^modem, snr_db=\d(?:, \d+ bits)? +(\S+)", printed, re.M)
    exact, long, _, short = np.array(rows, float).reshape(4, 4).T
    assert (np.diff(exact) < 0).all() and exact[-1] < 1e-3
    assert (abs(long / exact - 1) < 0.2).all() and (short > 0.1).all()
    assert (tmp_path / "modem.png").exists() and "RAM (11%): fits" in printed


@pytest.mark.slow
def test_noise_control_takes_one_dsp_block_in_synthesis_too(tmp_path):
    require("verilator")
    system("noise_control.py", tmp_path)
    source = tmp_path / "noise_control" / "duct.v"
    device = rf.Hardware(number=rf.Fixed(16, 1), device="ice40up5k").target
    assert synthesise(source, "duct", device, False).resources["dsp"] == 1


@pytest.mark.slow
def test_a_radios_own_signal_is_cancelled_at_one_sample_a_clock(tmp_path):
    require("verilator")
    linear, exact, fixed = re.findall(r"to (\S+) dB over", system("self_interference.py", tmp_path))
    assert float(linear) > 10 and abs(float(exact)) < 0.2 and float(fixed) < 1


@pytest.mark.slow
def test_the_papers_scenario_as_a_test_bench_agrees_with_the_study(tmp_path):
    ours = re.search(r"^dfe, 16 bits +(\S+)", system("paper_dfe.py", tmp_path), re.M)
    trials = paper.trials_for(rf.scenario("dfe20"), [16], ["MQR"])
    low, high = rf.sweep(trials, "dfe20")["MQR Newton, 16 bits"].interval_db
    assert low < float(ours[1]) < high


def test_the_fractionally_spaced_equaliser_equals_the_run_by_phases(tmp_path):
    assert "by phases: True" in system("fractional_spacing.py", tmp_path)


@pytest.mark.slow
def test_subbands_cancel_more_for_less(tmp_path):
    printed = system("subband_echo.py", tmp_path).replace(",", "")
    full, bands = np.array(re.findall(r"(\d+) dB at the end; (\d+) mult", printed), int)
    assert bands[0] > full[0] and 5 * bands[1] < full[1]


@pytest.mark.slow
def test_the_predistorter_on_the_recordings(tmp_path):
    require("verilator")
    files = [recording(f"dpa200_test_{x}put.csv") for x in ("in", "out")]
    full, slow = re.findall(r": (\S+) dB", system("predistorter.py", tmp_path, *files))
    assert float(slow) > float(full) - 3


@pytest.mark.slow
def test_the_predistorter_is_one_core_that_routes_at_a_radios_rate(tmp_path):
    require("verilator")
    command = [sys.executable, EXAMPLES / "predistorter.py"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "PASS 16384 samples in 16400 cycles" in printed
    device = rf.Hardware(number=rf.Fixed(18, 6), device="lfe5u-85f").target
    found = synthesise(tmp_path / "core" / "predistorter.v", "predistorter", device, True)
    assert found.resources["lut"] <= 12_000 and found.clock_mhz >= 80


def imported(name, monkeypatch):
    """The names of an example. `benchmarks/` has a module called calls too."""
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setitem(sys.modules, "calls", None)
    del sys.modules["calls"]
    return runpy.run_path(str(EXAMPLES / name))


def test_the_kalman_filter_equals_filterpys(monkeypatch):
    from filterpy.kalman import KalmanFilter

    ours, theirs = imported("kalman.py", monkeypatch), KalmanFilter(4, 2)
    theirs.F, theirs.H, theirs.Q, theirs.R = (ours[x] for x in "FHQR")
    z = noise(0, 300, 2, complex=False).cumsum(axis=0)
    means, covariances, *_ = theirs.batch_filter(z[..., None])
    got = rf.simulate(ours["Kalman"](), {"z": z}, probes=["P"])
    assert_close(got["estimate"], means[..., 0])
    assert_close(got["P"][1:], covariances[:-1])


@pytest.mark.parametrize("order", [1, 4])
def test_affine_projection_equals_padasips(order, monkeypatch):
    import padasip

    u, d = noise(0, 2, 300, complex=False)
    ours = imported("affine_projection.py", monkeypatch)["AffineProjection"](8, order, 0.7, 0.01)
    theirs = padasip.filters.FilterAP(8, order=order, mu=0.7, ifc=0.01, w="zeros")
    _, errors, weights = theirs.run(d, tapped(u[:, None], [8]))
    got = rf.simulate(ours, {"u": u, "d": d}, probes=["weights"])
    assert_close(got["prior_error"], errors)
    assert_close(got["weights"], weights)


def test_the_partitioned_filter_is_a_convolution_and_finds_the_path(monkeypatch):
    ours = imported("partitioned_nlms.py", monkeypatch)["PartitionedNlms"](16, 3)
    u, path = noise(0, 6000, complex=False), noise(1, 48, complex=False)
    d = np.convolve(u, path)[:6000]
    got = rf.simulate(ours, {"u": u, "d": d}, probes=["W"])
    taps = np.fft.ifft(got["W"])[..., :16].reshape(-1, 48)
    assert_close(taps[-1], path, 1e-6)
    late = slice(5 * 16 - 15, 5 * 16 + 1)  # the samples of block 5
    assert_close(got["prior_error"][5 * 16 : 6 * 16], (d - np.convolve(u, taps[5])[:6000])[late])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kalman.py", "affine_projection.py"])
def test_a_filter_in_matrices_ends_in_checked_verilog(name, tmp_path):
    require("verilator")
    assert ": PASS" in system(name, tmp_path)


@pytest.mark.slow
def test_the_partitioned_filter_on_speech(tmp_path):
    plain, blocks, fixed = re.findall(r"down (\d+) dB", system("partitioned_nlms.py", tmp_path))
    assert int(plain) + 3 < int(blocks) <= int(fixed) + 1
