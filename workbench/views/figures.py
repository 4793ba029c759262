"""The symbol for each box and each operation of an outline, and the terminals that links end on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from rlsflow.graphs.nodes import Node
from rlsflow.graphs.plumbing import Alias, Constant, Gather, GraphInput, MatrixGather, UnitDelay
from rlsflow.graphs.primitives import Scaled, Scan
from rlsflow.graphs.structure import Instance
from rlsflow.views import symbols
from rlsflow.views.links import Box, Cable, Link
from rlsflow.views.outline import Outline
from rlsflow.views.overlay import Overlay
from rlsflow.views.schematic.parts import GREY, Chain, Ported, Side, Symbol, Terminal, Text

_FILLS = ("#e3edf9", "#e7f3e4", "#fdf1dc", "#efe7f6", "#e0f2f1", "#f9e6e6")
_MOST_STEPS, _MOST_UNFOLDED = 5, 1024  # of a chain, past which those in the middle are folded
_Links = dict[str | int, list[Link]]
"""The links at each port of one side of a box, or at each operand or result of a node."""


def _rounded(fill: str) -> dict[str, Any]:
    return {"shape": "box", "style": "rounded,filled", "fillcolor": fill}


def bare(lines: list[Text], edge: Side | None = None) -> Symbol:
    """Text with nothing around it."""
    return Symbol(lines=lines, look={"shape": "none"}, is_bare=True, edge=edge)


def is_port(shape: Box | Node) -> bool:
    """Whether it is an input or an output of the whole view."""
    return isinstance(shape, Node) and isinstance(shape.primitive, GraphInput | Alias)


def part_of(shape: Box | Node) -> Instance | Node:
    return shape.instances[0] if isinstance(shape, Box) else shape


class Figures:
    """`sources` and `targets` have the two terminals of each link whose ends have been `made`.

    `classes` gives, by path, the CSS class of a block's box.
    """

    def __init__(self, outline: Outline, overlay: Overlay, classes: Mapping[str, str]) -> None:
        self.outline, self.overlay, self.classes = outline, overlay, classes
        self.sources: dict[Link, Terminal] = {}
        self.targets: dict[Link, Terminal] = {}
        self.split: set[Link] = set()  # those whose source already names their elements
        self._fills: dict[str, str] = {}
        self._ins: dict[Box | Node, _Links] = defaultdict(lambda: defaultdict(list))
        self._outs: dict[Box | Node, _Links] = defaultdict(lambda: defaultdict(list))
        for link in outline.links:
            self._outs[link.source.owner][link.source.port].append(link)
            self._ins[link.target.owner][link.target.port].append(link)

    def made(self, shape: Box | Node) -> list[Symbol]:
        if isinstance(shape, Box):
            symbol = self._box(shape)
        elif is_port(shape):
            return self._port(shape)
        else:
            symbol = self._node(shape)
            symbol.look = {**symbol.look, "tooltip": self.outline.structure.paths[shape]}
        if self.overlay.survey.is_testbench(part_of(shape)) and not symbol.is_bare:
            style = f"{symbol.look['style']},dashed"
            symbol.look = {**symbol.look, **symbols.TESTBENCH, "style": style}
        return [symbol]

    def _parts(self, links: list[Link], is_input: bool) -> dict[str, list[Link]]:
        """The links at one port, by the elements that each has, such as "[2]"; or all under "".

        A vector is taken apart where it is put together from several sources, and where each of
        its readers takes other elements.
        """
        parts: dict[frozenset[int], list[Link]] = defaultdict(list)
        for link in links:
            cable = self.outline.links[link]
            parts[frozenset(cable.places if is_input else cable.elements)].append(link)
        is_shared = sum(map(len, parts)) > len(frozenset().union(*parts))
        if len(parts) < 2 or (is_shared and not is_input):
            return {"": links}
        self.split.update(() if is_input else links)
        named: dict[str, list[Link]] = defaultdict(list)
        for elements in sorted(parts, key=min):
            named[symbols.indices(sorted(elements), None if is_input else cable.type)] += parts[
                elements
            ]
        return named

    def _attach(self, symbol: Symbol, links: list[Link], is_input: bool, name: str = "") -> None:
        """One terminal for each link that arrives, or one for all that leave."""
        if is_input:
            self.targets |= {link: symbol.add(True, name) for link in links}
        else:
            self.sources |= dict.fromkeys(links, symbol.add(False, name))

    def _port(self, node: Node) -> list[Symbol]:
        made = []
        is_output = bool(self._ins[node])
        for part, links in self._parts(
            (self._ins if is_output else self._outs)[node][0], is_output
        ).items():
            lines = [Text(node.name + part, bold=True)]
            lines += [] if part else [Text(str(node.types[0]), colour=GREY)]
            lines += self.overlay.rate_of(node)
            for group in ([x] for x in links) if is_output else [links]:
                made.append(bare(lines, Side.RIGHT if is_output else Side.LEFT))
                self._attach(made[-1], group, is_output)
        return made

    def _box(self, box: Box) -> Symbol:
        first, last = box.instances[0], box.instances[-1]
        name = first.name if first is last else f"{first.name} … {last.name}"
        lines = [Text(name, bold=True), Text(first.kind, colour=GREY)]
        lines += [Text(f"× {len(box.instances)}", bold=True)] if first is not last else []
        look = _rounded(self._fills.setdefault(first.kind, _FILLS[len(self._fills) % len(_FILLS)]))
        look |= {"class": self.classes.get(first.path), "tooltip": first.path}
        if any(x.path in self.overlay.critical_blocks for x in box.instances):
            look |= {"color": symbols.CRITICAL, "penwidth": 2}
        lines += self.overlay.format_at(first.path) + self.overlay.rate_of(first)
        symbol = Ported(lines=lines, look=look, kind=first.kind, stretches=True)
        vectors = 0  # that it takes apart or puts together
        for side, ports in ("in", self._ins[box]), ("out", self._outs[box]):
            for port in filter(ports.get, self.outline.ports(box, side)):
                parts = self._parts(ports[port], side == "in")
                vectors += len(parts) > 1
                for part, links in parts.items():
                    self._attach(symbol, links, side == "in", port + part)
        symbol.spans_rows, symbol.in_any_order = vectors > 0, vectors > 1
        return symbol

    def _node(self, node: Node) -> Symbol:
        primitive, ins, outs = node.primitive, self._ins[node], self._outs[node]
        constants = self.outline.constants_of(node)
        if isinstance(primitive, Scan) and primitive.carries:
            return self._chain(node, primitive, constants)
        if type(primitive) in symbols.RESULTS or isinstance(primitive, Scan):
            return self._ported(node, constants)
        if isinstance(primitive, Constant):
            symbol = bare([Text(symbols.number(primitive.value))])
        elif isinstance(primitive, UnitDelay):
            lines = [Text("z⁻¹")] + ([Text(node.name, colour=GREY)] if node.name != "state" else [])
            lines += (  # inputs that have a value, and so no wire
                Text(f"{symbols.operand_name(node, i) or 'of'} {symbols.number(x)}", colour=GREY)
                for i, x in constants.items()
            )
            look = {"shape": "box", "style": "filled", "fillcolor": "#fff3b0"}
            symbol = Symbol(lines=lines, look=look, is_delay=True)
        else:
            sign = symbols.sign(node, constants)
            circle = {"shape": "circle"} if len(sign) == 1 else {}
            symbol = Symbol(lines=[Text(sign)], look=_rounded("white") | circle)
        for place in sorted(ins):
            self._attach(symbol, ins[place], True)
            name = symbols.operand_name(node, int(place))
            if not constants or symbol.is_delay or name == "conj":
                symbol.terminals[-1].note = name
        self._attach(symbol, outs[0], False)
        return symbol

    def _ported(self, node: Node, constants: Mapping[int, object]) -> Symbol:
        is_rotation = isinstance(node.primitive, Scaled)
        symbol = Ported(
            lines=[Text(symbols.sign(node, constants), bold=is_rotation)],
            look=_rounded("#fbe5d6" if is_rotation else "white"),
            stretches=isinstance(node.primitive, Gather | MatrixGather),
        )
        for place in range(len(node.operands)):
            name = symbols.operand_name(node, place)
            if place in constants:
                symbol.add(True, f"{name} {symbols.number(constants[place])}".strip())
            self._attach(symbol, self._ins[node].get(place, []), True, name)
        names = symbols.RESULTS.get(type(node.primitive), [""] * len(node.types))
        for result, name in enumerate(names[: len(node.types)]):
            self._attach(symbol, self._outs[node][result], False, name)
        return symbol

    def _chain(self, node: Node, scan: Scan, constants: Mapping[int, object]) -> Symbol:
        """A scan with a carry, as a box for each step."""
        length = symbols.length_of(node)
        if length <= (_MOST_STEPS if self.outline.may_fold else _MOST_UNFOLDED):
            steps = [[Text(f"{scan.label} {i + 1}")] for i in range(length)]
        else:
            middle = [Text(f"{scan.label} 2 … {length - 1}"), Text(f"× {length - 2}", bold=True)]
            steps = [[Text(f"{scan.label} 1")], middle, [Text(f"{scan.label} {length}")]]
        chain = Chain(steps=steps, carries=scan.carries, look=_rounded(_FILLS[0]))
        types = []
        for place in (*range(scan.carries, len(node.operands)), *range(scan.carries)):
            links = self._ins[node].get(place, [])
            if links or place < scan.carries:
                terminal = chain.add(True)
                self.targets |= dict.fromkeys(links, terminal)
                terminal.note = "" if links else f"from {symbols.number(constants.get(place))}"
                types.append(scan.inputs[place])
        for result, type in enumerate(node.types):
            if self._outs[node][result] or result < scan.carries:
                self._attach(chain, self._outs[node][result], False)
                types.append(type)
        chain.tap_looks = [symbols.wire_style(x, False) for x in types]
        return chain


def is_vector(cable: Cable) -> bool:
    return (cable.type.length or 0) > 1 and len(cable.elements) != 1
