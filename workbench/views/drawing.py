"""From an outline to its diagram: which symbols share a schematic, and which links are wires."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

from rlsflow.graphs.graph import Graph
from rlsflow.graphs.identifiers import Namespace
from rlsflow.graphs.limits import within
from rlsflow.graphs.nodes import DEVICE, TESTBENCH, Node
from rlsflow.graphs.primitives import Scan
from rlsflow.graphs.signals import Signal, constant
from rlsflow.graphs.structure import Instance
from rlsflow.hwmodels.numbers.formats import as_formats
from rlsflow.views import symbols
from rlsflow.views.dot import Diagram
from rlsflow.views.figures import Figures, bare, is_port, is_vector, part_of
from rlsflow.views.links import Box, Link
from rlsflow.views.outline import Outline, Survey
from rlsflow.views.overlay import Overlay
from rlsflow.views.painting import paint
from rlsflow.views.schematic.columns import set_columns
from rlsflow.views.schematic.parts import GREY, Connection, Panel, Schematic, Symbol, Terminal, Text
from rlsflow.views.schematic.placing import place

_MAX_SHAPES = 12_000
_WIDE_FAN = 12  # a signal with more readers than this is named at each, and has no wire
_LONG = 40  # nor has one that would pass more columns than this
_MOST_BACK = 2  # signals that run back as wires; if there are more, they are named too
_BUSY = 24  # with more operations than this, the outermost open blocks are drawn apart
_BORDER = {"style": "rounded", "color": "#999999", "bgcolor": "#00000008"}
_DEVICE = {"style": "rounded", "color": "#2e7d32", "penwidth": 1.8, "bgcolor": "#2e7d320a"}


def diagram_of(
    outline: Outline, overlay: Overlay, classes: Mapping[str, str] | None = None
) -> Diagram:
    """`classes` gives, by path, the CSS class of a block's box."""
    schematics = _schematics(outline, overlay, classes or {})
    for title, step in steps_of(outline):
        survey = Survey(step)
        (schematic,) = _schematics(Outline(survey, 1), Overlay(survey, as_formats(None)), {})
        schematic.page.lines = title
        schematics.append(schematic)
    return paint(_caption(outline, overlay), schematics)


def _schematics(outline: Outline, overlay: Overlay, classes: Mapping[str, str]) -> list[Schematic]:
    signals = {link: (link.source, frozenset(x.elements)) for link, x in outline.links.items()}
    readers = Counter(signals.values())
    named = {link for link, signal in signals.items() if readers[signal] > _WIDE_FAN}
    drawing = _Drawing(outline, overlay, classes, named, apart=False)
    if drawing.is_busy():
        drawing = _Drawing(outline, overlay, classes, named, apart=True)
    if confusing := drawing.confusing_links():
        drawing = _Drawing(outline, overlay, classes, named | confusing, drawing.apart)
    for schematic in drawing.schematics.values():
        place(schematic)
    return list(drawing.schematics.values())


def _caption(outline: Outline, overlay: Overlay) -> list[Text]:
    """The name, and a key to the wires that appear."""
    cables = outline.links.values()
    kinds = {symbols.wire_kind(cable.type) for cable in cables}
    caption = [Text(outline.root.path or outline.root.name, bold=True)]
    for kind, line in symbols.LINES.items():
        if kind in kinds:
            colour = GREY if overlay.rates else symbols.COLOURS[kind]
            caption.append(Text(f"{line} {kind.lower()}", colour=colour))
    caption += [overlay.rates[x] for x in sorted(overlay.survey.strides.get(outline.root, ()))]
    if any(map(is_vector, cables)):
        kind = "vector or matrix" if any(x.type.is_matrix for x in cables) else "vector"
        caption.append(Text(f"bold: {kind}", colour=GREY))
    if TESTBENCH in overlay.survey.domains.get(outline.root, ()):
        caption.append(Text("dashed: test bench, in float64", colour=GREY))
    if any(map(overlay.registers, cables)):
        caption.append(Text("▮: pipeline registers", colour=GREY))
    if any(map(overlay.is_critical, cables)) or any(
        x.path in overlay.critical_blocks for x in outline.boxes
    ):
        caption.append(Text("red: critical loop", colour=symbols.CRITICAL))
    return caption + overlay.format_at(outline.root.path)


