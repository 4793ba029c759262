"""Making, writing and reading regression records. The format is described in docs/files.md."""

from __future__ import annotations

import copy
import json
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlsflow.graphs import Block, Graph, graphfile
from rlsflow.graphs.arguments import names_wrong_arguments, of_type
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import DataError, ParameterError, RlsflowError
from rlsflow.graphs.graph import Design, names
from rlsflow.graphs.limits import positive, whole
from rlsflow.graphs.notices import quietly, remark
from rlsflow.graphs.readouts import readout_behind
from rlsflow.graphs.storage import PathLike, decoding, read_document, write_document
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.devices import RESOURCES, Device
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering.counts import count_operators
from rlsflow.hwmodels.numbers.formats import Fixed, Float32, as_formats
from rlsflow.hwmodels.settings import decode_arithmetic, encode_arithmetic
from rlsflow.regression import SUFFIX, sources
from rlsflow.regression.importing import made_by, refuse_while_importing, users_code
from rlsflow.regression.sources import DesignLike, NoSource
from rlsflow.scheduler.binding.binding import TOP_LEVEL
from rlsflow.scheduler.estimate.schedule import face_of, footprint
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import completed_for, graph_for
from rlsflow.scheduler.run.simulate import simulate
from rlsflow.scheduler.run.timed import TimedResult

VERSION = 3
TIMING = ("cycles_per_sample", "latency_cycles", "cycles")
UNFOLLOWED = "holds only the traced graph, and does not follow the source"
INSTEAD = 'a function that returns the design, a block of an importable class, or "model.py:name"'


class Results(NamedTuple):
    """What a run gives. The last two are not stored.

    `by_block` has each block's operators by kind, and the resources of the outermost blocks and of
    shared parts. `refusal` says why there is no schedule, and so no figure, if there is none.
    """

    outputs: dict[str, Array]
    timing: dict[str, int]
    resources: dict[str, int]
    by_block: Mapping[str, Counter[str]]
    refusal: str = ""


@dataclass(frozen=True)
class Setup:
    """All of a record but its design and its results. The fields are the arguments of `record`.

    `test` names the pytest test that made the record, if one did.
    """

    path: Path
    signals: dict[str, Array]
    hardware: Hardware
    outputs: list[str]
    tolerance: float
    area_tolerance: float
    strict: bool
    test: str | None = None
    samples: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        positive(self.tolerance, "tolerance", 1), positive(self.area_tolerance, "area_tolerance", 1)

    @property
    def batch(self) -> bool:
        return self.hardware.streams > 1

    @property
    def folder(self) -> Path:
        """Where the paths in its source start from."""
        return Path(os.path.realpath(self.path)).parent

    @property
    def noise(self) -> dict[str, Any]:
        """The options that pick a test bench's noise. Each stream is a run."""
        runs = self.hardware.streams if self.batch and not self.signals else None
        return {"seed": self.seed, "runs": runs}

    def untimed(self, outputs: Sequence[str]) -> dict[str, Any]:
        """The options for a run of the values alone."""
        arithmetic = {"number": self.hardware.number, "rotator": self.hardware.rotator}
        return {**arithmetic, "outputs": outputs, "batch": self.batch, "audit": False, **self.noise}


@dataclass(frozen=True)
class Record:
    """A traced design in its setup.

    `stored` is the graph as JSON. `origin` has the "block" or the "source" from which it can be
    built again, if there is one, and the "defaults" of the function that made it.
    """

    setup: Setup
    graph: Graph
    stored: dict[str, Any]
    origin: dict[str, Any] = field(default_factory=dict)

    @property
    def has_source(self) -> bool:
        return "block" in self.origin or "source" in self.origin

    @property
    def signals(self) -> dict[str, Array]:
        return completed_for(self.graph, self.setup.signals, self.setup.batch)

    def tolerances(self, paths: Sequence[str]) -> dict[str, float]:
        """How far each of these signals may move. In fixed point only a test bench's may."""
        if not isinstance(as_formats(self.setup.hardware.number).default, Fixed):
            return dict.fromkeys(paths, self.setup.tolerance)
        exact = dict.fromkeys(paths, 0.0)
        if not paths or not self.graph.structure().has_testbench:
            return exact
        netlist = elaborate(self.graph, paths)
        floats = (name for name, x in netlist.outputs.items() if x in netlist.testbench)
        return exact | dict.fromkeys(floats, self.setup.tolerance)

    def run(self, audit: bool = True) -> Results:
        setup, hardware = self.setup, self.setup.hardware
        how: dict[str, Any] = {"outputs": setup.outputs, "batch": setup.batch, "audit": audit}
        run = simulate(
            self.graph, self.signals, hardware=hardware, samples=setup.samples, **how, **setup.noise
        )
        assert isinstance(run, TimedResult)
        counts = run.schedule.cycles_per_sample, run.schedule.latency_cycles, run.cycles
        size = footprint(run.schedule) if hardware.device else None
        by_block = defaultdict[str, Counter[str]](Counter)
        for step in (program := face_of(run.schedule).program).steps:
            by_block[step.block] += count_operators(program, [step])
        for block, resources in size.by_block.items() if size else ():
            by_block["" if block == TOP_LEVEL else block].update(resources)
        timing = dict(zip(TIMING, counts, strict=True))
        return Results(run.outputs, timing, size.resources if size else {}, by_block)

    def write(self, results: Results) -> None:
        for name, values in results.outputs.items():
            if not values.size or not np.isfinite(values).all():
                raise DataError(f"{name!r} is empty or not finite, so it would guard nothing")
        setup = self.setup
        hardware = dict(vars(setup.hardware))
        arithmetic = encode_arithmetic(hardware.pop("number"), hardware.pop("rotator"))
        hardware["device"] = setup.hardware.device and asdict(setup.hardware.target)
        content = {
            "test": setup.test,
            "arithmetic": arithmetic,
            "hardware": hardware,
            "asked_for": setup.outputs,
            "tolerance": setup.tolerance,
            "area_tolerance": setup.area_tolerance,
            "strict": setup.strict,
            **({"samples": setup.samples} if setup.samples else {}),
            **({"seed": setup.seed} if setup.seed else {}),
            "timing": results.timing,
            "resources": results.resources,
            "outputs": [_encode_signal(*x) for x in results.outputs.items()],
            "signals": [_encode_signal(*x) for x in self.signals.items()],
            "design": {**self.origin, "graph": self.stored},
        }
        write_document(setup.path, "regression", VERSION, content)


