"""The printed form of a module, and the checks that any module must pass."""

from __future__ import annotations

import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from itertools import chain, groupby

from rlsflow.graphs.errors import CompileError, insist
from rlsflow.graphs.listing import noted
from rlsflow.hwmodels.rtl.components import (
    HIGH,
    LOW,
    Component,
    Gate,
    Logic,
    Memory,
    Register,
    UnitInstance,
)
from rlsflow.hwmodels.rtl.module import Module, words_in
from rlsflow.hwmodels.rtl.names import WireNames


def module_listing(module: Module) -> str:
    """A line for each port and component: what it drives, its kind, and what is on its pins.

    After each # stand the user's paths, or else the part that reports charge it to.
    """
    names = WireNames(module)
    rows = [(f"input {x.name}: {len(x.wires)}", x.label) for x in module.ports if not x.is_output]
    for section, members in groupby(module.components, lambda x: x.section):
        for component in members:
            numbers = sorted(words_in(component.output))
            targets = ", ".join(f"{names.name(x)}: {len(names.words[x])}" for x in numbers)
            line = " ".join([f"{targets} = {_kind(component)}", *_pins(component, names)])
            given = module.names[numbers[0]]
            note = given if given and not given.isidentifier() else section.owner
            rows.append((line, ", ".join(section.paths) or note))
    outputs = (x for x in module.ports if x.is_output)
    rows += [(f"output {x.name} = {names.joined(x.wires)}", x.label) for x in outputs]
    return noted(f"hardware {module.name}", rows)


def _kind(component: Component) -> str:
    match component:
        case Gate():
            return "or" if component.is_or else "and"
        case Logic():
            return component.operator.name
        case Register(reset=reset, initial=initial) if reset:
            kind = "asynchronous_register" if component.is_asynchronous else "register"
            return f"{kind}(resets to {sum(-x << i for i, x in enumerate(initial))})"
        case Memory():
            kind = type(component).__name__.upper()
            return f"{kind}({component.depth} words, in {component.mapping.style})"
        case UnitInstance():
            return f"unit({component.kind}, {component.circuit.latency} cycles)"
    return re.sub(r"\B(?=[A-Z])", "_", type(component).__name__).lower()


def _pins(component: Component, names: WireNames) -> list[str]:
    """An enable that is always high, or another control that is always low, is left out."""
    found = []
    for pin in component.pins:
        if getattr(component, pin) != (HIGH if pin.endswith("enable") else LOW):
            words = component.on_pin(pin)
            words = [(x,) for x in words[0]] if isinstance(component, Gate) else words
            text = ", ".join(map(names.joined, words))
            found.append(f"{pin}=({text})" if len(component.pins) > 1 else text)
    return found


def verify_module(module: Module) -> None:
    """Raise a CompileError unless the module is hardware that tools build as it simulates.

    Each wire that is read has one driver, widths agree, and each loop has a register. No
    asynchronous reset reaches a memory, since it could corrupt a block RAM.
    """

    def name(component: Component) -> str:
        return module.names[min(words_in(component.output))] or _kind(component)

    inputs = [x.wires for x in module.ports if not x.is_output]
    driven = Counter(chain([LOW], *inputs, *(x.output for x in module.components)))
    readers = [(x.name, [x.wires]) for x in module.ports]
    for where, words in readers + [(name(x), x.words()) for x in module.components]:
        counts = {driven[max(x, ~x)] for word in words for x in word} - {1}
        insist(not counts, where, f"it reads a wire with {max(counts, default=1)} drivers")
    drivers, feeds = module.drivers(), dict[Component, list[Component]]()
    for component in module.components:
        insist(component.widths_agree(), name(component), "its widths do not agree")
        feeds[component] = [
            drivers[x] for x in words_in(chain(*component.words())) & drivers.keys()
        ]
    logic = {x: feeds[x] for x in feeds if not x.is_registered}
    unsafe: set[Component] = {x for x in feeds if isinstance(x, Register) and x.is_asynchronous}
    try:
        for component in TopologicalSorter(logic).static_order():
            if not unsafe.isdisjoint(logic.get(component, ())):
                unsafe.add(component)
    except CycleError as error:
        raise CompileError(
            f"a loop has no register: {', '.join(map(name, error.args[1]))}"
        ) from None
    for component in (x for x in feeds if isinstance(x, Memory | UnitInstance)):
        fault = "a flip-flop with an asynchronous reset drives it"
        insist(unsafe.isdisjoint(feeds[component]), name(component), fault)