class _Drawing:
    """The schematics of an outline, in their columns: one, or one for each block that is `apart`.

    Links that are `named`, or lead from one schematic to another, are a name at each end.
    """

    def __init__(
        self,
        outline: Outline,
        overlay: Overlay,
        classes: Mapping[str, str],
        named: set[Link],
        apart: bool,
    ) -> None:
        self.outline, self.overlay, self.apart = outline, overlay, apart
        self.figures = Figures(outline, overlay, classes)
        self.schematics: dict[Instance, Schematic] = defaultdict(Schematic)
        self.wires: dict[Link, Connection] = {}
        self._panels: dict[Instance, Panel] = {}
        self._devices: dict[Instance, Panel] = {}
        self._homes: dict[Symbol, Schematic] = {}
        self._tags: dict[tuple[object, str], Terminal] = {}
        shapes: list[Box | Node] = [*dict.fromkeys(outline.boxes.values()), *outline.nodes]
        within(len(shapes), _MAX_SHAPES, "shapes in one diagram (lower the depth, or pick a block)")
        ports = {x: self.figures.made(x) for x in shapes if is_port(x)}
        for shape in sorted((x for x in shapes if x not in ports), key=_age):
            home = self._home(shape)
            for symbol in self.figures.made(shape):
                self._add(
                    symbol, self._schematic(home), self._around(part_of(shape), home), _age(shape)
                )
        for link in outline.links:
            self._link(link, link in named)
        for schematic in self.schematics.values():
            set_columns(schematic)

    def is_busy(self) -> bool:
        """Whether it is too much for one schematic. A grid is never taken apart."""
        inner = [x for x in self.outline.nodes if self._home(x) is not self.outline.root]
        return len(inner) > _BUSY and not any(x.is_grid for x in self.schematics.values())

    def confusing_links(self) -> set[Link]:
        """Those whose wires would be very long, or among too many that run back."""
        back = {link for link, x in self.wires.items() if x.runs_back}
        ends = ((link, x.source.symbol, x.target.symbol) for link, x in self.wires.items())
        long = {link for link, a, b in ends if abs(a.first - b.first) > _LONG}
        return long | back if len({x.source for x in back}) > _MOST_BACK else long

    def _home(self, shape: Box | Node) -> Instance:
        if isinstance(shape, Box):
            return shape.instances[0].parent or self.outline.root
        home = self.outline.structure.block_of(shape)
        return home if home in self.outline.open else self.outline.root

    def _schematic(self, instance: Instance) -> Schematic:
        root = self.outline.root
        while instance is not root and instance.parent and instance.parent is not root:
            instance = instance.parent
        return self.schematics[instance if self.apart else root]

    def _panel(self, instance: Instance) -> Panel | None:
        if instance is not self.outline.root and instance not in self._panels:
            assert instance.parent
            is_testbench = self.overlay.survey.is_testbench(instance)
            dashed = {"style": "rounded,dashed"} if is_testbench else {}
            self._panels[instance] = Panel(
                lines=[Text(instance.name, bold=True), *self.overlay.format_at(instance.path)],
                look={**_BORDER, **dashed, "tooltip": f"{instance.path}: {instance.kind}"},
                panel=self._around(instance, instance.parent) or self._schematic(instance).page,
                age=_first_serial(instance),
                kind=instance.kind,
            )
        return self._panels.get(instance)

    def _around(self, part: Node | Instance, home: Instance) -> Panel | None:
        """The panel for a part of `home`: the device's, if `home` has a test bench too."""
        domains = self.overlay.survey.domains
        is_apart = self.apart and home is self.outline.root and part in self.outline.open
        if len(domains.get(home, ())) < 2 or domains.get(part) != {DEVICE} or is_apart:
            return self._panel(home)
        if home not in self._devices:
            self._devices[home] = Panel(
                lines=[Text("device", bold=True), *self.overlay.format_at(home.path)],
                look={**_DEVICE, "tooltip": "the device"},
                panel=self._panel(home) or self._schematic(home).page,
                age=part.serial if isinstance(part, Node) else _first_serial(part),
            )
        return self._devices[home]

    def _add(self, symbol: Symbol, schematic: Schematic, panel: Panel | None, age: float) -> None:
        symbol.panel, symbol.age, self._homes[symbol] = panel or schematic.page, age, schematic
        schematic.symbols.append(symbol)

    def _link(self, link: Link, is_named: bool) -> None:
        cable = self.outline.links[link]
        source, target = self.figures.sources[link], self.figures.targets[link]
        is_part = 0 < len(cable.elements) < cable.type.size
        part = symbols.indices(cable.shuffle or sorted(cable.elements), cable.type)
        part *= is_part or bool(cable.shuffle)
        if target.symbol not in self._homes:  # an output, which is drawn where its source is
            home = self._homes.get(source.symbol) or self._schematic(self.outline.root)
            self._add(target.symbol, home, None, _age(link.target.owner))
        if source.symbol not in self._homes and not (self.apart or is_named):
            self._add(source.symbol, self._homes[target.symbol], None, _age(link.source.owner))
        if is_named or self._homes.get(source.symbol) is not self._homes[target.symbol]:
            self._name_source(link, source)
            name = ".".join(filter(None, cable.name[:2])) + part
            source, part = self._tag(name, target, is_input=False), ""
        elif cable.name.is_given and not is_port(link.target.owner) and not source.symbol.is_delay:
            source.note = cable.name.text
        registers = self.overlay.registers(cable)
        notes = (
            "" if link in self.figures.split and not cable.shuffle else part,
            f"▮{registers}" if registers else "",
        )
        target.note = " ".join(filter(None, (*notes, target.note)))
        self.wires[link] = self._connect(link, source, target)

    def _name_source(self, link: Link, source: Terminal) -> None:
        """Say once which signal a name stands for, unless its symbol does."""
        owner, name = link.source.owner, self.outline.links[link].name.text
        is_said = isinstance(owner, Box) or is_port(owner) or name == owner.name
        if not is_said and (source, name) not in self._tags:
            self._connect(link, source, self._tag(name, source, is_input=True))

    def _tag(self, name: str, beside: Terminal, is_input: bool) -> Terminal:
        """The terminal of a name that stands beside another terminal."""
        key = beside if is_input else beside.symbol, name
        if key not in self._tags:
            tag, near = bare([Text(name, colour=GREY)]), beside.symbol
            self._add(tag, self._homes[near], near.panel, near.age)
            self._tags[key] = tag.add(is_input)
        return self._tags[key]

    def _connect(self, link: Link, source: Terminal, target: Terminal) -> Connection:
        cable = self.outline.links[link]
        is_bold, is_red = is_vector(cable), self.overlay.is_critical(cable)
        rates = [x for node in cable.producers for x in self.overlay.rate_of(node)][:1]
        look = symbols.wire_style(cable.type, is_bold, is_red, *(x.colour for x in rates))
        look |= {"tooltip": ", ".join([str(cable.type), *(x.text for x in rates)])}
        wire = Connection(source, target, cable.type.is_rotation, look, is_bold + 2 * is_red)
        self._homes[target.symbol].connections.append(wire)
        return wire


