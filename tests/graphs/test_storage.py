import io
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import rlsflow as rf
from rlsflow.graphs import storage

RUN = "run lms --orders 1 -i u=x.npy -i d=x.npy"
needs_pipes = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="named pipes are POSIX's")


@pytest.fixture
def run(cli):
    np.save("x.npy", np.linspace(-1, 1, 20_000))
    return lambda options, status=0: cli(f"{RUN} {options}", status)


@needs_pipes
@pytest.mark.parametrize("name", ["out.csv", "out.npz"])
def test_a_pipe_is_written_through(run, name):
    os.mkfifo(name)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(Path(name).read_bytes)
        run(f"-o {name}")
    run(f"-o plain_{name}")
    assert Path(name).is_fifo()
    if name == "out.csv":
        assert received.result() == Path("plain_out.csv").read_bytes()
    else:
        got, plain = np.load(io.BytesIO(received.result())), np.load("plain_out.npz")
        assert got["prior_error"].tolist() == plain["prior_error"].tolist()


@needs_pipes
def test_a_pipe_that_nothing_reads_is_refused(run, monkeypatch):
    monkeypatch.setattr(storage, "_READER_SECONDS", 0.1)
    os.mkfifo("out.csv")
    assert "nothing reads from it" in run("-o out.csv", status=2)
    assert Path("out.csv").is_fifo()


@pytest.mark.parametrize("option", ["-o kept.csv", "-o link.csv", "--plot kept.png"])
def test_a_read_only_file_is_kept(run, option):
    for name in ("kept.csv", "kept.png"):
        Path(name).write_text("old")
        Path(name).chmod(0o444)
    Path("link.csv").symlink_to("kept.csv")
    assert "it is read-only" in run(option, status=2)
    assert {x.read_text() for x in Path().glob("kept.*")} == {"old"}


def test_one_read_only_file_keeps_all_of_an_export(tmp_path):
    hardware = rf.Hardware(number=rf.Fixed(12, 4))
    rf.verilog(rf.blocks.Lms(1), hardware, tmp_path)
    (tmp_path / "lms_outputs.hex").chmod(0o444)
    before = {x: x.read_bytes() for x in tmp_path.iterdir()}
    with pytest.raises(rf.RlsflowError, match="read-only"):
        rf.verilog(rf.blocks.Lms(2), hardware, tmp_path)
    assert {x: x.read_bytes() for x in tmp_path.iterdir()} == before


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    (tmp_path / "a.txt").chmod(0o640)
    (tmp_path / "b.txt").symlink_to("a.txt")
    storage.write_text(tmp_path / "b.txt", "new")
    assert (tmp_path / "a.txt").read_text() == "new"
    assert stat.S_IMODE((tmp_path / "a.txt").stat().st_mode) == 0o640
