"""Finds the delay lines of a program, so that no back end has to move their contents.

`shifts` tells of whole states, for code that keeps each in one array. `Origins` follows single
elements from state to state, for hardware, which keeps each word where it was first stored.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from rlsflow.hwmodels.lowering.program import Program, ProgramState, Step
from rlsflow.hwmodels.numbers.routine import Raw

_MOST_SEEN = 64  # values between a line and its next value; more could take quadratic time


def shifts(program: Program) -> dict[int, int]:
    """For each state that is a delay line, the places by which its elements move on in a sample.

    They may be changed on the way, element by element, as the gain of a fast filter is.
    """
    values, found = program.values, {}
    makers = {x: step for step in program.steps for x in step.results if values[x].type.length}
    for state in (x for x in program.states if x.source in makers):
        pending = [(state.source, 0)]
        for value, shift in pending:
            if value == state.value and shift > 0:
                found[value] = shift
                break
            if value in makers and len(pending) < _MOST_SEEN:
                earlier = ((x, shift + n) for x, n in _bulk_of(program, makers[value]))
                pending += [x for x in earlier if x not in pending]
    return found


def _bulk_of(program: Program, step: Step) -> Iterator[tuple[int, int]]:
    """The arrays that most of a result comes from, each with how far its elements are moved."""
    if step.kernel and not step.nest:
        yield from ((x, 0) for x in step.operands if program.values[x].type.length)
    elif step.slices:
        places = accumulate((x.length for x in step.slices), initial=0)
        longest, at = max(zip(step.slices, places, strict=False), key=lambda x: x[0].length)
        yield step.operands[longest.operand], at - longest.start


class Element(NamedTuple):
    value: int
    place: int


class Root(NamedTuple):
    """An element that is no mere delay of another. It is found wherever the value `owner` is."""

    owner: int
    element: Element


class Delayed(NamedTuple):
    """What a root was `age` of its own samples ago."""

    root: Root
    age: int


class Origins:
    """Where each element of a program comes from.

    Attributes:
        states: The states, by value.
        makers: The step that makes each result of a kernel, or of a copy to a faster rate.
        history: What each delayed root was before sample 0, by part.
        delays: For each root that is delayed, the first state that holds it.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.states = {x.value: x for x in program.states if x.value not in program.held}
        self.makers: dict[int, Step] = {}
        self._copied: dict[int, list[Element]] = {}
        for step in program.steps:
            source, result = step.operands[0], step.results[0]
            is_up = source in program.held and program.strides[result] < program.strides[source]
            if step.kernel or is_up:
                self.makers |= dict.fromkeys(step.results, step)
                continue
            operands = list(map(self.elements, step.operands))
            self._copied[result] = step.copied(operands)
        self.history: dict[Delayed, tuple[Raw, ...]] = {}
        self.delays: dict[Root, ProgramState] = {}
        self._traced: dict[Element, Delayed] = {}

    def elements(self, value: int) -> list[Element]:
        """Those of a value, behind any copies."""
        if value not in self._copied:
            size = self.program.values[value].type.size
            self._copied[value] = [Element(value, i) for i in range(size)]
        return self._copied[value]

    def first(self, element: Element) -> tuple[Raw, ...]:
        """The words of a constant, or those of a state at sample 0."""
        value, place = element
        words = (
            self.states[value].initial if value in self.states else self.program.constants[value]
        )
        return tuple(part[place % len(part)] for part in words)

    def traced(self, element: Element) -> Delayed:
        """An element, behind any states of its own rate too."""
        program, chain, start = self.program, dict[Element, None](), element
        found: Delayed | None = None
        while element.value in self.states and element not in chain:
            if found := self._traced.get(element):
                break
            chain[element], (value, place) = None, element
            element = self.elements(self.states[value].source)[place]
            is_alike = program.stride(element.value) == program.stride(value)
            if element.value in program.constants or not is_alike:
                break
        else:
            found = None if element in chain else Delayed(Root(element.value, element), 0)
        for delayed in reversed(chain):
            state, words = self.states[delayed.value], self.first(delayed)
            found = found and Delayed(found.root, found.age + 1)
            # A ring of delays has no root, and two delays of one root may start differently.
            if not found or self.history.setdefault(found, words) != words:
                found = Delayed(Root(state.value, Element(state.source, delayed.place)), 1)
                self.history[found] = words
            self.delays.setdefault(found.root, state)
            self._traced[delayed] = found
        return self._traced.get(start) or Delayed(Root(start.value, start), 0)