def traced(setup: Setup, design: DesignLike) -> Record:
    """The record of a design in hand, with no source yet; or of "model.py:name", with its own."""
    if isinstance(design, str):
        return rebuilt(setup, {"source": sources.source_of(design, setup.folder)})
    made = made_by(design, "the design", *sources.KINDS)
    return _traced(setup, made, {"defaults": sources.defaults_of(design)})


def _traced(setup: Setup, design: Design, origin: dict[str, Any]) -> Record:
    graph = graph_for(design, setup.signals, setup.batch, setup.outputs)
    asked = [*setup.outputs, *map(readout_behind, setup.hardware.formatted)]
    # Through text, so that it equals the same graph from a file.
    return Record(setup, graph, json.loads(json.dumps(graphfile.encode(graph, asked))), origin)


def rebuilt(setup: Setup, origin: dict[str, Any]) -> Record:
    """The record of what a record's `origin` gives today. This imports the user's code."""
    with users_code([str(setup.path)]):  # for what goes wrong before any file of theirs is loaded
        if "block" in origin:
            return _traced(setup, sources.decode_library_block(origin), origin)
        source = copy.deepcopy(origin["source"])
        with sources.built(source, setup.folder) as (design, defaults):
            return _traced(setup, design, {"source": source, "defaults": defaults})


def with_source(made: Record, design: DesignLike) -> tuple[Record, str]:
    """`made` with the source of its design; or as it is, with the reason why it has none.

    A source is kept only if it gives the same nodes as the design in hand.
    """
    if made.has_source:
        return made, ""
    try:
        with quietly():
            if isinstance(design, Block) and sources.is_library_block(design):
                again = rebuilt(made.setup, sources.encode_library_block(design))
            else:
                again = rebuilt(
                    made.setup, {"source": sources.source_of(design, made.setup.folder)}
                )
    except NoSource as reason:
        return made, str(reason)
    except RlsflowError as error:
        return made, f"building it again failed ({error})"
    if again.stored["nodes"] != made.stored["nodes"]:
        return made, "its file, imported anew, gives another graph than the one in hand"
    return replace(made, origin=again.origin), ""


def setup_of(
    path: PathLike,
    signals: Signals | None,
    hardware: Hardware | None,
    outputs: Sequence[str] | None,
    tolerance: float | None,
    area_tolerance: float,
    strict: bool,
    samples: int | None = None,
    seed: int = 0,
) -> Setup:
    """The arguments of `record`, with their defaults filled in."""
    hardware = hardware or Hardware()
    if not isinstance(hardware, Hardware):
        raise ParameterError(f"expected a Hardware, not {hardware!r}")
    if tolerance is None:
        tolerance = 1e-4 if as_formats(hardware.number).default == Float32 else 1e-9
    of_type(path, "path", PathLike)
    target = Path(str(path).removesuffix(SUFFIX).removesuffix(".json") + SUFFIX)
    arrays, limits = as_arrays({} if signals is None else signals), (tolerance, area_tolerance)
    length = None if samples is None else whole(samples, "samples")
    noise = length, whole(seed, "seed", least=0)
    return Setup(target, arrays, hardware, names(outputs), *limits, bool(strict), None, *noise)


