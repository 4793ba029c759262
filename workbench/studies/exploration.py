"""`explore`: throughput against area, over folding, rotator, word length and filter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from itertools import product
from typing import TYPE_CHECKING, Any

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.netlist import Netlist
from rlsflow.graphs.notices import long_task, say
from rlsflow.graphs.primitives import Givens
from rlsflow.hwmodels.hardware import FIXED_POINT, Hardware
from rlsflow.hwmodels.numbers.formats import Fixed, as_formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import ROTATORS, as_rotator
from rlsflow.scheduler.estimate.bottleneck import per_second
from rlsflow.scheduler.estimate.foldings import CompactFoldings, Folding, fits_easily, foldings
from rlsflow.views.tables import text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Point:
    """One way to build a design, with its estimated speed and size.

    Attributes:
        design: The design's name.
        word: The word length of the default format, in bits.
        rotator: The rotator's name, or `"none"` if the design makes no rotation.
        units: The limit on the units of each kind that is shared. Empty means fully parallel.
        cycles_per_sample: The clock cycles from one sample to the next.
        latency_cycles: The clock cycles from a sample's inputs to its outputs.
        clock_mhz: The estimated clock, in MHz.
        samples_per_second: The throughput at that clock.
        resources: The estimated counts of `"lut"`, `"ff"`, `"dsp"` and `"ram"`.
        area: The share that it takes of the device's scarcest resource; 1 is all of it.
        fits: Whether `area` is at most 1.
        routable: Whether it fits with a fifth of the LUTs and flip-flops left free for routing.
        hardware: The settings that build this point, for `estimate` or `verilog`.
        memory: `"ram"` for a compact design, and otherwise `"registers"`.
        iterative: The kinds of unit that are iterative.
        bulk: The sum of its shares of LUTs, flip-flops and DSP blocks, and a quarter of RAM's.
    """

    design: str
    word: int
    rotator: str
    units: Mapping[str, int]
    cycles_per_sample: int
    latency_cycles: int
    clock_mhz: float
    samples_per_second: float
    resources: Mapping[str, int]
    area: float
    fits: bool
    routable: bool
    hardware: Hardware = field(repr=False)
    memory: str = "registers"
    iterative: Sequence[str] = ()
    bulk: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """Give the point as plain data, for JSON.

        Returns:
            Every attribute but `hardware`, by name.
        """
        return {x.name: getattr(self, x.name) for x in fields(self) if x.name != "hardware"}

    @property
    def options(self) -> str:
        """The command-line options that give this folding."""
        units = ",".join(f"{kind}={count}" for kind, count in self.units.items()) or "unlimited"
        options = f"--rotator {self.rotator} " if self.rotator in ROTATORS else ""
        options += f"--units {units}"
        if self.memory == "ram":
            options += " --memory ram"
            options += f" --iterative-kinds {','.join(self.iterative)}" if self.iterative else ""
        return options


@dataclass(frozen=True, repr=False)
class Exploration:
    """What `explore` found. Printed, it is a table of `front` and `choices`, and the advice.

    More bits buy accuracy, so each word length has its own front.

    Attributes:
        device: The name of the device that areas are shares of.
        points: Every point that was tried, whether or not it fits.
    """

    device: str
    points: list[Point]

    @property
    def front(self) -> list[Point]:
        """The points that no other of their word length beats in both area and throughput."""
        return self._front(lambda x: x.area)

    def _front(self, size: Callable[[Point], float]) -> list[Point]:
        front: list[Point] = []
        for point in sorted(self.points, key=lambda x: (x.word, size(x), -x.samples_per_second)):
            last = front[-1] if front and front[-1].word == point.word else None
            if last is None or point.samples_per_second > last.samples_per_second:
                front.append(point)
        return front

    @property
    def choices(self) -> list[Point]:
        """The front by `bulk`: for each word length, the points among which `rate` chooses."""
        return self._front(lambda x: x.bulk)

    @property
    def advice(self) -> list[Point]:
        """For each word length, the fastest point that leaves room to route."""
        ranked = sorted(self.points, key=lambda x: (x.word, x.samples_per_second, -x.area))
        return list({x.word: x for x in ranked if x.routable}.values())

    def to_dict(self) -> dict[str, Any]:
        """Give the exploration as plain data, for JSON.

        Returns:
            The `"device"`, and the lists `"advice"`, `"front"`, `"choices"` and `"points"`, with a
            dict for each point.
        """
        lists = {
            name: [x.to_dict() for x in getattr(self, name)]
            for name in ("advice", "front", "choices", "points")
        }
        return {"device": self.device, **lists}

    def plot(self) -> Figure:
        """Plot throughput against area, with a line for each design, word length and rotator.

        Returns:
            A matplotlib figure, in which the points on the front are filled.
        """
        from rlsflow.views.hardware_plots import trade_off

        front, series = self.front, defaultdict(list)
        for x in sorted(self.points, key=lambda x: x.samples_per_second):
            name = f"{x.design}, {x.word} bits" + (f", {x.rotator}" if x.rotator != "none" else "")
            name += ", compact" if x.memory == "ram" else ""
            series[name].append((x.area, x.samples_per_second, x in front))
        return trade_off(self.device, series)

    def __repr__(self) -> str:
        shown = self.front + [x for x in self.choices if x not in self.front]
        shown.sort(key=lambda x: (x.word, x.samples_per_second))
        head = [
            "design",
            "bits",
            "rotator",
            "memory",
            "units",
            "cycles",
            "MHz",
            "kS/s",
            "LUT",
            "FF",
            "DSP",
            "RAM",
            "area",
        ]
        rows = [
            [
                x.design,
                x.word,
                x.rotator,
                x.memory,
                " ".join(
                    f"{n}{kind}{'*' if kind in x.iterative else ''}" for kind, n in x.units.items()
                )
                or ("parallel" if x.memory == "registers" else "one each"),
                x.cycles_per_sample,
                round(x.clock_mhz),
                f"{x.samples_per_second / 1e3:,.1f}",
                *x.resources.values(),
                f"{x.area:.0%}",
            ]
            for x in shown
        ]
        advice = [
            f"fastest on {self.device} at {x.word} bits: {x.design} {x.options} "
            f"({per_second(x.samples_per_second)}, {x.area:.0%} of the device)"
            for x in self.advice
        ]
        note = (
            ["* iterative"] if any(kind in x.units for x in shown for kind in x.iterative) else []
        )
        return "\n".join(
            [text_table(head, rows), *note, *(advice or [f"nothing fits {self.device}"])]
        )


@names_wrong_arguments
def explore(
    designs: Design | Sequence[Design],
    hardware: Hardware,
    *,
    words: Sequence[int] = (),
    rotators: Sequence[Rotator | str] = (),
    real: bool = False,
    outputs: Sequence[str] | None = None,
    progress: Callable[[str], None] | None = None,
    controls: Sequence[str] = (),
) -> Exploration:
    """Trade throughput against area, over foldings, word lengths and rotators.

    Each design is built compact, with ever more lanes, and in registers, from fully parallel down
    to one unit of each kind. `hardware`'s `memory` can rule either out. No signals are run, so this
    says nothing about accuracy: confirm a choice with `size`.

    Args:
        designs: A graph or a block, or several to compare.
        hardware: The fixed-point format, the device (`lfe5u-85f` if it names none) and how units
            are built. Its `units` and `rate` are ignored.
        words: The word lengths to try, in bits. Each keeps the integer bits of `hardware`'s format.
            Empty means that format as it is.
        rotators: The rotators to try, or their names. Empty means `hardware`'s; or, if that has
            none, all that the design can use.
        real: Whether a bare block's ports are real rather than complex. A graph has its own types.
        outputs: The output ports or inner signals to build. None means a graph's outputs, or those
            of a block that are not optional.
        progress: A function that is called with a line of text as each point is begun.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".

    Returns:
        Every point tried, with the best of them as its `front` and `advice`.

    Raises:
        ParameterError: `hardware` is not in fixed point, or gives `latency` or `interval`; or
            `words` is given with formats by block.

    Examples:
        >>> import rlsflow as rf
        >>> hardware = rf.Hardware(number=rf.Fixed(16, 4), device="lfe5u-25f")
        >>> found = rf.explore(rf.blocks.Lms(2), hardware, words=[12, 16], real=True)
        >>> [(point.word, point.fits) for point in found.advice]
        [(12, True), (16, True)]
    """
    formats = as_formats(hardware.number)
    if not hardware.is_operator_level or not isinstance(formats.default, Fixed):
        raise ParameterError(f"exploring area needs {FIXED_POINT}")
    if words and formats.by_path:
        raise ParameterError("formats by block have their own word lengths; leave words out")
    numbers = [as_formats(replace(formats.default, word=x)) for x in words] or [formats]
    points = []
    for design in designs if isinstance(designs, Sequence) else [designs]:
        graph = as_graph(design, real=real, outputs=names(outputs), controls=controls)
        netlist = elaborate(graph, names(outputs), device=True, formatted=hardware.formatted)
        if netlist.strides:
            raise ParameterError(
                f"{graph.name} has several rates, each with foldings of its own, so it cannot be "
                "explored; estimate it with a rate (--rate) for each point"
            )
        made = [x.hyperbolic for x, *_ in netlist.operations if isinstance(x, Givens)]
        usable = list(ROTATORS) if made and not any(made) else ["exact"]
        tried = rotators or ([hardware.rotator] if hardware.rotator else usable)
        for number, rotator in product(numbers, map(as_rotator, tried if made else ["exact"])):
            word, name = number.default.slot.span.bits, rotator.name if made else "none"
            given = replace(hardware, number=number, rotator=rotator)
            for scheduled, size in _foldings(
                netlist, given, f"{graph.name}, {word} bits, {name}", progress
            ):
                settled = scheduled.problem.hardware
                point = Point(
                    design=graph.name,
                    word=word,
                    rotator=name,
                    units=settled.limits,
                    cycles_per_sample=scheduled.cycles_per_sample,
                    latency_cycles=scheduled.latency_cycles,
                    clock_mhz=size.clock_mhz,
                    samples_per_second=size.samples_per_second,
                    resources=size.resources,
                    area=size.area,
                    bulk=size.weighted_utilisation,
                    fits=size.area <= 1,
                    routable=fits_easily(size),
                    hardware=settled,
                    memory=settled.memory,
                    iterative=scheduled.problem.iterative,
                )
                points.append(point)
    return Exploration(hardware.target.name, points)


def _foldings(
    netlist: Netlist, hardware: Hardware, title: str, progress: Callable[[str], None] | None
) -> list[Folding]:
    """Both kinds of design. With no `progress`, a long search reports on stderr."""

    def tell(message: str) -> None:
        (progress or say)(f"{title}: {message}")

    found: list[Folding] = []
    with nullcontext() if progress else long_task(title):
        if hardware.memory != "registers":
            found += CompactFoldings(netlist, hardware, tell)
        if hardware.memory != "ram":
            found += foldings(netlist, hardware, tell)
    return found
