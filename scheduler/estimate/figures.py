"""`estimate`: how fast and how large a design is on given hardware, and what limits it."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from string import digits
from typing import Any

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.display import Shown
from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import plural
from rlsflow.graphs.graph import Design, as_graph, names
from rlsflow.graphs.notices import long_task, say
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.lowering import counts
from rlsflow.hwmodels.lowering.counts import KIND_NAMES, KINDS, OPERATOR_KINDS
from rlsflow.scheduler.binding.binding import summarised
from rlsflow.scheduler.estimate.bottleneck import (
    bottleneck,
    in_mhz,
    per_second,
    shares_in_words,
    suggestion,
)
from rlsflow.scheduler.estimate.calibration import calibration, without_repeats
from rlsflow.scheduler.estimate.loads import limit_in_words, loads, waits_in_words
from rlsflow.scheduler.estimate.schedule import MultirateSchedule, Schedule, face_of, footprint
from rlsflow.scheduler.estimate.scheduling import schedule

_MOST_NAMES = 5


@dataclass(repr=False)
class Estimate(Shown):
    """The speed and size of a design. `estimate` returns one; print it for a report.

    Counts are for one sample, by kind of unit: G, R, C, A, M, D and Q, as in `Hardware`. The
    attributes from `device` to `calibration` are None without a device. With several rates, a
    sample is one of the fastest port, so a count may be a fraction.

    Attributes:
        name: The design's name.
        operations: The operations that feed the outputs, with each G, R and C counted as one.
        operations_as_drawn: The same, with all that updates any state, as in a paper's figure.
        paper_cost: `operations` as real A, M, D and Q, at Gomes and Barroso's prices for G and R.
        paper_cost_as_drawn: The same for `operations_as_drawn`.
        operators: The A, M, D and Q on real words for one sample, with those inside the rotator.
            They are counted before unused words are trimmed and units are shared; see `units`.
        iteration_bound: The cycles for each delay round the slowest feedback loop.
        lower_bound: Cycles a sample that no schedule on these units can beat.
        cycles_per_sample: The cycles from one sample's entry to the next's.
        latency_cycles: The cycles from a sample's entry to its outputs.
        streams: The number of signals that take turns.
        units: The units in use, by kind.
        utilisation: The share of cycles in which they are busy, by kind.
        registers: Words held in registers between units, as "state" and as "pipeline".
        critical_loop: The paths along the slowest feedback loop.
        bottleneck: What sets the cycles a sample, in words.
        schedule: The Schedule that these figures are of.
        memory: "ram" for a compact design, and otherwise "registers"; of the fastest part that
            has units.
        memories: What its RAMs and ROMs hold, as in `Schedule`.
        reset_cycles: The cycles after a reset before the first sample can enter.
        iterative: The kinds of unit that use one step over and over.
        steps_per_register: The adders in a pipeline stage, which the search for a rate may raise.
        rates: With several, a dict for each, the fastest first. It has the "rate", as in "1/8" of
            the fastest port's; the "cycles" that a sample takes, the "budget" that it may take, and
            their ratio, the "load"; its "units" and their "utilisation"; the "memory" of each of
            its parts; and whether it "limits" the whole.
        waits: In words, each slow value that the fast side has to wait for.
        device: The device's name.
        clock_mhz: The estimated clock, in MHz; or the `clock` of the hardware, if it has one.
        samples_per_second: The throughput, over all streams.
        resources: The counts of "lut", "ff", "dsp" and "ram", which is block RAMs.
        resources_by_block: The same for each outer block, kind of shared unit, and the controller.
            RAMs, and registers that values take turns in, have entries of their own.
        fits: Whether the device has enough of each.
        calibration: For each resource and the clock: its measured error, in words; or that the
            design lies outside those that were checked.
    """

    name: str
    operations: dict[str, int]
    operations_as_drawn: dict[str, int]
    paper_cost: dict[str, int]
    paper_cost_as_drawn: dict[str, int]
    operators: dict[str, int]
    iteration_bound: float
    lower_bound: int
    cycles_per_sample: int
    latency_cycles: int
    streams: int
    units: dict[str, int]
    utilisation: dict[str, float]
    registers: dict[str, int]
    critical_loop: list[str]
    bottleneck: str
    schedule: Schedule = field(compare=False)
    device: str | None = None
    clock_mhz: float | None = None
    samples_per_second: float | None = None
    resources: dict[str, int] | None = None
    resources_by_block: dict[str, dict[str, int]] | None = None
    fits: bool | None = None
    calibration: dict[str, str] | None = None
    memory: str = "registers"
    memories: list[dict[str, Any]] = field(default_factory=list)
    reset_cycles: int = 0
    iterative: list[str] = field(default_factory=list)
    steps_per_register: int = 1
    rates: list[dict[str, Any]] = field(default_factory=list)
    waits: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The figures, for JSON.

        Returns:
            Every attribute by name, but for `schedule` and those that are None; and with one
            rate, but for `rates` and `waits`.
        """
        figures = {x.name: getattr(self, x.name) for x in fields(self) if x.name != "schedule"}
        unused = () if self.rates else ("rates", "waits")
        return {name: x for name, x in figures.items() if x is not None and name not in unused}

    def rows(self) -> list[tuple[str, str]]:
        """The figures in words, as they are printed.

        Returns:
            Pairs of a heading and a text.
        """
        units = (f"{n} {kind} {self.utilisation[kind]:.0%}" for kind, n in self.units.items())
        bounds = f"lower bound {self.lower_bound}, iteration bound {self.iteration_bound:g}"
        turns = f", {self.streams} streams in turn" if self.streams > 1 else ""
        program = face_of(self.schedule).program
        inputs = (f"{name} {program.values[x].type}" for name, x in program.inputs.items())
        held = "{state} words of state, {pipeline} of pipeline".format(**self.registers)
        steps = self.steps_per_register
        return [
            ("inputs", ", ".join(inputs)),
            *self._device_rows(),
            ("cycles a sample", f"{self.cycles_per_sample} ({bounds}){turns}"),
            ("latency", "; ".join([_latencies(self.schedule), *self.waits])),
            ("bottleneck", self.bottleneck),
            *((f"rate {x['rate']}", _load(x)) for x in self.rates),
            ("units, and how busy", ", ".join(units) or "none"),
            *([("iterative", ", ".join(self.iterative))] if self.iterative else []),
            *([("steps a register", str(steps))] if steps > 1 else []),
            ("registers", held),
            *_memory_rows(self.memories),
            *([("reset", f"{self.reset_cycles} cycles")] if self.reset_cycles > 0 else []),
            ("operations, live", _listed(self.operations)),
            ("operations, as drawn", _listed(self.operations_as_drawn)),
            ("at the paper's prices", _listed(self.paper_cost)),
            ("as built", _listed(self.operators)),
            ("kinds", "; ".join(f"{kind} {what}" for kind, what in KIND_NAMES.items())),
            *(
                (f"{name} model", text)
                for name, text in without_repeats(self.calibration or {}).items()
            ),
        ]

    def _device_rows(self) -> list[tuple[str, str]]:
        if self.device is None:
            return []
        size = footprint(self.schedule)
        verdict = "fits" if self.fits else "does NOT fit; leave units open to have it folded"
        largest = sorted(size.by_block.items(), key=lambda item: -item[1]["lut"])[:4]
        turns = ", over all streams" if self.streams > 1 else ""
        clock = in_mhz(self.schedule, size)
        clock = f"your clock of {clock}" if self.schedule.hardware.clock else clock
        speed = f"{per_second(size.samples_per_second)} at {clock}{turns}"
        return [
            ("throughput", speed),
            (self.device, f"{shares_in_words(size)}: {verdict}"),
            ("most LUTs", ", ".join(f"{name} {x['lut']:,}" for name, x in largest)),
        ]

    def __repr__(self) -> str:
        lines = (
            textwrap.fill(text, 100, initial_indent=f"  {what:<23}", subsequent_indent=" " * 25)
            for what, text in self.rows()
        )
        return "\n".join([self.name, *lines])


