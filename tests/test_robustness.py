import json
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd
import pytest

import rlsflow as rf
from rlsflow.graphs.graph import as_graph
from rlsflow.scheduler.engines.native import calls as machine_code
from support import assert_same, calls, signals
from support.cases import seeds, slow_if
from support.designs import UserLms, random_graph, random_signals, small_filters

LATTICE = rf.blocks.MultichannelLattice((3, 2))
DATA = signals(0, 50, 2, complex=False)
UNDER_A_CAP = """
import resource, rlsflow as rf
from rlsflow import blocks
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

class Itself(rf.Block):
    x = rf.Input()
    y = rf.Output()
    def build(self, io):
        io.y = Itself()(io.x)

def endless():
    x = rf.Graph().input("x", rf.Real)
    while True:
        x = -x

def wide():
    g = rf.Graph()
    x = g.input("x", rf.Complex[1 << 20])
    for _ in range(1000):
        x = x + x
    g.output("y", x)
    rf.Simulator(g)

try:
    {}
except rf.RlsflowError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ("blocks.MultichannelLattice([10**9])", "an order: 1,000,000,000 is past the limit"),
        ("blocks.BlockLattice([1] * 10**5)", "lattice and ladder cells"),
        ("blocks.QrRls(10**6)", "weights of QrRls"),
        ("blocks.FastTransversal(poles=[0.1] * 10**5)", "sections of a fast filter"),
        ("blocks.laguerre_poles(0.5, 10**9)", "past the limit"),
        ("rf.schedule(blocks.Lms(10**6))", "operations to schedule"),
        ("rf.Real[10**12]", "a vector's length"),
        ("rf.estimate(Itself())", "does it contain itself?"),
        pytest.param("endless()", "nodes in one graph", marks=pytest.mark.slow),
        ("wide()", "values computed each sample"),
        ("rf.load('brackets.json')", "nested far deeper"),
        ("rf.load('blocks.json')", "past the limit of 100"),
        ("rf.load('huge.json')", "bytes in huge.json"),
        ("rf.read_signal('huge.json')", "bytes in huge.json"),
    ],
)
def test_limits_under_a_cap_on_memory(request_, message, tmp_path):
    (tmp_path / "brackets.json").write_text("[" * 10_000 + "]" * 10_000)
    nested = [
        {"name": "b", "kind": "B", "parent": i - 1 if i else None, "parameters": {}, "outputs": {}}
        for i in range(10_000)
    ]
    document = {"format": "rlsflow graph", "version": 1, "name": "g", "blocks": nested, "nodes": []}
    (tmp_path / "blocks.json").write_text(json.dumps(document))
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(1 << 31)
    script = [sys.executable, "-c", UNDER_A_CAP.format(request_)]
    done = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert message in done.stdout, done.stderr


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def unaligned(x):
    return np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)


FORMS = {
    "strided": lambda x: np.repeat(x[::-1], 2, axis=0)[::-2],
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "unaligned": unaligned,
    "big-endian": lambda x: x.astype(">f8"),
    "long double": lambda x: x.astype(np.longdouble),
    "objects": lambda x: x.astype(object),
    "list": np.ndarray.tolist,
    "pandas": lambda x: pd.DataFrame(x) if x.ndim > 1 else pd.Series(x),
    "nullable": lambda x: pd.DataFrame(x).astype("Float64"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("number", [None, rf.Fixed(16, 5)], ids=str)
def test_any_form_of_array_gives_the_same(form, number):
    before = {name: x.copy() for name, x in DATA.items()}
    given = {name: FORMS[form](x) for name, x in DATA.items()}
    assert_same(
        rf.simulate(LATTICE, given, number=number), rf.simulate(LATTICE, before, number=number)
    )
    assert_same(DATA, before)


@pytest.mark.parametrize(
    "d",
    [
        *(None, 3.0, "text", [[1, 2], [3]], {"a": 1}, [10**400] * 50),
        *(np.ones((50, 0)), np.ones((50, 1, 1, 1)), np.arange(50).astype("M8[s]")),
        *(np.ma.masked_less(DATA["d"], 0), pd.array([None] * 50, "Float64")),
    ],
    ids=lambda x: type(x).__name__,
)
@pytest.mark.parametrize("batch", [False, True])
def test_nonsense_is_refused(d, batch):
    with pytest.raises(rf.RlsflowError):
        rf.simulate(LATTICE, {"u": DATA["u"], "d": d}, batch=batch)


@pytest.mark.parametrize(
    "how", [{}, {"number": rf.Fixed(12, 4), "ranges": True}, {"hardware": rf.Hardware()}]
)
def test_no_samples_give_no_samples(how):
    assert rf.simulate(LATTICE, {"u": np.empty((0, 2)), "d": []}, **how)["prior_error"].shape == (
        0,
    )


def test_threads_share_a_graph():
    graph = as_graph(LATTICE, real=True)
    numbers = [rf.Fixed(word, 5) for word in range(12, 20)] * 2
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda number: rf.simulate(graph, DATA, number=number), numbers))
        built = list(pool.map(lambda _: as_graph(LATTICE, real=True).probes(), range(8)))
    for number, result in zip(numbers, together, strict=True):
        assert_same(result, rf.simulate(graph, DATA, number=number))
    assert built == [graph.probes()] * 8


def test_compiled_code_is_freed(monkeypatch):
    freed, free = [], machine_code._free
    monkeypatch.setattr(machine_code, "_free", lambda *held: freed.append(free(*held)))
    for step in range(50):
        rf.simulate(rf.blocks.MultichannelLattice(1, 0.5 + step / 1000), {"u": [1.0], "d": [1.0]})
    assert len(freed) >= 50 - machine_code.compile_recipe.cache_info().maxsize > 0


def mutated(document, rng):
    """One value anywhere in the document is replaced, nudged, or removed."""
    document, places = json.loads(json.dumps(document)), []
    pending = [document]
    while pending:
        item = pending.pop()
        for key in item if isinstance(item, dict) else range(len(item)):
            places.append((item, key))
            pending += [item[key]] * isinstance(item[key], dict | list)
    item, key = rng.choice(places)
    other, other_key = rng.choice(places)
    choices = [
        None,
        True,
        -1,
        0,
        1,
        10**9,
        1e308,
        0.5,
        "",
        "x",
        [],
        {},
        [[]],
        float("nan"),
        json.loads(json.dumps(other[other_key])),
    ]
    if rng.random() < 0.15:
        del item[key]
    else:
        item[key] = (
            item[key] + rng.choice([-1, 1])
            if type(item[key]) is int and rng.random() < 0.5
            else rng.choice(choices)
        )
    return json.dumps(document)


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@seeds(0, 1, soak=8)
def test_mutated_graph_files_run_or_are_refused(seed, tmp_path):
    graph, path, rng, refused = (
        random_graph(seed, 20, 3),
        tmp_path / "g.json",
        random.Random(seed),
        0,
    )
    rf.save(graph, path)
    document, data = json.loads(path.read_text("utf-8")), random_signals(graph, 0, 3)
    for _ in range(200):
        path.write_text(mutated(document, rng))
        try:
            loaded = rf.load(path)
            rf.simulate(loaded, data, number=rng.choice([None, rf.Fixed(12, 4)]))
            assert rf.draw(loaded).dot
        except rf.RlsflowError:
            refused += 1
    assert 100 < refused < 200


@pytest.mark.filterwarnings("ignore::rlsflow.RlsflowWarning")
@seeds(0, 2, soak=9)
def test_mutated_records_get_a_verdict(seed, tmp_path):
    rng, block = random.Random(seed), list(small_filters().values())[seed % 9]
    hardware = rf.Hardware(number=rf.Fixed(16, 5), units={"M": 2}, device="lfe5u-25f")
    data = signals(0, 2, block.channels, complex=False)
    design = UserLms(2) if seed % 2 == 0 else block  # with a source, or from the library
    data["u"] = data["u"][:, 0] if seed % 2 == 0 else data["u"]
    path = rf.record(tmp_path / "r", design, data, hardware, strict=True)
    document, verdicts = json.loads(path.read_text("utf-8")), []
    for _ in range(150):
        path.write_text(mutated(document, rng))
        verdicts += [x.passed for x in rf.regress(path)]
    assert 75 < verdicts.count(False) < 150


LONG_RUN = """
import sys, numpy as np
from rlsflow.cli import main
from rlsflow.scheduler.engines.native.compiled import NativeEngine
np.save("x.npy", np.ones(3_000_000))
run = NativeEngine.run
NativeEngine.run = lambda *args: print("running", flush=True) or run(*args)
sys.exit(main("run qr-rls --orders 300 -i u=x.npy -i d=x.npy -o out.npz".split()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
def test_ctrl_c_stops_a_run_and_leaves_the_old_file(tmp_path):
    (tmp_path / "out.npz").write_text("old")
    with subprocess.Popen(
        [sys.executable, "-c", LONG_RUN],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == b"running\n"
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read().strip()) == (130, b"interrupted")
    assert (tmp_path / "out.npz").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


QUICK = ("Audit", "Formats", "Input", "OrderUpdate", "Triangle", "quantise", "save", "simulate")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", [slow_if(x not in QUICK, x) for x in (*calls.FUNCTIONS, *calls.METHODS)]
)
def test_an_argument_of_the_wrong_type_raises_no_raw_error(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "regress":
        calls.call("record")
    (tmp_path / "u.csv").write_text("1\n2\n")
    if not name.startswith("load"):
        calls.call(name)
    for argument, value in product(calls.arguments_of(name), calls.WRONG):
        if (argument, value) != ("cluster", "a"):  # that would be the name of a host
            with suppress(rf.RlsflowError):
                calls.call(name, **{argument: value})


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("save", {"path": None}, "path of save must be text or a path, not None"),
        ("simulate", {"outputs": 2.5}, r"outputs of \w+ must be a list \(each item text\) or None"),
        ("Scenario", {"make": "a"}, "make of Scenario must be a function, not 'a'"),
        ("Scenario", {"steady": np.nan}, "steady of Scenario must be a whole number, not nan"),
        ("OrderUpdate", {"delta": "a"}, "delta of OrderUpdate must be a real number, not 'a'"),
        ("draw_datapath", {"path": 2.5}, "path of draw_datapath must be text or a path or None"),
        ("Formats", {"by_path": 3}, "by_path of Formats must be a dict"),
    ],
)
def test_the_wrong_argument_is_named(name, change, message):
    with pytest.raises(rf.RlsflowError, match=message):
        calls.call(name, **change)


def test_a_users_own_error_and_a_missing_argument_stay_as_they_are():
    broken = calls.block_with(build=lambda self, io: len(None))
    with pytest.raises(TypeError, match="has no len"):
        rf.simulate(broken, {"x": [1.0]}, probes=None)  # which works, though it is no list
    with pytest.raises(TypeError, match="missing 1 required"):
        rf.save(None)
