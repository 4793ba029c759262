"""Finds the states that a core lets its user read, and where a compact design keeps their words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rlsflow.graphs.elaborate import elaborate
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Graph
from rlsflow.graphs.inheritance import outputs_with
from rlsflow.graphs.roles import WEIGHTS
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.run.states import states_of
from rlsflow.scheduler.timing.connections import Source
from rlsflow.scheduler.timing.schedule import Schedule


class Place(NamedTuple):
    """A register; or a RAM and an address, to which the head is added if the RAM has rings."""

    source: Source
    address: int = 0


class Stretch(NamedTuple):
    """Elements up to `last` of a vector, of which number i is at `start` + `step` i."""

    last: int
    source: Source
    start: int
    step: int


def states_to_read(graph: Graph, schedule: Schedule, paths: Sequence[str] | None) -> dict[str, int]:
    """By path, the program's value for each state in `paths`; or an error that says why not.

    With None, those are all weights that are states of a compact design.
    """
    is_asked = paths is not None
    if not isinstance(schedule, CompactSchedule):
        if paths:
            raise ParameterError(
                f"only a compact design can be read back, and {graph.name} is in registers; "
                f"ask for memory='ram' (--memory ram), or make {paths[0]!r} an output"
            )
        return {}
    if paths is None:
        own = [x for x, role in graph._declared.items() if role.name == WEIGHTS]
        paths = sorted([*own, *outputs_with(graph.structure(), WEIGHTS, False)], key=len)
    if not paths:
        return {}
    program = schedule.problem.graph.program
    netlist = elaborate(graph, [*paths, *program.outputs], device=True)
    labels = {x.value: netlist.labels[x.value] for x in netlist.states}
    built, places = states_of(program), places_of(schedule)
    found: dict[int, str] = {}
    for path in paths:
        value = built.get(labels.get(x := netlist.outputs.get(path, -1), ""), -1)
        if x < 0:
            fault = "it is in a test bench"
        elif x not in labels:
            fault = "it is worked out, and is not a state; make it an output instead"
        elif value < 0 or not places.keys() >= {*schedule.problem.graph.states[value]}:
            fault = "not all of it feeds an output, so not all of it is stored"
        elif program.values[value].type.is_rotation:
            fault = "it is a rotation, which has no numeric value"
        else:
            found.setdefault(value, path)
            continue
        if is_asked:
            raise ParameterError(f"{path!r} cannot be read back: {fault}")
    return {path: value for value, path in found.items()}


def places_of(schedule: CompactSchedule) -> dict[int, Place]:
    """For each net of a state, where the next sample would find it."""
    places: dict[tuple[int, int], Place] = {}  # by origin
    for number, register in enumerate(schedule.storage.registers):
        if register.initial is not None:
            places |= {(net, 1): Place(Source("register", number)) for net in register.loads}
    for number, ram in reversed(list(enumerate(schedule.storage.rams))):
        oldest = dict(sorted((x.net, x.age) for x in ram.reads))
        for _, address, net, _ in ram.writes:
            for age in range(1, oldest[net] + 1):
                places[net, age] = Place(Source("ram", number), address + age % 2**ram.ring_bits)
    return {net: places[x] for net, x in schedule.problem.origins.items() if x in places}


def stretches(places: Sequence[Place]) -> Iterator[Stretch]:
    """The places of a vector's elements, as few stretches of even steps."""
    first = 0
    while first < len(places):
        (source, address), last, step = places[first], first, 0
        if first + 1 < len(places):
            step = places[first + 1].address - address
        while last + 1 < len(places) and places[last + 1] == (source, places[last].address + step):
            last += 1
        step *= last > first
        yield Stretch(last, source, address - step * first, step)
        first = last + 1
