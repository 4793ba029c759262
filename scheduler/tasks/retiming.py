"""Moves the delays of a program with several rates.

A slow value that depends only on states can be worked out a sample early, from their next values.
That is retiming: the delay moves from the operands of a step to its results. The fast side then
finds the value ready.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from rlsflow.graphs.plumbing import Slice
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.copies import add_copy
from rlsflow.hwmodels.lowering.delays import Element, Origins
from rlsflow.hwmodels.lowering.program import Contents, Program, ProgramState, Step
from rlsflow.hwmodels.numbers.routine import Raw
from rlsflow.scheduler.engines.interpreter import Elements, Interpreter, elements_of


def joined(
    program: Program, elements: Sequence[Element], like: int, is_vector: bool = False
) -> int:
    """A value of these elements, in the format of the value `like`. It adds a copy if need be."""
    values, pieces = program.values, list[Slice]()
    for value, place in elements:
        if pieces and pieces[-1].operand == value and sum(pieces[-1][1:]) == place:
            pieces[-1] = pieces[-1]._replace(length=pieces[-1].length + 1)
        else:
            pieces.append(Slice(value, place, 1))
    model = values[like]
    type = Type(model.type.kind, len(elements) if is_vector else model.type.shape)
    if len(pieces) == 1 and not pieces[0].start and values[pieces[0].operand].type == type:
        return pieces[0].operand
    values.append(model._replace(type=type))
    return add_copy(program, len(values) - 1, pieces, "", model.label)


def by_part(elements: Iterable[Sequence[Raw]]) -> Contents:
    return tuple(zip(*elements, strict=True))


def retimed(program: Program, leads: Mapping[int, int]) -> Program:
    """A copy, in which what goes to a faster rate is known some samples ahead, where it can be.

    `leads` has those samples by stride, where they are not 1. Work on constants alone is done here.
    """
    steps, program = program.steps, replace(program, steps=[], states=list(program.states))
    program.values, program.constants = list(program.values), dict(program.constants)
    program.strides = dict(program.strides)
    run = Interpreter(Program(program.name), 1).results_of
    for step in steps:
        if step.results[0] in program.held or not program.constants.keys() >= {*step.operands}:
            program.steps.append(step)
        else:
            given = [elements_of(program.constants[x], program.values[x]) for x in step.operands]
            program.constants.update(zip(step.results, map(by_part, run(step, given)), strict=True))
    while cone := _early_steps(origins := Origins(program), leads):
        program.steps = [x for x in program.steps if x.results[0] not in cone]
        for step in cone.values():
            operands = list(map(origins.elements, step.operands))
            firsts: list[Elements] = [[list(origins.first(x)) for x in y] for y in operands]
            nexts = ([_next(origins, x) for x in y] for y in operands)
            read = tuple(joined(program, *x) for x in zip(nexts, step.operands, strict=True))
            made = tuple(range(len(program.values), len(program.values) + len(step.results)))
            program.values += [program.values[x] for x in step.results]
            program.steps.append(step._replace(operands=read, results=made))
            stride = program.strides[step.results[0]]
            program.strides |= dict.fromkeys({*made, *read} - program.strides.keys(), stride)
            for old, new, first in zip(step.results, made, run(step, firsts), strict=True):
                origins.states[old] = ProgramState(old, new, by_part(first), step.block)
                program.states.append(origins.states[old])
    return program


def _next(origins: Origins, element: Element) -> Element:
    state = origins.states.get(element.value)
    return Element(state.source, element.place) if state else element


def _early_steps(origins: Origins, leads: Mapping[int, int]) -> dict[int, Step]:
    """The steps to move a sample ahead, in order, by their first results."""
    program, early = origins.program, dict[int, Step]()
    for step in (x for x in program.steps if x.kernel):
        stride = program.strides[step.results[0]]
        read = {x.value for operand in step.operands for x in origins.elements(operand)}
        timed = read - program.constants.keys()
        if all((x in origins.states or x in early) and program.strides[x] == stride for x in timed):
            early |= dict.fromkeys(step.results, step)
    wanted = set()
    for held in program.held:
        stride = program.strides[held]
        own = (x for x in origins.elements(held) if x.value not in program.constants)
        for root, age in map(origins.traced, own):
            if age < leads.get(stride, 1) and program.strides[root.owner] == stride:
                wanted.add(root.owner)
    cone = {}
    for step in reversed(dict.fromkeys(x.results[0] for x in early.values())):
        if not wanted.isdisjoint(early[step].results):
            cone[step] = early[step]
            wanted.update(x.value for y in early[step].operands for x in origins.elements(y))
    return dict(reversed(cone.items()))
