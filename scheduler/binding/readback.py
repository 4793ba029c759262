"""The components with which an AXI core reads a state from the RAM or register that holds it.

Such a read holds the datapath for two cycles. In the first, a RAM reads the word that is wanted. In
the second it reads again what it last read for the program, which then goes on as it was.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rlsflow.hwmodels.rtl.components import HIGH, LOW, Section, Wires, constant, padded, resized
from rlsflow.scheduler.binding.datapath import Datapath
from rlsflow.scheduler.binding.layout import CoreLayout, Field
from rlsflow.scheduler.binding.storage import Source

BUSES = "(buses)"


class _Stretch(NamedTuple):
    """Elements up to `last` of a vector, of which number i is at `start` + `step` i."""

    last: int
    source: Source
    start: int
    step: int


def _stretches(places: Sequence[tuple[Source, int]]) -> Iterator[_Stretch]:
    """The addresses of a vector's elements, as few stretches of even steps."""
    first = 0
    while first < len(places):
        (source, address), last = places[first], first
        step = places[first + 1][1] - address if first + 1 < len(places) else 0
        while last + 1 < len(places) and places[last + 1] == (source, places[last][1] + step):
            last += 1
        step = step if last > first else 0
        yield _Stretch(last, source, address - step * first, step)
        first = last + 1


class ReadBack:
    """`is_addressed` is high while `address`, which is on the bus, is that of a state."""

    def __init__(self, datapath: Datapath, layout: CoreLayout, address: Wires) -> None:
        self.m, self.datapath, self.layout, self.address = datapath.m, datapath, layout, address
        m, addresses = self.m, datapath.storage.addresses or {}
        m.section = self.section = Section(BUSES, "Where the state at the read address is kept.")
        self.cases: list[tuple[Wires, Field, _Stretch]] = []
        """Each stretch, with the wire that says that the address is in it, and its window."""
        inside = []
        for window in layout.windows:
            low, room = window.block.bit_length() - 1, layout.room(window).bit_length() - 1
            in_window = m.equal(address[room:], window.offset >> room)
            is_word = m.at_most(address[2:low], (window.end - window.offset) // 4 - 1)
            inside.append(
                m.all(in_window, is_word, m.at_most(address[low:room], layout.streams - 1))
            )
            places = [addresses[x] for x in datapath.graph.states[layout.states[window.name]]]
            parts = address[window.stride.bit_length() - 1 :][: window.parts - 1]
            for part in range(window.parts):
                is_own = m.all(in_window if len(layout.windows) > 1 else HIGH, m.equal(parts, part))
                below = LOW
                for stretch in _stretches(places[part :: window.parts]):
                    is_last = stretch.last == window.value.type.size - 1
                    reaches = HIGH if is_last else m.at_most(self._element(window), stretch.last)
                    is_inside = m.all(is_own, reaches, ~below, into="is_in_stretch")
                    self.cases.append(((is_inside,), window, stretch))
                    below = reaches
        self.is_addressed = m.any(*inside, into="is_stored")

    def _element(self, window: Field) -> Wires:
        """The bits of the address that give an element's number."""
        low = (window.stride * window.parts).bit_length() - 1
        return self.address[low : window.block.bit_length() - 1]

    def word(self, peek: int, peeking: int) -> Wires:
        """The 32 bits that were asked for, in the second cycle. `peek` is high in the first."""
        m, datapath, bits = self.m, self.datapath, 8 * self.layout.windows[0].stride
        m.section, sources = self.section, dict[Source, list[int]]()
        for (is_inside,), _, stretch in self.cases:
            sources.setdefault(stretch.source, []).append(is_inside)
        if rams := [x.item for x in sources if x.kind == "ram"]:
            self._borrow_ports(rams, peek, peeking)
        chosen = m.register("peek_from", tuple(m.any(*x) for x in sources.values()))
        words = (resized(*datapath.words[x], bits) for x in sources)
        word = m.multiplexer(zip(zip(chosen), words, strict=True), "peek_word")
        return m.select(self.address[2], word[32:], word[:32]) if bits > 32 else word

    def _borrow_ports(self, numbers: list[int], peek: int, peeking: int) -> None:
        m, rams = self.m, [self.datapath.storage.rams[x] for x in numbers]
        bits, enable = max(x.address_bits for x in rams), self.datapath.control.enable
        cases = [x for x in self.cases if x[2].source.kind == "ram"]
        keys = dict.fromkeys((window.name, x.step) for _, window, x in cases)
        windows = {x.name: x for x in self.layout.windows}
        products = {x: self._times(padded(self._element(windows[x[0]]), bits), x[1]) for x in keys}
        start = m.multiplexer((when, constant(x.start, bits)) for when, _, x in cases)
        steps = m.multiplexer((when, products[window.name, x.step]) for when, window, x in cases)
        at = m.register("peek_at", m.add(start, steps))
        head = self._head(max(x.ring_bits for x in rams))
        for number, low in zip(numbers, (x.ring_bits for x in rams), strict=True):
            ram = self.datapath.rams[number]
            wanted = (
                m.add(at[:low], head[:low], f"{ram.name}_peek_at") + at[low : len(ram.read_address)]
            )
            last = m.register(f"{ram.name}_last_at", ram.read_address, enable)
            ram.read_address = m.select(peeking, m.select(peek, wanted, last), ram.read_address)
            ram.read_enable = m.any(enable, peeking)

    def _times(self, word: Wires, factor: int) -> Wires:
        """A product by shifts and sums, since a multiplier could take a DSP block."""
        total = zeros = constant(0, len(word))
        for place in (x for x in range(len(word)) if abs(factor) >> x & 1):
            total = self.m.add(total, padded(zeros[:place] + word, len(word)))
        return self.m.subtract(zeros, total) if factor < 0 else total

    def _head(self, bits: int) -> Wires:
        """The head of the rings for the oldest frame, which all samples before it have finished."""
        m, control, streams = self.m, self.datapath.control, self.layout.streams
        if not bits:
            return ()
        head = control.head(len(control.valid) - 1)[:bits]
        if count := (streams - 1).bit_length():  # go on by the samples until that stream's turn
            enters = m.all(control.enable, control.valid[0])
            due = m.counter(m.declare("due", count), streams, enters, control.rst)
            stream = m.multiplexer(
                (when, self.address[window.block.bit_length() - 1 :][:count])
                for when, window, _ in self.cases
            )
            *ahead, is_behind = m.subtract((*stream, LOW), (*due, LOW), "peek_ahead")
            lap = m.select(is_behind, constant(streams, count), constant(0, count))
            head = m.subtract(head, padded(m.add(tuple(ahead), lap), bits))
        return m.register("peek_head", head)
