"""Identifiers for the wires of a module, and the slices in which words are printed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise

from rlsflow.graphs.identifiers import Identifiers
from rlsflow.hwmodels.rtl.components import LEVELS, Wires
from rlsflow.hwmodels.rtl.module import WORD_SHIFT, Module


class WireNames:
    """The words of a module as they are declared, with only the bits that are built.

    Attributes:
        identifiers: The names that are taken.
        words: By its number, the wires of each word.
    """

    def __init__(self, module: Module, *taken: str) -> None:
        self.module, self.identifiers = module, Identifiers()
        self._names: dict[int, str] = {}
        for port in module.ports:
            name = self.identifiers.claim(port.name)
            if not port.is_output:
                self._names[port.wires[0] >> WORD_SHIFT] = name
        for name in taken:
            self.identifiers.claim(name)
        driven = [x.wires for x in module.ports if not x.is_output]
        driven += [x.output for x in module.components]
        self.words = {
            number: tuple(word)
            for wires in driven
            for number, word in groupby(wires, lambda x: x >> WORD_SHIFT)
        }
        self._places = {x: i for word in self.words.values() for i, x in enumerate(word)}
        self.following = dict(x for word in self.words.values() for x in pairwise(word))
        """For each wire, the next of its word."""
        self.following |= {~a: ~b for a, b in self.following.items()}

    def name(self, number: int) -> str:
        if number not in self._names:
            self._names[number] = self.identifiers.claim(self.module.names[number] or "node")
        return self._names[number]

    def bounds(self, wires: Wires) -> tuple[int, int]:
        """The indices of the highest and the lowest of some neighbours.

        A word whose low bits were trimmed keeps the indices of the others.
        """
        first = max(wires[0], ~wires[0])
        low = self.words[first >> WORD_SHIFT][0] % (1 << WORD_SHIFT) + self._places[first]
        return low + len(wires) - 1, low

    def slices(self, word: Wires) -> Iterator[Wires]:
        """Lowest first: constants, neighbours in one word, or repeats of one wire."""
        start, following = 0, self.following.get
        while start < len(word):
            first, end = word[start], start + 1
            while end < len(word) and (
                word[end] in LEVELS
                if first in LEVELS
                else word[end] == (first if word[start + 1] == first else following(word[end - 1]))
            ):
                end += 1
            yield word[start:end]
            start = end

    def text(self, wires: Wires) -> str:
        """Neighbours in one word, as `name`, `name[3]` or `name[7:4]`; whether inverted or not."""
        number = max(wires[0], ~wires[0]) >> WORD_SHIFT
        if len(wires) == len(self.words[number]):
            return self.name(number)
        high, low = self.bounds(wires)
        return self.name(number) + (f"[{high}:{low}]" if high > low else f"[{low}]")

    def joined(self, word: Wires, text: Callable[[Wires], str] | None = None) -> str:
        """Any word, as in `{{3{x[7]}}, x[7:4], 2'h0}`. `text` stands in for the method."""
        parts = []
        for wires in self.slices(word):
            if wires[0] in LEVELS:
                parts.append(literal(sum(-x << i for i, x in enumerate(wires)), len(wires)))
                continue
            count = len(wires) if wires[0] == wires[-1] else 1
            part = (text or self.text)(wires[:1] if count > 1 else wires)
            if wires[0] < 0:
                part = ("!" if count == len(wires) else "~") + part
            parts.append(f"{{{count}{{{part}}}}}" if count > 1 else part)
        return parts[0] if len(parts) == 1 else "{" + ", ".join(reversed(parts)) + "}"


def literal(value: int, bits: int) -> str:
    return f"{bits}'h{value % (1 << bits):x}"
