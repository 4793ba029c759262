"""The column of each symbol: after what it reads, with wires as short as they can be.

Two things bend that rule. A loop is cut, at a delay if it has one. And a block that hangs from
another, as a ladder does from its lattice, may stand in the same columns, under it.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TypeAlias

import networkx as nx

from rlsflow.views.schematic.parts import (
    Connection,
    Member,
    Ported,
    Schematic,
    Side,
    Symbol,
    siblings,
)
from rlsflow.views.schematic.spacing import Spacing

Feeds: TypeAlias = "nx.DiGraph[Member]"
"""Which member feeds which other of the same panel."""
_HANGING, _PANEL, _EARLY = 4, 0.1, 1e-4  # costs of a column, where that of a plain wire's is 1


def set_columns(schematic: Schematic) -> None:
    pairs = {x: siblings(x.source.symbol, x.target.symbol) for x in schematic.connections}
    feeds: Feeds = nx.DiGraph(list(pairs.values()))
    _cut_loops(feeds)
    hanging = _rungs(feeds) | {
        (a, b) for x, (a, b) in pairs.items() if x.is_rotation and a.kind and b.kind
    }
    schematic.is_grid = any(a.panel is schematic.page for a, _ in hanging)
    spacing, panels = Spacing(), schematic.panels()
    for member in (*panels, *schematic.symbols):
        _keep_inside(spacing, member)
    for connection, (a, b) in pairs.items():
        source, target = connection.source.symbol, connection.target.symbol
        if not feeds.has_edge(a, b):
            connection.runs_back = not (source.mirrored or target.mirrored)
            spacing.near(source, target, 1.1 if target.mirrored else 1, _gap(connection))
        elif (a, b) in hanging:
            spacing.after(source, target, 0 if isinstance(source, Ported) else 1, _HANGING)
        else:
            spacing.after(_last(a), b, 1)
            spacing.after(source, target, 1, 1)
    columns = spacing.solve()
    for member in (schematic.page, *panels, *schematic.symbols):
        member.first, member.last = round(columns[member]), round(columns[_last(member)])


def _last(member: Member) -> object:
    """The name of a member's last column. The member itself names its first."""
    return member if isinstance(member, Symbol) else (member, "last")


def _keep_inside(spacing: Spacing, member: Member) -> None:
    assert member.panel
    edge = member.edge if isinstance(member, Symbol) else None
    (spacing.at if edge is Side.LEFT else spacing.after)(member.panel, member, int(not edge))
    (spacing.at if edge is Side.RIGHT else spacing.after)(
        _last(member), _last(member.panel), int(not edge)
    )
    spacing.after(member, _last(member), 0, _PANEL)
    spacing.pull(member, _EARLY)


def _gap(connection: Connection) -> int:
    """The columns from source to target that put both ends on the same gutter."""
    return connection.source.faces_right - connection.target.faces_right


def _loops(feeds: Feeds) -> list[tuple[Member, Member]]:
    """The edges that lie on a loop."""
    groups = {
        x: i for i, group in enumerate(nx.strongly_connected_components(feeds)) for x in group
    }
    return [(a, b) for a, b in feeds.edges if groups[a] == groups[b]]


def _cut_loops(feeds: Feeds) -> None:
    """Mirror as few delays as will do. Cut other loops where they feed what was built earlier."""
    delays = {a: None for a, _ in _loops(feeds) if isinstance(a, Symbol) and a.is_delay}
    edges = {x: [*feeds.in_edges(x), *feeds.out_edges(x)] for x in delays}
    feeds.remove_nodes_from(delays)
    feeds.remove_edges_from([(a, b) for a, b in _loops(feeds) if b.age <= a.age])
    for delay in sorted(delays, key=lambda x: -x.age):
        feeds.add_node(delay)
        feeds.add_edges_from((a, b) for a, b in edges[delay] if a in feeds and b in feeds)
        if any(nx.has_path(feeds, reader, delay) for reader in feeds[delay]):
            feeds.remove_node(delay)
            delay.mirrored = True
            for terminal in delay.terminals:
                terminal.side = Side.RIGHT if terminal.is_input else Side.LEFT


def _rungs(feeds: Feeds) -> set[tuple[Member, Member]]:
    """The edges between two series of blocks, of which the one feeds the other block by block."""
    by_kinds: dict[tuple[object, str, str], list[tuple[Member, Member]]] = defaultdict(list)
    for a, b in feeds.edges:
        if a.kind and b.kind:
            by_kinds[a.panel, a.kind, b.kind].append((a, b))

    def is_series(members: set[Member]) -> bool:
        return len(members) > 1 and nx.has_path(feeds, *sorted(members, key=lambda x: x.age)[:2])

    return {
        edge
        for (panel, upper, lower), edges in by_kinds.items()
        if (panel, lower, upper) not in by_kinds
        and all(is_series(set(x)) for x in zip(*edges, strict=True))
        for edge in edges
    }
