"""Writing and reading regression records. The format is described in docs/files.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rlsflow import blocks
from rlsflow.graphs import Block, graphfile
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design, names
from rlsflow.graphs.limits import one_of, positive
from rlsflow.graphs.storage import PathLike, decoding, read_document, write_document
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.devices import RESOURCES, Device, families
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Float32, as_formats
from rlsflow.hwmodels.settings import decode_arithmetic, encode_arithmetic
from rlsflow.regression import SUFFIX
from rlsflow.scheduler.estimate.resources import footprint
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import graph_for
from rlsflow.scheduler.run.simulate import simulate
from rlsflow.scheduler.run.timed import TimedResult

VERSION = 2
_LIBRARY = {x: kind for x in dir(blocks) if isinstance(kind := getattr(blocks, x), type)}


class Results(NamedTuple):
    outputs: dict[str, Array]
    timing: dict[str, int]
    resources: dict[str, int]
    prices: str | None  # the edition of those from which the resources were estimated


@dataclass(frozen=True)
class Record:
    """What to run. The tolerances are shares of an output's peak, and of a resource."""

    design: Design
    signals: dict[str, Array]
    hardware: Hardware
    outputs: list[str]
    tolerance: float
    area_tolerance: float

    def __post_init__(self) -> None:
        positive(self.tolerance, "tolerance", 1), positive(self.area_tolerance, "area_tolerance", 1)

    def run(self, audit: bool = True) -> Results:
        batch = self.hardware.streams > 1
        run = simulate(
            self.design,
            self.signals,
            outputs=self.outputs,
            batch=batch,
            hardware=self.hardware,
            audit=audit,
        )
        assert isinstance(run, TimedResult)
        timing = {x: getattr(run.schedule, x) for x in ("cycles_per_sample", "latency_cycles")}
        timing["cycles"] = run.cycles
        if not self.hardware.device:
            return Results(run.outputs, timing, {}, None)
        prices = families()[self.hardware.target.family].edition
        return Results(run.outputs, timing, footprint(run.schedule).resources, prices)

    def write(self, path: PathLike, results: Results) -> None:
        for name, values in results.outputs.items():
            if not values.size or not np.isfinite(values).all():
                raise DataError(f"{name!r} is empty or not finite, so it would guard nothing")
        hardware = {x.name: getattr(self.hardware, x.name) for x in fields(Hardware)}
        arithmetic = encode_arithmetic(hardware.pop("number"), hardware.pop("rotator"))
        hardware["device"] = self.hardware.device and asdict(self.hardware.target)
        content = {
            "arithmetic": arithmetic,
            "hardware": hardware,
            "tolerance": self.tolerance,
            "area_tolerance": self.area_tolerance,
            "timing": results.timing,
            "resources": results.resources,
            "prices": results.prices,
            "outputs": [_encode_signal(*x) for x in results.outputs.items()],
            "signals": [_encode_signal(*x) for x in self.signals.items()],
            "design": self._encode_design(),
        }
        write_document(path, "regression", VERSION, content)

    def _encode_design(self) -> dict[str, Any]:
        design, kind = self.design, type(self.design)
        if isinstance(design, Block) and _LIBRARY.get(kind.__name__) is kind:
            parameters = {key: graphfile.plain(x) for key, x in design.parameters.items()}
            return {"block": kind.__name__, "parameters": {**parameters, "name": design.name}}
        graph = graph_for(design, self.signals, self.hardware.streams > 1, self.outputs)
        return {"graph": graphfile.encode(graph)}


def record(
    path: PathLike,
    design: Design,
    signals: Signals,
    hardware: Hardware | None = None,
    *,
    outputs: Sequence[str] | None = None,
    tolerance: float | None = None,
    area_tolerance: float = 0.05,
    update: bool = False,
) -> Path:
    """Run a design, and store it with its signals and results for `regress` to check later.

    The results are the outputs, the counts of cycles and, with a device, the resources. A library
    block is stored by its parameters and built again, so that a change in the block is noticed. Any
    other design is stored as its traced graph.

    Args:
        path: The file to write. Its name is made to end in `.regress.json`.
        design: A graph or a block.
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
    hardware = hardware or Hardware()
    target = Path(str(path).removesuffix(SUFFIX).removesuffix(".json") + SUFFIX)
    if target.exists() and not update:
        raise ParameterError(f"{target} exists; replacing a record takes update (--update)")
    if tolerance is None:
        tolerance = 1e-4 if as_formats(hardware.number).default == Float32 else 1e-9
    made = Record(design, as_arrays(signals), hardware, names(outputs), tolerance, area_tolerance)
    made.write(target, made.run())
    return target


def read_record(path: PathLike) -> tuple[Record, Results]:
    """A library block is built again from its parameters, so that a change in it is noticed."""
    document = read_document(path, "regression", VERSION)
    with decoding(path):
        stored = document["design"]
        if "block" in stored:
            kind = _LIBRARY[one_of(stored["block"], "the block", tuple(_LIBRARY))]
            # A parameter that is newer than the record takes the value that builds the old design.
            older = {x.name: x.metadata["absent"] for x in fields(kind) if "absent" in x.metadata}
            given = {key: graphfile.restored(x) for key, x in stored["parameters"].items()}
            design = kind(**older | given)
        else:
            design = graphfile.decode(stored["graph"])
        number, rotator = decode_arithmetic(document["arithmetic"])
        settings, is_old = document["hardware"], document["version"] == 1
        if is_old:  # made before there was any other memory
            settings = {**settings, "memory": "registers"}
        device = settings["device"] and Device(**settings["device"])
        hardware = Hardware(**{**settings, "device": device}, number=number, rotator=rotator)
        signals, outputs = (dict(map(_decode_signal, document[x])) for x in ("signals", "outputs"))
        timing = {
            x: document["timing"][x] for x in ("cycles_per_sample", "latency_cycles", "cycles")
        }
        counts = document["resources"] | {"ram": 0} if is_old else document["resources"]
        resources = {x: int(counts[x]) for x in RESOURCES if device}
        if not outputs:
            raise DataError("it holds no outputs")
        tolerances = document["tolerance"], document["area_tolerance"]
        results = Results(outputs, timing, resources, document.get("prices"))
        return Record(design, signals, hardware, list(outputs), *tolerances), results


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
