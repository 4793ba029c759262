"""The cases of a sweep: each design with every mix of parameters, formats and rotators."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, cast

from rlsflow.graphs import Block, Graph
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, as_graph
from rlsflow.hwmodels.numbers.formats import Fixed, Float64, Format, Formats, as_formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import as_rotator

Sweepable = Design | Callable[..., Design]


@dataclass(frozen=True)
class Trial:
    """One design in one arithmetic, for a `sweep` of cases that you list yourself.

    Args:
        series: Its name in tables and plots. Trials of one series should differ only in word
            length, and are joined by a line.
        design: A graph or a block.
        number: The format, or formats by block. None means float64.
        rotator: The rotator, or its name. None means the exact one.

    Examples:
        >>> import rlsflow as rf
        >>> nlms = rf.blocks.Nlms((6, 3, 2))
        >>> trials = [rf.Trial("reference", nlms), rf.Trial("short", nlms, rf.Fixed(14, 5))]
        >>> list(rf.sweep(trials, "ar", runs=2))
        ['reference', 'short, 14 bits']
    """

    series: str
    design: Design
    number: Format | Formats | None = None
    rotator: Rotator | str | None = None

    @property
    def word(self) -> int | None:
        """The word length of its default format in bits, or None in floating point."""
        default = as_formats(self.number).default
        return default.word if isinstance(default, Fixed) else None


class Case(NamedTuple):
    """A trial, with the `settings` of what is varied. Those that are paths are yet to be made."""

    trial: Trial
    settings: dict[str, Any]

    @property
    def by_path(self) -> dict[str, Any]:
        return {key: x for key, x in self.settings.items() if "/" in key}


def cases_of(
    given: Sweepable | Trial,
    parameters: Mapping[str, Sequence[Any]],
    numbers: Sequence[Format | Formats | None],
    rotators: Sequence[Rotator | str | None],
) -> Iterator[Case]:
    if isinstance(given, Trial):
        yield Case(given, {})
        return
    defaults = [as_formats(x).default for x in numbers]
    modes = {(x.integer, x.rounding, x.overflow) for x in defaults if isinstance(x, Fixed)}
    for values in product(*parameters.values()):
        settings = dict(zip(parameters, values, strict=True))
        design = _made(given, {key: x for key, x in settings.items() if "/" not in key})
        name = design.instance_name if isinstance(design, Block) else design.name
        for (number, default), named in product(zip(numbers, defaults, strict=True), rotators):
            notes, rotator = [setting(*x) for x in settings.items()], as_rotator(named)
            if len(rotators) > 1:
                notes.append(rotator.name if rotator == type(rotator)() else repr(rotator))
            if isinstance(default, Fixed) and len(modes) > 1:
                notes.append(f"{default.integer} integer, {default.rounding}, {default.overflow}")
            elif not isinstance(default, Fixed) and default != Float64:
                notes.append(str(default))
            yield Case(Trial(", ".join([name, *notes]), design, number, rotator), settings)


def setting(parameter: str, value: object) -> str:
    """As it stands in a trial's name."""
    return f"{parameter}={value}"


def _made(given: Sweepable, settings: Mapping[str, Any]) -> Design:
    """The design for these arguments of a function. The rest are parameters of a bare block."""
    known, rest = "", dict(settings)
    if callable(given) and not isinstance(given, Graph | Block | type):
        function, signature = getattr(given, "__name__", "the function"), inspect.signature(given)
        known = f"; the arguments of {function} are: {', '.join(signature.parameters) or 'none'}"
        takes_any = any(x.kind == x.VAR_KEYWORD for x in signature.parameters.values())
        arguments = {x: rest.pop(x) for x in settings if takes_any or x in signature.parameters}
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise ParameterError(f"{function} cannot be swept: {error}{known}") from None
        if not isinstance(given := given(**arguments), Graph | Block):
            raise ParameterError(f"{function} must return a Graph or a Block, not {given!r}")
    if isinstance(given, Block):
        for name in sorted(rest.keys() - given.parameters.keys()):
            raise ParameterError(f"{given.instance_name} has no parameter {name!r} to sweep{known}")
        return replace(given, **rest)
    graph = as_graph(cast(Graph, given))  # which refuses what is no design
    for name in rest:
        paths = [
            f"{x.path}/{name}" for x in graph.structure().root.children if name in x.parameters
        ]
        hint = f"; did you mean {' or '.join(paths[:3])}?" if paths else ""
        raise ParameterError(f"{graph.name} has no parameter {name!r} to sweep{known}{hint}")
    return graph
