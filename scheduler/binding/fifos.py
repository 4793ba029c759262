"""The FIFOs between a design's parts, as components. None can overflow, so none pushes back."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from rlsflow.hwmodels.rtl.components import HIGH, LOW, Ram, Wires, constant
from rlsflow.hwmodels.rtl.module import Module
from rlsflow.scheduler.binding.system import Fifo


class Head(NamedTuple):
    """The oldest message of a FIFO. While it `is_coming`, it is about to be valid."""

    word: Wires
    is_valid: int
    is_coming: int = LOW


class FifoBuilder(NamedTuple):
    """Adds a FIFO for the signals of these `names`. It holds still while `enable` is low."""

    m: Module
    rst: int
    enable: int
    names: Sequence[str]

    @property
    def _name(self) -> str:
        return self.names[0] if self.names else "message"

    def fifo(
        self, fifo: Fifo, word: Wires, pushes: int, pops: int, initial: Sequence[Wires] = ()
    ) -> Head:
        """It starts with the `initial` messages."""
        m = self.m
        if len(initial) > 1 or (initial and fifo.depth > 2):
            return self._after(initial, fifo, word, pushes, pops)
        if fifo.depth < 2:
            return self._register(word, pushes, pops, initial) if fifo.depth else Head(word, pushes)
        if fifo.depth > 2 and fifo.latency == 2:
            return self._ram(fifo.depth, word, pushes, pops)
        moves = m.flag("moves")
        if fifo.depth == 2:
            store = self._register(word, pushes, moves)
        else:
            store = self._ram(fifo.depth, word, pushes, moves)
        head = self._register(store.word, moves, pops, initial)
        self._when_free(store.is_valid, head.is_valid, pops, moves)
        is_coming = m.all(m.any(store.is_valid, store.is_coming), ~head.is_valid)
        return head._replace(is_coming=is_coming)

    def _when_free(self, is_waiting: int, is_valid: int, pops: int, into: int) -> None:
        """A message moves on to the head if that is empty, or is being taken."""
        self.m.all(is_waiting, self.m.any(self.m.all(self.enable, ~is_valid), pops), into=into)

    def _valid(self, loads: int, pops: int, initial: int = 0) -> int:
        m, is_valid = self.m, self.m.flag("has_message")
        stays = m.any(loads, m.all(is_valid, ~pops))
        return m.register(is_valid, (stays,), reset=self.rst, initial=initial)[0]

    def _register(self, word: Wires, loads: int, pops: int, initial: Sequence[Wires] = ()) -> Head:
        start = sum(-x << i for i, x in enumerate(initial[0])) if initial else 0
        held = word and self.m.register(
            self._name, word, loads, self.rst if initial else LOW, start
        )
        return Head(held, self._valid(loads, pops, len(initial)))

    def _ram(self, depth: int, word: Wires, pushes: int, pops: int) -> Head:
        """The RAM's output register is the head. So the RAM is never full, or read as written."""
        m, bits, reads = self.m, (depth - 1).bit_length(), self.m.flag("reads")
        to = m.counter(m.declare("to", bits), 1 << bits, pushes, self.rst)
        at = m.counter(m.declare("at", bits), 1 << bits, reads, self.rst)
        is_stored, is_valid = ~m.same(to, at), self._valid(reads, pops)
        self._when_free(is_stored, is_valid, pops, reads)
        if held := word and m.declare(self._name, len(word)):
            m.place(Ram(held, "fifo", self.names, 1 << bits, at, reads, to, pushes, word))
        return Head(held, is_valid, m.all(is_stored, ~is_valid))

    def _after(
        self, initial: Sequence[Wires], fifo: Fifo, word: Wires, pushes: int, pops: int
    ) -> Head:
        """A RAM has no reset, so a counter picks the initial messages before the FIFO's own."""
        m, choices, end = self.m, [], 0
        count = m.declare("primed", len(initial).bit_length())
        is_early = ~m.equal(count, len(initial))
        m.register(count, m.add(count, constant(1, len(count))), m.all(pops, is_early), self.rst)
        head = self.fifo(fifo, word, pushes, m.all(pops, ~is_early))
        for message, alike in groupby(initial):
            start, end = end, end + len(list(alike))
            is_after = ~m.at_most(count, start - 1) if start else HIGH
            choices.append(((m.all(is_after, m.at_most(count, end - 1)),), message))
        chosen = m.multiplexer([*choices, ((~is_early,), head.word)], self._name)
        return Head(chosen, m.any(is_early, head.is_valid), head.is_coming)