def _latencies(schedule: Schedule) -> str:
    first, *slower = face_of(schedule).outputs
    others = (f"{x.latency} for {', '.join(x.ports)}" for x in slower)
    return ", and ".join([plural(first.latency, "cycle"), *others])


def _load(rate: Mapping[str, Any]) -> str:
    if not rate["memory"]:
        return "has only inputs and their delays"
    units = (f"{n} {kind} {rate['utilisation'][kind]:.0%}" for kind, n in rate["units"].items())
    kinds = " and ".join(
        "compact" if x == "ram" else "in registers" for x in sorted({*rate["memory"]})
    )
    load = f"{plural(rate['cycles'], 'cycle')} of {rate['budget']:,} ({rate['load']:.0%})"
    limit = "; it limits the whole" if rate["limits"] else ""
    return f"takes {load}, {kinds}, on {', '.join(units) or 'no units'}{limit}"


def _memory_rows(memories: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    """A row for each memory. A long pipeline has many alike, and those share one."""
    alike = defaultdict(list)
    for x in memories:
        alike[x["name"].rstrip(digits), x["in"], x["words"], x["bits"]].append(x)
    for (kind, *_), group in alike.items():
        if len(group) > _MOST_NAMES:
            holds = summarised(path for x in group for path in x["holds"])
            yield f"{len(group)} {kind}s, each", _contents({**group[0], "holds": holds})
        else:
            yield from ((x["name"], _contents(x)) for x in group)


def _contents(memory: Mapping[str, Any]) -> str:
    blocks, holds = memory["blocks"], memory["holds"]
    place = plural(blocks, "block RAM") if blocks else memory["in"]
    more = f", and {len(holds) - _MOST_NAMES} more" if len(holds) > _MOST_NAMES else ""
    names = ", ".join(holds[:_MOST_NAMES]) + more
    return f"{memory['words']:,} × {memory['bits']} bits in {place}: {names}"


def _listed(by_kind: Mapping[str, int]) -> str:
    return ", ".join(f"{_number(n)} {kind}" for kind, n in by_kind.items() if n) or "none"


def _number(count: float) -> str:
    return format(count, "," if isinstance(count, int) else ",.1f" if count > 10 else ".3g")


@long_task("estimating")
@names_wrong_arguments
def estimate(
    design: Design,
    hardware: Hardware | None = None,
    *,
    real: bool = False,
    outputs: Sequence[str] | None = None,
    controls: Sequence[str] = (),
) -> Estimate:
    """Schedule a design, and report its throughput, latency and size.

    Args:
        design: A graph or a block.
        hardware: The arithmetic, units and device; by default unlimited units, with 12 cycles for G
            and 4 for R. Clock and resources need fixed point and a device.
        real: Whether a bare block is for real data, not complex.
        outputs: The ports, or paths of inner signals, to build; by default the design's outputs.
        controls: The controls that a bare block is to have, such as "adapt" and "reset".

    Returns:
        The Estimate.

    Examples:
        >>> import rlsflow as rf
        >>> hardware = rf.Hardware(number=rf.Fixed(16, 5), device="lfe5u-25f", units={"M": 1})
        >>> figures = rf.estimate(rf.blocks.Lms(8), hardware, real=True)
        >>> figures.resources["dsp"], figures.fits
        (1, True)
    """
    wanted = names(outputs)
    graph = as_graph(design, real=real, outputs=wanted, controls=controls)
    scheduled = schedule(graph, hardware, outputs=wanted)
    say("counting the operations")
    own, parts = scheduled.hardware.formatted, scheduled.parts
    (live, cost), (drawn, drawn_cost) = (
        counts.count_operations(elaborate(graph, wanted, device=True, as_drawn=x, formatted=own))
        for x in (False, True)
    )
    looping, several = parts[0], dict[str, Any]()
    if isinstance(scheduled, MultirateSchedule):
        port, system = face_of(scheduled).program.port_stride, scheduled.system
        ratios = [x.loop.ratio * port / y for x, y in zip(parts, scheduled.strides, strict=True)]
        across = system.loop.ratio * port / system.window
        ratio, looping = max(across, *ratios), parts[ratios.index(max(ratios))]
        several = {"rates": loads(scheduled), "waits": list(waits_in_words(scheduled))}
        limit = limit_in_words(scheduled)
    else:
        ratio, limit = scheduled.loop.ratio, bottleneck(scheduled) + suggestion(scheduled)
    tasks = looping.problem.graph.tasks
    operators = counts.count_operators(face_of(scheduled).program)
    figures = Estimate(
        name=graph.name,
        operations=live,
        operations_as_drawn=drawn,
        paper_cost=cost,
        paper_cost_as_drawn=drawn_cost,
        operators=counts.tidied(operators, OPERATOR_KINDS),
        iteration_bound=int(ratio) if ratio.denominator == 1 else float(ratio),
        lower_bound=scheduled.lower_bound,
        cycles_per_sample=scheduled.cycles_per_sample,
        latency_cycles=scheduled.latency_cycles,
        streams=scheduled.hardware.streams,
        units=scheduled.units,
        utilisation=scheduled.utilisation,
        registers=scheduled.registers,
        critical_loop=list(dict.fromkeys(tasks[x.source].path for x in looping.loop.edges)),
        bottleneck=limit,
        schedule=scheduled,
        memory=next((x for x in parts if x.units), parts[0]).hardware.memory,
        memories=scheduled.memories,
        reset_cycles=scheduled.reset_cycles,
        iterative=[x for x in KINDS if any(x in y.problem.iterative for y in parts)],
        steps_per_register=scheduled.hardware.steps_per_register,
        **several,
    )
    if scheduled.hardware.device is None:
        return figures
    size, device = footprint(scheduled), scheduled.hardware.target
    return replace(
        figures,
        device=device.name,
        clock_mhz=size.clock_mhz,
        samples_per_second=size.samples_per_second,
        resources=size.resources,
        resources_by_block=size.by_block,
        fits=size.area <= 1,
        calibration=calibration(scheduled, size, hardware.rate if hardware else None),
    )