def _first_serial(instance: Instance) -> int:
    while not instance.nodes:
        instance = instance.children[0]
    return instance.nodes[0].serial


def _age(shape: Box | Node) -> int:
    return _first_serial(shape.instances[0]) if isinstance(shape, Box) else shape.serial


_Operands = tuple[object, ...]  # the name of each that is a signal, and the value of the others


def steps_of(outline: Outline) -> list[tuple[list[Text], Graph]]:
    """A title and a graph for each scan that the depth opens. Like steps are drawn once."""
    homes: dict[tuple[Scan, _Operands], list[str]] = {}
    for node in outline.nodes:
        scan, home = node.primitive, outline.structure.block_of(node)
        if isinstance(scan, Scan) and outline.open.get(home, 0) > 1:
            homes.setdefault((scan, _operands(outline, node, scan)), []).append(home.name)
    return [
        (
            [Text(f"{scan.label} 1", bold=True), Text(f"in {', '.join(names)}", colour=GREY)],
            _step(scan, operands),
        )
        for (scan, operands), names in homes.items()
    ]


def _carry(scan: Scan, index: int) -> str:
    return "carry" + (f" {index + 1}" if scan.carries > 1 else "")


def _operands(outline: Outline, node: Node, scan: Scan) -> _Operands:
    """A step has no names of its own, so its inputs are called after what feeds them."""
    found = {i: x[0] if isinstance(x, tuple) else x for i, x in outline.constants_of(node).items()}
    for link, cable in outline.links.items():
        if link.target.owner is node:
            element = f"[{min(cable.elements)}]" if cable.type.length else ""
            found[int(link.target.port)] = cable.name.text + element
    found |= {i: _carry(scan, i) for i in range(scan.carries)}
    return tuple(found[i] for i in range(len(node.operands)))


def _step(scan: Scan, operands: _Operands) -> Graph:
    graph, unique = Graph(scan.label), Namespace()
    values = [
        graph.input(unique.claim(x), type) if isinstance(x, str) else constant(x, type)
        for x, type in zip(operands, scan.inputs, strict=True)
    ]
    for primitive, reads, types in scan.operations:
        node = Node(primitive, [values[i].operand for i in reads], types)
        values += [Signal(node, i) for i in range(len(types))]
    results = len(scan.outputs) - scan.carries
    for i, value in enumerate(scan.outputs):
        result = "result" + (f" {i - scan.carries + 1}" if results > 1 else "")
        name = f"next {_carry(scan, i)}" if i < scan.carries else result
        graph.output(unique.claim(name), values[value])
    return graph