@names_wrong_arguments
def record(
    path: PathLike,
    design: DesignLike,
    signals: Signals | None = None,
    hardware: Hardware | None = None,
    *,
    outputs: Sequence[str] | None = None,
    tolerance: float | None = None,
    area_tolerance: float = 0.05,
    update: bool = False,
    strict: bool = False,
    samples: int | None = None,
    seed: int = 0,
) -> Path:
    """Run a design, and store it with its signals and results for `regress` to check later.

    The results are the outputs, the counts of cycles and, with a device, the resources. The record
    holds the traced graph, and where the design comes from, so that each check builds it again from
    the source as it is then. A design that has no source to go back to, such as a `Graph` in hand,
    is stored as its graph alone, with a warning.

    Args:
        path: The file to write. Its name is made to end in `.regress.json`.
        design: A block of an importable class, a function that returns a design when it is called
            with no arguments, or "model.py:name"; or a graph.
        signals: An array for each input port, with samples in rows. If `hardware` has several
            streams, each array has a leading axis of streams.
        hardware: The arithmetic and the units. None means `Hardware()`: float64, with a unit for
            each operation.
        outputs: The output ports or inner signals to store. None means a graph's outputs, or those
            of a block that are not optional.
        tolerance: How far a floating-point output may move, as a share of its peak. None means
            1e-9, or 1e-4 in float32.
        area_tolerance: How far the count of LUTs, flip-flops, DSP blocks or RAMs may move, as a
            share of it.
        update: Whether a record that exists may be replaced.
        strict: Whether the record also fails when it is a change in rlsflow, and not in the design,
            that moves the cycles or the resources.
        samples: How many samples of a test bench to run, if there are no signals to say so.
        seed: A whole number, from 0 up, that picks a test bench's noise.

    Returns:
        The path of the file written.

    Raises:
        ParameterError: The file exists, and `update` is false.
        DataError: An output is empty or not finite, so that it would guard nothing.

    Examples:
        >>> import rlsflow as rf
        >>> hardware = rf.Hardware(number=rf.Fixed(12, 3))
        >>> rf.record("fir", rf.blocks.Fir([1, 0.5]), {"x": [1, 0, 0]}, hardware).name
        'fir.regress.json'
    """
    refuse_while_importing("record")
    setup = setup_of(
        path, signals, hardware, outputs, tolerance, area_tolerance, strict, samples, seed
    )
    if setup.path.exists() and not update:
        raise ParameterError(f"{setup.path} exists; replacing a record takes update (--update)")
    made = traced(setup, design)
    results = made.run()
    made, reason = with_source(made, design)
    made.write(results)
    if reason:
        remark(f"{setup.path} {UNFOLLOWED}: {reason}. To guard your code, pass {INSTEAD}")
    return setup.path


def read_record(path: Path) -> tuple[Record, Results]:
    """A record as it was made. This runs none of the user's code."""
    document = read_document(path, "regression", VERSION)
    with decoding(path):
        if document["version"] < 2:  # made before there was any other memory
            document["hardware"]["memory"], document["resources"]["ram"] = "registers", 0
        signals, outputs = (dict(map(_decode_signal, document[x])) for x in ("signals", "outputs"))
        if not outputs:
            raise DataError("it holds no outputs")
        if document["version"] < 3:
            document |= {"asked_for": list(outputs), "strict": False, "test": None}
        number, rotator = decode_arithmetic(document["arithmetic"])
        device = document["hardware"]["device"] and Device(**document["hardware"]["device"])
        settings = {**document["hardware"], "device": device}
        hardware = Hardware(**settings, number=number, rotator=rotator)
        limits = (document[x] for x in ("tolerance", "area_tolerance", "strict", "test"))
        setup = Setup(path, signals, hardware, list(map(str, document["asked_for"])), *limits)
        if "samples" in document:
            setup = replace(setup, samples=whole(document["samples"], "samples"))
        setup = replace(setup, seed=whole(document.get("seed", 0), "seed", least=0))
        timing = {x: int(document["timing"][x]) for x in TIMING}
        resources = {x: int(document["resources"][x]) for x in RESOURCES if device}
        origin = dict(document["design"])
        graphfile.restored(list(origin.get("defaults", {}).values()))  # to find damage now
        if (stored := origin.pop("graph", None)) is None:  # before version 3, a library block
            made = _traced(setup, sources.decode_library_block(origin), origin)
        else:
            made = Record(setup, graphfile.decode(stored), stored, origin)
        return made, Results(outputs, timing, resources, {})


def _encode_signal(name: str, values: Array) -> dict[str, Any]:
    if values.dtype.kind == "c":
        values = values.astype(complex)
        return {"name": name, "re": values.real.tolist(), "im": values.imag.tolist()}
    is_bool = values.dtype == bool
    return {
        "name": name,
        "bits" if is_bool else "re": values.astype(int if is_bool else float).tolist(),
    }


def _decode_signal(entry: dict[str, Any]) -> tuple[str, Array]:
    values = np.array(entry["bits"], bool) if "bits" in entry else np.array(entry["re"], float)
    if "im" in entry:
        values = values + 1j * np.array(entry["im"], float).reshape(values.shape)
    if not values.size or not values.ndim or not np.isfinite(values).all():
        raise DataError(f"{entry['name']!r} is empty or not finite")
    return str(entry["name"]), values
