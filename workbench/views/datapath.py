"""The diagram of a binding: its storage, its multiplexers, its units and its program."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.errors import plural
from rlsflow.graphs.storage import PathLike
from rlsflow.hwmodels.lowering.counts import KIND_NAMES
from rlsflow.scheduler.binding.binding import Binding, unit_name
from rlsflow.scheduler.binding.storage import OUTPUTS, Unit
from rlsflow.scheduler.estimate.schedule import MultirateSchedule, Schedule, binding_of, face_of
from rlsflow.scheduler.tasks.graph import DELAY
from rlsflow.scheduler.tasks.parts import ENTRY
from rlsflow.views.dot import Diagram, Label, new_diagram
from rlsflow.views.overlay import rate_labels
from rlsflow.views.schematic.parts import GREY, Text

_MOST_UNITS = 4  # of one kind, past which they are drawn as one box
_MOST_RAMS = 8  # past which the small ones share a box, as do those with like contents
_MOST_NAMES = 3
_STORE = {"shape": "box", "style": "filled", "fillcolor": "#fff3b0"}
_MULTIPLEXER = {"shape": "trapezium", "orientation": 270, "fixedsize": "true", "width": 0.55}


@names_wrong_arguments
def draw_datapath(schedule: Schedule, path: PathLike | None = None) -> Diagram:
    """Draw the hardware that a schedule implies: its storage, multiplexers and units.

    A shared unit gets a box and a multiplexer of its own, unless its kind has more than four.
    Those, and units that serve one operation each, are drawn as one box for each kind. The numbers
    on the wires are real words a sample. Each RAM is shown with what it holds.

    With several rates it draws the parts and the links between them. For a part's own datapath,
    draw that one of the schedule's `parts`.

    Args:
        schedule: What `schedule` returned, or the `schedule` of an estimate.
        path: A file to write as well, ending in `.svg`, `.dot`, `.gv`, `.png` or `.pdf`.

    Returns:
        The diagram, which shows itself in a notebook.

    Raises:
        ToolError: PNG or PDF is asked for, and Graphviz's `dot` is not on the PATH.

    Examples:
        >>> import rlsflow as rf
        >>> scheduled = rf.schedule(rf.blocks.QrRls(3), rf.Hardware(units={"G": 1, "R": 1}))
        >>> "6:1" in rf.draw_datapath(scheduled, "datapath.dot").dot  # six rotations share one R
        True
    """
    name, latency = face_of(schedule).program.name, schedule.latency_cycles
    caption = [
        Text(name, bold=True),
        Text(
            f"{plural(schedule.cycles_per_sample, 'cycle')} a sample, latency {latency}",
            colour=GREY,
        ),
    ]
    if not isinstance(schedule, MultirateSchedule):
        caption.append(Text("numbers on wires: real words a sample", colour=GREY))
    diagram = new_diagram(caption)
    if isinstance(schedule, MultirateSchedule):
        _parts(diagram, schedule)
    else:
        _datapath(diagram, schedule)
    if path is not None:
        diagram.save(path)
    return diagram


def _parts(diagram: Diagram, schedule: MultirateSchedule) -> None:
    """A box for each part and for each group of ports, and the links between them."""
    system, count = schedule.system, len(schedule.parts)
    face, strides = system.interface, {*schedule.strides, *(x.strides[0] for x in system.links)}
    rates = rate_labels(strides, face.program.port_stride)
    for number, (part, stride) in enumerate(zip(schedule.parts, schedule.strides, strict=True)):
        kind = "compact" if part.hardware.memory == "ram" else "in registers"
        times = f"{part.cycles_per_sample:,} of {plural(system.budget(stride), 'cycle')}"
        facts = (
            kind,
            f"{times}, latency {part.latency_cycles:,}",
            ", ".join(f"{n} {x}" for x, n in part.units.items()),
        )
        lines = [Text(f"part {number + 1}", bold=True), rates[stride]]
        lines += [Text(x, colour=GREY) for x in facts if x]
        diagram.add(
            f"node{number}", Label(lines), shape="box", style="rounded,filled", fillcolor="#eeeeee"
        )
    ends = {f"node{i}": x for i, x in enumerate(face.outputs, count)}
    for node, (stride, ports, _) in ({f"in{x.stride}": x for x in face.inputs} | ends).items():
        if ports and stride in rates:
            lines = [*(Text(x, bold=True) for x in ports), rates[stride]]
            diagram.add(node, Label(lines), shape="plaintext")
    for link, (depth,) in (x for x in system.fifos.items() if x[0].words):
        source = f"in{link.strides[0]}" if link.source == ENTRY else f"node{link.source}"
        notes = [f"↓{link.down}"] if link.down > 1 else [f"↑{link.up}"] if link.up > 1 else []
        notes += [plural(len(link.words), "word"), *([f"FIFO of {depth:,}"] if depth > 1 else [])]
        colour = rates[link.strides[0]].colour
        diagram.add(f"{source} -> node{link.target}", label=", ".join(notes), color=colour)


def _datapath(diagram: Diagram, schedule: Schedule) -> None:
    design = binding_of(schedule)
    stores, units = _stores(diagram, schedule), _units(diagram, design)
    _connect(diagram, design, stores, units)
    for program in (x for x in schedule.memories if x["name"] == "program"):
        assert design.program
        loops = f"with {len(design.program.repeats)} loops"
        lines = [Text("program", bold=True), _size([program]), Text(loops, colour=GREY)]
        diagram.add("program", Label(lines), shape="box", style="filled", fillcolor="#eeeeee")
        diagram.add("program -> reads", style="dashed")


def _connect(
    diagram: Diagram, design: Binding, stores: dict[tuple[str, int], str], units: dict[Unit, str]
) -> None:
    """Storage on the left, units on the right, and their results led back."""
    graph, storage = design.problem.graph, design.storage
    rows = [len(set(x.values())) for x in (stores, units)]
    for name, boxes in (("writes", rows[0] + 1), ("reads", max(rows) + 1), ("results", rows[1])):
        diagram.add(
            name, Label([Text(name, colour=GREY)]), shape="box", height=0.8 * boxes, width=0.2
        )
    for side, ports in (("in", graph.inputs), ("out", graph.outputs)):
        names = [Text(name, bold=True) for name in ports] or [Text("")]
        diagram.add(side, Label(names), shape="plaintext")
    words: Counter[str] = Counter()
    words["in -> writes"] = sum(map(len, graph.inputs.values()))
    words["results -> out"] = sum(map(len, graph.outputs.values()))
    for number, ram in enumerate(storage.rams):
        if ("ram", number) in stores:
            words[f"writes -> {stores['ram', number]}"] += len(ram.writes)
    for register in storage.registers:
        if register.source.kind != "register" or register.when_empty is not None:
            words["writes -> registers"] += len(register.loads)
        if box := stores.get(register.source[:2]) if register.source.kind == "ram" else None:
            words[f"{box} -> reads"] += 1
    ways: Counter[str] = Counter()
    for (unit, _), choices in design.choices.items():
        if unit != OUTPUTS:
            ways[units[unit]] = max(ways[units[unit]], len(choices))
    for (unit, _), feeds in storage.feeds.items():
        for source in (x.source for x in feeds.values() if x.source.kind != "constant"):
            words[f"{stores.get(source[:2], 'writes')} -> reads"] += 1
            if box := units.get(unit):
                words[f"reads -> {box}_mux" if ways[box] > 1 else f"reads -> {box}"] += 1
    for unit, box in units.items():
        words[f"{box} -> results"] += sum(
            len(graph.tasks[x].outputs) for x in design.tasks_by_unit[unit]
        )
    for box in (x for x in ways if ways[x] > 1):
        label = Label([Text(f"{ways[box]}:1", colour=GREY)])
        diagram.add(f"{box}_mux", label, height=0.7, **_MULTIPLEXER)
        diagram.add(f"{box}_mux -> {box}")
    for edge, count in words.items():
        is_direct = edge == "writes -> reads"
        skips = is_direct or (edge.startswith("reads") and not edge.endswith("_mux"))
        text = f"{count:,} not stored" if is_direct else f"{count:,}"
        diagram.add(
            edge, label=text if count else None, style=None if count else "invis", minlen=1 + skips
        )
    diagram.add("writes -> results", dir="back", weight=0, penwidth=2, color="#1f5fa8")


def _size(memories: list[dict[str, Any]]) -> Text:
    words, bits = sum(x["words"] for x in memories), max(x["bits"] for x in memories)
    places = " and ".join(sorted({x["in"] for x in memories}))
    return Text(f"{words:,} × {bits} bits, {places}", colour=GREY)


def _stores(diagram: Diagram, schedule: Schedule) -> dict[tuple[str, int], str]:
    """Draw the RAMs and the registers. Returns the box of each."""
    storage, by_name = binding_of(schedule).storage, {x["name"]: x for x in schedule.memories}
    rams = {i: by_name[x] for i, x in enumerate(storage.ram_names) if x in by_name}
    groups: dict[str, list[int]] = defaultdict(list)
    for number, ram in rams.items():
        main = ram["holds"][0] if ram["blocks"] else "small"
        groups[main if len(rams) > _MOST_RAMS else ram["name"]].append(number)
    numbers = range(len(storage.registers))
    boxes = {(kind, i): "registers" for i in numbers for kind in ("register", "next")}
    if boxes:
        counts = schedule.registers.items()
        held = (Text(f"{n:,} words of {x}", colour=GREY) for x, n in counts if n)
        diagram.add("registers", Label([Text("registers", bold=True), *held]), **_STORE)
    for first, *others in groups.values():
        members = [rams[x] for x in (first, *others)]
        title = f"{len(members)} RAMs" if others else members[0]["name"]
        holds = list(dict.fromkeys(name for x in members for name in x["holds"]))
        names = [*holds[:_MOST_NAMES], "and more"] if len(holds) > _MOST_NAMES else holds
        lines = [
            Text(title, bold=True),
            _size(members),
            *(Text(x, colour="#222222") for x in names),
        ]
        diagram.add(f"ram{first}", Label(lines), **_STORE)
        boxes |= {("ram", x): f"ram{first}" for x in (first, *others)}
    return boxes


def _units(diagram: Diagram, design: Binding) -> dict[Unit, str]:
    """Draw a box for each unit, or for each kind. Returns the box of each unit."""
    tasks, timings = design.problem.graph.tasks, design.problem.timings
    sharing = Counter(kind for (kind, _), own in design.tasks_by_unit.items() if len(own) > 1)
    groups: dict[tuple[str, bool], list[Unit]] = defaultdict(list)
    for unit, (_, *others) in design.tasks_by_unit.items():
        is_alone = others and sharing[unit[0]] <= _MOST_UNITS
        if unit[0] != DELAY:
            groups[unit_name(unit) if is_alone else unit[0], bool(others)].append(unit)
    boxes: dict[Unit, str] = {}
    for number, ((name, is_shared), units) in enumerate(sorted(groups.items())):
        members = [task for x in units for task in design.tasks_by_unit[x]]
        jobs = [x for x, _ in Counter(tasks[x].name for x in members).most_common(_MOST_NAMES)]
        cycles = max(max(timings[x].outputs) for x in members)
        lines = [
            Text(f"{name} × {len(units)}" if len(units) > 1 else name, bold=True),
            Text(KIND_NAMES.get(units[0][0]) or "for " + ", ".join(jobs), colour=GREY),
            Text(f"{len(members):,} a sample, latency {cycles}", colour=GREY),
        ]
        fill = "#fbe5d6" if is_shared else "#eeeeee"
        diagram.add(
            f"unit{number}", Label(lines), shape="box", style="rounded,filled", fillcolor=fill
        )
        boxes |= dict.fromkeys(units, f"unit{number}")
    return boxes
