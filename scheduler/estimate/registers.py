"""What a design in registers is made of, part by part, and its slowest paths."""

from __future__ import annotations

from collections.abc import Hashable

from rlsflow.hwmodels.numbers.routine import Span
from rlsflow.hwmodels.units.bits import LogicPath
from rlsflow.hwmodels.units.costs import paths_from_input
from rlsflow.hwmodels.units.logic import wide_gate
from rlsflow.scheduler.estimate.cells import Cells, Wires, constant, fitted
from rlsflow.scheduler.timing.connections import Connections, Feeds, Source
from rlsflow.scheduler.timing.schedule import TOP_LEVEL, Schedule, Unit, stage_of

_FROM_A_NET = ("state", "register")


def add_registers(cells: Cells, schedule: Schedule) -> None:
    """The units, their multiplexers, the registers between them, and the controller."""
    _Parts(cells, schedule)


def _twin_states(connections: Connections) -> dict[int, int]:
    """For each state, the first that starts alike and takes the same word in the same cycle.

    So two delay lines on one signal are one. A line is followed back, and then named forwards.
    """
    graph, delays = connections.graph, connections.delays
    first: dict[Hashable, int] = {}
    twins: dict[int, int] = {}
    for net in delays:
        line = []
        while net in delays and net not in twins:
            twins[net], (source, _) = net, delays[net]
            line.append(net)
            net = source.item if source.what in _FROM_A_NET else net
        for state in reversed(line):
            source, cycle = delays[state]
            if source.what in _FROM_A_NET:
                source = source._replace(item=twins.get(source.item, source.item))
            key = source, cycle, graph.initial[state], graph.spans[state]
            twins[state] = first.setdefault(key, state)
    return twins


class _Parts:
    def __init__(self, cells: Cells, schedule: Schedule) -> None:
        self.cells, self.schedule, self.graph = cells, schedule, schedule.problem.graph
        self.connections = connections = Connections(schedule)
        self.period, self.streams = schedule.cycles_per_sample, schedule.problem.hardware.streams
        self.outputs = {
            unit: cells.outputs_of(circuit)
            for unit, circuit in connections.circuits.items()
            if len(schedule.tasks_by_unit[unit]) > 1
        }
        self.twins = _twin_states(connections)
        self.chains: dict[int, list[Wires]] = {}
        """For each net, its wires and those of the registers behind it."""
        self.lines: set[frozenset[int]] = set()
        """The phases in which each line is high that works a multiplexer or starts a unit."""
        shared = list(self.outputs)
        for unit in (x for x in connections.circuits if x not in self.outputs):
            first = schedule.tasks_by_unit[unit][0]
            self.outputs[unit] = cells.unit(
                schedule.top_block(first),
                connections.circuits[unit],
                self._inputs(unit, TOP_LEVEL),
                schedule.starts[first] % self.period,
            )
        for unit in shared:
            owner, circuit = f"(shared {unit[0]})", connections.circuits[unit]
            cells.shared_unit(owner, circuit, self._inputs(unit, owner), self.outputs[unit])
            if circuit.timing.interval > 1:
                starts = (schedule.starts[x] for x in schedule.tasks_by_unit[unit])
                self.lines.add(frozenset(x % self.period for x in starts))
        for net, (source, _) in connections.delays.items():
            self._state(net, source)
        for name, sources in connections.outputs.items():
            for net, source in zip(self.graph.outputs[name], sources, strict=True):
                cells.keep(self._read(source, self.graph.spans[net].bits))
        self._controller()

    def _owner(self, net: int) -> str:
        maker = self.schedule.problem.makers.get(net)
        return self.schedule.top_block(maker[0]) if maker else TOP_LEVEL

    def _read(self, source: Source, bits: int) -> Wires:
        if source.what == "constant":
            return constant(source.item, bits)
        if source.unit:
            span = self.connections.circuits[source.unit].routine.output_spans[source.item]
            return fitted(self.outputs[source.unit][source.item], span, bits)
        span = self.graph.spans[source.item]
        return fitted(self._behind(source.item, span, source.register), span, bits)

    def _behind(self, net: int, span: Span, number: int) -> Wires:
        """The register of this number in the chain behind a net; or, for 0, the net itself."""
        net = self.twins.get(net, net)
        if net not in self.chains:
            source = None if net in self.graph.initial else self.connections.made_by(net)
            is_made = source and source.unit
            self.chains[net] = [
                self._read(source, span.bits) if source and is_made else self.cells.word(span.bits)
            ]
        chain = self.chains[net]
        while len(chain) <= number:
            phase = self.schedule.made(net) % self.period
            chain.append(self.cells.register(self._owner(net), chain[-1], phase))
        return chain[number]

    def _inputs(self, unit: Unit, owner: str) -> list[Wires]:
        circuit, inputs = self.connections.circuits[unit], []
        for place, feeds in enumerate(self.connections.feeds[unit]):
            word, way = self._chosen(feeds, circuit.routine.input_spans[place].bits, owner)
            inputs.append(word)
            # A state's next value comes through its multiplexer, which a gate works in its phase.
            if any(x.what == "state" for x in feeds):
                way = LogicPath(gates=1 + (self.period > 1)).then(way)
            if any(way):
                self.cells.paths |= {way.then(x) for x in paths_from_input(circuit, place)}
        return inputs

    def _chosen(self, feeds: Feeds, bits: int, owner: str) -> tuple[Wires, LogicPath]:
        """The output of the multiplexer on an input, and the way through that."""
        words = [self._read(x, bits) for x in feeds]
        if len(words) == 1:
            return words[0], LogicPath()
        lines: dict[Wires, frozenset[int]] = {}
        for word, phases in zip(words, feeds.values(), strict=True):
            lines[word] = lines.get(word, frozenset()).union(phases)
        self.lines.update(x for word, x in lines.items() if any(word))
        way = wide_gate(sum(len(x) + 1 for x in lines.values()))
        return self.cells.multiplexer(owner, list(lines), tuple(lines.values())), way

    def _state(self, net: int, source: Source) -> None:
        """A state holds its value in an empty frame.

        That is only a clock enable, unless streams take turns or its next value is read before the
        register: then it takes a multiplexer.
        """
        span = self.graph.spans[net]
        self.cells.keep(self._read(source, span.bits))
        self.cells.keep(self._behind(net, span, self.streams))
        if self.twins[net] == net and (self.streams > 1 or net in self.connections.bypassed):
            self.cells.owners[self._owner(net)]["select"] += span.bits

    def _controller(self) -> None:
        """The one-hot phase ring, the valid chain, the turn counter, and a gate for each enable."""
        connections, period, turns = self.connections, self.period, (self.streams - 1).bit_length()
        plain = (net for net, _ in connections.registers if net not in self.graph.initial)
        enables = len({self.schedule.made(net) % period for net in plain})
        enables += len({(x % period, stage_of(x, period)) for _, x in connections.delays.values()})
        self.cells.owners["(controller)"].update(
            flop=period * (period > 1) + connections.valid_depth + turns,
            gate=enables + turns + 3,
            decode=sum(len(x) - 1 for x in self.lines),
        )
