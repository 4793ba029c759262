"""The printed form of a binding."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from textwrap import indent

from rlsflow.graphs.errors import plural
from rlsflow.graphs.listing import noted
from rlsflow.graphs.rates import rate_in_words
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.scheduler.binding.binding import Binding, unit_name
from rlsflow.scheduler.binding.storage import Source
from rlsflow.scheduler.binding.system import BoundDesign, System
from rlsflow.scheduler.tasks.graph import DELAY
from rlsflow.scheduler.tasks.parts import ENTRY


def schedule_listing(design: BoundDesign) -> str:
    """That of a binding; or with several rates, the links and then each part's."""
    if not isinstance(design, System):
        return _binding_listing(design)
    face, count = design.interface, len(design.bindings)

    def name(node: int) -> str:
        return "entry" if node == ENTRY else f"part {node + 1}" if node < count else "exit"

    def rate(stride: int) -> str:
        return f"rate {rate_in_words(stride, face.program.port_stride)}"

    rows = [
        (f"{name(i)}: {rate(x.stride)}, starts by cycle {design.start(i)}", "")
        for i, x in enumerate(design.cut.parts)
    ]
    rows += [(f"exit: {rate(x)}, in cycle {at}", ", ".join(y)) for x, y, at in face.outputs]
    for link, (depth,) in design.fifos.items():
        text = f"{name(link.source)} -> {name(link.target)}: {plural(len(link.words), 'word')}"
        rows.append((f"{text}, lead {link.lead}, FIFO of {depth}", ", ".join(link.ports)))
    head = noted(f"system {face.program.name}: {plural(face.period, 'cycle')} a frame", rows)
    parts = (f"{name(i)}: {_binding_listing(x)}" for i, x in enumerate(design.bindings))
    return "\n\n".join([head, *parts])


def _binding_listing(schedule: Binding) -> str:
    """A line for each task, by its start, then each routine once, and then the storage.

    n7@3 is net 7 in cycle 3: when it appears, left of the =, or when it is read, right of it.
    """
    graph, timings = schedule.problem.graph, schedule.problem.timings

    def at(
        nets: Iterable[int], start: int, offsets: Iterable[int], shifts: Iterable[int] = ()
    ) -> str:
        return ", ".join(
            str(graph.constants.get(x, f"n{x}@{start + offset}"))
            + (f" << {bits}" if bits > 0 else f" >> {-bits}") * (bits != 0)
            for x, offset, bits in zip_longest(nets, offsets, shifts, fillvalue=0)
        )

    def port(way: str, ports: dict[str, list[int]], cycle: int) -> list[tuple[str, str]]:
        return [(f"{cycle:>4} {way:<8} {at(x, cycle, [0] * len(x))}", k) for k, x in ports.items()]

    rows = port("input", graph.inputs, 0)
    routines: dict[Routine, str] = {}
    for start, index in sorted(zip(schedule.starts, range(len(graph.tasks)), strict=True)):
        task, (taken, given, _) = graph.tasks[index], timings[index]
        made, read = at(task.outputs, start, given), at(task.inputs, start, taken, task.shifts)
        if task.kind == DELAY:
            (net,) = task.outputs
            text = f"{DELAY:<8} next n{net} = {read}, from {graph.initial[net]}"
        else:
            name = routines.setdefault(task.routine, f"{task.name}.{len(routines)}")
            text = f"{unit_name(schedule.binding[index]):<8} {made} = {name} {read}"
        rows.append((f"{start:>4} {text}", task.path))
    rows += port("output", graph.outputs, schedule.latency_cycles)
    title = (
        f"schedule {graph.program.name}: {plural(schedule.cycles_per_sample, 'cycle')} a sample, "
        f"latency {schedule.latency_cycles}"
    )
    bodies = (f"routine {name}\n{indent(str(x), '  ')}" for x, name in routines.items())
    return "\n\n".join([noted(title, rows), *bodies, *_storage(schedule)])


def _storage(schedule: Binding) -> Iterator[str]:
    """Each register with its loads, and each RAM with its writes and reads, by cycle.

    n7-3 is net 7 as it was 3 samples ago. In a ring, the head is still to be added to an address.
    """
    storage, labels = schedule.storage, schedule.problem.graph.labels

    def name(source: Source | None) -> str:
        if source is None:
            return "constants"
        forms = {"constant": "{}", "input": "n{}", "next": "the input of register{}"}
        stem = f"{unit_name(source.unit)}." if source.unit else source.kind
        return forms.get(source.kind, stem + "{}").format(source.item)

    for number, register in enumerate(storage.registers):
        rows = [(f"{at:>4} load  n{x}", labels[x]) for x, at in register.loads.items()]
        yield noted(f"register{number} from {name(register.source)}", sorted(rows))
    for title, ram in zip(storage.ram_names, storage.rams, strict=True):
        accesses = sorted([*((x, "write") for x in ram.writes), *((x, "read ") for x in ram.reads)])
        rows = [
            (f"{cycle:>4} {way} [{address}] n{net}" + (f"-{age}" if age else ""), labels[net])
            for (cycle, address, net, age), way in accesses
        ]
        rings = f", in rings of {1 << ram.ring_bits}" if ram.ring_bits else ""
        yield noted(f"{title} from {name(ram.source)}: {ram.words} words{rings}", rows)
