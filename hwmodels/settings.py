"""Number formats and rotators by name and as JSON, and the file that `size` saves."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, NamedTuple

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.limits import one_of
from rlsflow.graphs.nodes import DEVICE
from rlsflow.graphs.storage import PathLike, checked_suffix, decoding, read_document, write_document
from rlsflow.hwmodels.numbers.formats import Fixed, Float, Format, Formats, as_formats
from rlsflow.hwmodels.rotators.cordic import Cordic
from rlsflow.hwmodels.rotators.exact import Exact
from rlsflow.hwmodels.rotators.newton import Newton
from rlsflow.hwmodels.rotators.rotator import Rotator

ROTATORS: dict[str, type[Rotator]] = {x.name: x for x in (Exact, Newton, Cordic)}
VERSION = 1


def as_rotator(rotator: Rotator | str | None) -> Rotator:
    """A rotator, given itself or its name. The default is the exact one."""
    if isinstance(rotator, Rotator):
        return rotator
    return ROTATORS[one_of("exact" if rotator is None else rotator, "rotator", tuple(ROTATORS))]()


def encode_arithmetic(
    number: Format | Formats | None, rotator: Rotator | str | None
) -> dict[str, Any]:
    formats, rotator = as_formats(number), as_rotator(rotator)
    return {
        "default": asdict(formats.default),
        "by_path": [{"path": path, **asdict(x)} for path, x in formats.by_path.items()],
        "rotator": {"name": rotator.name, **vars(rotator)},
    }


def decode_arithmetic(document: dict[str, Any]) -> tuple[Formats, Rotator]:
    def format_of(entry: dict[str, Any]) -> Format:
        fields = {key: value for key, value in entry.items() if key != "path"}
        return Float(**fields) if "bits" in fields else Fixed(**fields)

    by_path = {str(entry["path"]): format_of(entry) for entry in document["by_path"]}
    rotator = dict(document["rotator"])
    return Formats(format_of(document["default"]), by_path), type(
        as_rotator(str(rotator.pop("name")))
    )(**rotator)


class Subject(NamedTuple):
    """What formats were found for: the device's input types, and its outer two levels of blocks."""

    inputs: dict[str, str]
    blocks: list[str]

    @classmethod
    def of(cls, graph: Graph) -> Subject:
        structure = graph.structure()
        paths = {x.path for x in structure.instances.values() if x.domain == DEVICE}
        inputs = {name: str(signal.type) for name, signal in graph.inputs.items()}
        if structure.has_testbench:
            netlist = elaborate(graph, device=True)
            inputs = {name: str(netlist.types[x]) for name, x in netlist.inputs.items()}
        return cls(inputs, sorted(x for x in paths if x and x.count("/") < 2))

    @property
    def is_real(self) -> bool:
        return not any(x.startswith("Complex") for x in self.inputs.values())


def save_formats(path: PathLike, formats: Formats, rotator: Rotator, subject: Subject) -> None:
    checked_suffix(path, (".json",))
    content = {**encode_arithmetic(formats, rotator), "found_for": subject._asdict()}
    write_document(path, "formats", VERSION, content)


@names_wrong_arguments
def load_formats(path: PathLike) -> tuple[Formats, Rotator]:
    """Read a file of formats, as `size(...).save` writes it.

    Args:
        path: The JSON file.

    Returns:
        The `Formats`, and the rotator that they were found for.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).uniform(-1, 1, 400)
        >>> found = rf.size(rf.blocks.Gain(0.3), {"x": u}, output="y", snr=40)
        >>> found.save("formats.json")
        >>> rf.load_formats("formats.json") == (found.formats, rf.Exact())
        True
    """
    document = read_document(path, "formats", VERSION)
    with decoding(path):
        return decode_arithmetic(document)


def load_subject(path: PathLike) -> Subject:
    document = read_document(path, "formats", VERSION)
    with decoding(path):
        found = document["found_for"]
        return Subject({k: str(x) for k, x in found["inputs"].items()}, list(found["blocks"]))
