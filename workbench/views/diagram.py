"""The block diagram of a graph."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import networkx as nx

from rlsflow.graphs.graph import Design, as_graph
from rlsflow.graphs.limits import whole, within
from rlsflow.graphs.nodes import Node
from rlsflow.graphs.storage import PathLike, checked_suffix
from rlsflow.graphs.structure import Instance
from rlsflow.views import symbols
from rlsflow.views.dot import FORMATS, GREY, Diagram, Label, Text, has_dot, new_diagram
from rlsflow.views.outline import Box, Cable, End, Link, Outline

_MAX_SHAPES = 12_000
_QUICK_LAYOUT = 600  # past this many shapes, dot's fine-tuning takes minutes
_WIDE_FAN = 12  # a signal read more often than this is named at each reader, with no wire
_FILLS = ("#e3edf9", "#e7f3e4", "#fdf1dc", "#efe7f6", "#e0f2f1", "#f9e6e6")


def draw(
    design: Design,
    path: PathLike | None = None,
    *,
    depth: int = 1,
    block: str = "",
    fold: bool = True,
    real: bool = False,
    outputs: Sequence[str] | None = None,
) -> Diagram:
    """Draw `design`, or the `block` at a path in it, with blocks opened down to `depth`.

    With a `path`, also write it as SVG, DOT, PNG or PDF. `fold` shortens long repeats.
    """
    if path is not None:
        checked_suffix(path, FORMATS)
    graph = as_graph(design, real=real, outputs=outputs)
    outline = Outline(graph, whole(depth, "depth"), block, fold, outputs or ())
    diagram = _Drawing(outline).diagram
    if path is not None:
        diagram.save(path)
    return diagram


class _Drawing:
    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        shapes: list[Box | Node] = [*dict.fromkeys(outline.boxes.values()), *outline.nodes]
        within(len(shapes), _MAX_SHAPES, "shapes in one diagram (lower the depth, or pick a block)")
        self.ids = {shape: f"n{i}" for i, shape in enumerate(shapes)}
        self.homes = {shape: self._home(shape) for shape in shapes}
        # The built-in Graphviz cannot draw a wire straight down between two boxes with ports.
        self.drops = self._drops() if has_dot() else set()
        self.fills: dict[str, str] = {}
        self.ports: dict[tuple[End, str], str] = {}
        self.fans = Counter(link.source for link in outline.links)
        quick = {"nslimit": 1, "nslimit1": 1, "mclimit": 0.2, "splines": "line"}
        self.diagram = new_diagram(self._caption(), **quick if len(shapes) > _QUICK_LAYOUT else {})
        contents = defaultdict(list)
        for shape, home in self.homes.items():
            contents[home].append(shape)
        self._contents(outline.root, contents)
        for number, (link, cable) in enumerate(outline.links.items()):
            self._link(number, link, cable)

    def _home(self, shape: Box | Node) -> Instance | None:
        if isinstance(shape, Box):
            return shape.instances[0].parent
        home = self.outline.structure.block_of(shape)
        return home if home in self.outline.open else self.outline.root

    def _drops(self) -> set[Link]:
        """Rotations from one box to one other are drawn downwards, as from lattice to ladder."""
        turns = [x for x, cable in self.outline.links.items() if cable.type.is_rotation]
        uses = Counter(end.owner for link in turns for end in link)
        return {
            link
            for link in turns
            if all(isinstance(end.owner, Box) and uses[end.owner] == 1 for end in link)
            and self.homes[link.source.owner] is self.homes[link.target.owner]
        }

    def _caption(self) -> list[Text]:
        """The name, and a key to the wires that appear."""
        cables = self.outline.links.values()
        kinds = {symbols.wire_kind(cable.type) for cable in cables}
        caption = [Text(self.outline.root.path or self.outline.root.name, bold=True)]
        for kind, line in symbols.LINES.items():
            if kind in kinds:
                caption.append(Text(f"{line} {kind.lower()}", colour=symbols.COLOURS[kind]))
        return caption + [Text("bold: vector", colour=GREY)] * any(map(self._is_vector, cables))

    def _contents(
        self, instance: Instance, contents: dict[Instance | None, list[Box | Node]]
    ) -> None:
        for shape in contents[instance]:
            self._box(shape) if isinstance(shape, Box) else self._node(shape)
        for child in filter(self.outline.open.__contains__, instance.children):
            self.diagram.add(f"subgraph cluster{self.outline.open.index(child)} {{")
            self.diagram.add(
                "graph",
                Label([Text(child.name, bold=True)]),
                labeljust="l",
                labelloc="t",
                fontsize=12,
                style="rounded",
                color="#999999",
                bgcolor="#00000008",
                tooltip=f"{child.path}: {child.kind}",
            )
            self._contents(child, contents)
            self.diagram.add("}")

    def _ported(
        self, owner: Box | Node, lines: list[Text], fill: str, *sides: Mapping[Any, str]
    ) -> Label:
        for side, names in zip(("in", "out"), sides, strict=True):
            self.ports.update({(End(owner, x), side): f"{side}{i}" for i, x in enumerate(names)})
        return Label(lines, fill, list(sides[0].values()), list(sides[1].values()))

    def _box(self, box: Box) -> None:
        first, last = box.instances[0], box.instances[-1]
        name = first.name if first is last else f"{first.name} … {last.name}"
        lines = [Text(name, bold=True), Text(first.kind, colour=GREY)]
        if first is not last:
            lines.append(Text(f"× {len(box.instances)}", bold=True))
        fill = self.fills.setdefault(first.kind, _FILLS[len(self.fills) % len(_FILLS)])
        dropped = {end.port for link in self.drops for end in link if end.owner is box}
        sides = (
            {x: x for x in self.outline.ports(box, side) if x not in dropped}
            for side in ("in", "out")
        )
        label = self._ported(box, lines, fill, *sides)
        self.diagram.add(self.ids[box], label, group=first.kind, tooltip=first.path)

    def _node(self, node: Node) -> None:
        add = partial(self.diagram.add, self.ids[node], tooltip=self.outline.structure.paths[node])
        small = {"width": 0.3, "height": 0.3, "margin": 0.05}
        if node.op == "constant":
            add(Label([Text(symbols.number(node.attr))]), shape="plaintext", **small)
        elif node.op in ("input", "alias"):
            lines = [Text(node.name, bold=True), Text(str(node.types[0]), colour=GREY)]
            add(Label(lines), shape="plaintext", **small)
        elif node.op == "state":
            lines = [Text("z⁻¹")] + [Text(node.name, colour=GREY)] * (node.name != "state")
            add(Label(lines), shape="box", style="filled", fillcolor="#fff3b0", **small)
        else:
            sources = (source for source, _ in self.outline.wiring.reads[node])
            constants = {i: x.attr for i, x in enumerate(sources) if x.op == "constant"}
            sign = symbols.symbol(node, constants)
            if node.op in symbols.RESULTS:
                names = symbols.OPERANDS[node.op], symbols.RESULTS[node.op][: len(node.types)]
                sides = (dict(enumerate(x)) for x in names)
                add(self._ported(node, [Text(sign, bold=True)], "#fbe5d6", *sides))
            elif len(sign) == 1:
                add(Label([Text(sign)]), shape="circle", fixedsize="true", **small)
            else:
                add(Label([Text(sign)]), shape="box", style="rounded", **small)

    @staticmethod
    def _is_vector(cable: Cable) -> bool:
        return (cable.type.length or 0) > 1 and len(cable.elements) != 1

    def _link(self, number: int, link: Link, cable: Cable) -> None:
        source, target = (self.ids[end.owner] for end in link)
        look = symbols.wire_style(symbols.wire_kind(cable.type), self._is_vector(cable))
        if link in self.drops:
            self.diagram.add(f"{{rank=same; {source}; {target}}}")
        if self.fans[link.source] > _WIDE_FAN:
            source, owner = f"name{number}", link.source.owner
            name = (
                self.outline.structure.paths[owner] if isinstance(owner, Node) else link.source.port
            )
            self.diagram.add(source, Label([Text(str(name), colour=GREY)]), shape="plain")
        elif tag := self.ports.get((link.source, "out")):
            source += f":{tag}:e"
        if tag := self.ports.get((link.target, "in")):
            target += f":{tag}:w"
        elif isinstance(node := link.target.owner, Node) and node.op in symbols.OPERANDS:
            operands = self.outline.wiring.reads[node]
            if node.op == "select" or not any(x.op == "constant" for x, _ in operands):
                look["headlabel"] = symbols.OPERANDS[node.op][int(link.target.port)] or None
        if 0 < len(cable.elements) < cable.type.size:
            chosen = sorted(cable.elements)
            is_run = len(chosen) > 2 and chosen[-1] - chosen[0] == len(chosen) - 1
            shown = f"{chosen[0]}:{chosen[-1] + 1}" if is_run else ",".join(map(str, chosen))
            look["label"] = f"[{shown}]"
        if isinstance(link.target.owner, Node) and link.target.owner.op == "state":
            look["constraint"] = "false" if self._closes_loop(link) else None
        self.diagram.add(f"{source} -> {target}", **look, tooltip=cable.type)

    def _closes_loop(self, link: Link) -> bool:
        return link.target.owner in self._loops.get(link.source.owner, ())

    @cached_property
    def _loops(self) -> dict[Box | Node, set[Box | Node]]:
        view = nx.DiGraph((link.source.owner, link.target.owner) for link in self.outline.links)
        return {x: group for group in nx.strongly_connected_components(view) for x in group}
