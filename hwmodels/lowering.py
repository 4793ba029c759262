"""Lowering: give each value of a netlist its format, and each operation its kernel."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import GraphError, ParameterError
from rlsflow.graphs.netlist import Netlist, Operation
from rlsflow.graphs.primitives import REDUCTIONS
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.arithmetic import result_format
from rlsflow.hwmodels.copies import merge_copies
from rlsflow.hwmodels.kernels import (
    Kernel,
    Layout,
    Options,
    Port,
    constant_format,
    kernel_for,
    layout_of,
)
from rlsflow.hwmodels.numbers import Fixed, Format, Formats
from rlsflow.hwmodels.program import Program, Register, Step, Value, Words


@collector_paused()
def lower(netlist: Netlist, formats: Formats, options: Options, ranges: bool = False) -> Program:
    """Lower `netlist`. With `ranges`, the program also tracks the extent of every signal."""
    if unknown := {x for x in formats.by_path if x not in netlist.signals} - set(netlist.blocks):
        known = ", ".join([x for x in netlist.blocks if x and "/" not in x][:12]) or "none"
        raise ParameterError(
            f"a format is given for {min(unknown)!r}, which {netlist.name} does not have; "
            f"its top blocks are: {known}"
        )
    return _Lowering(netlist, formats, options).run(ranges)


@lru_cache(maxsize=1024)
def _encode(value: Any, kind: str, format: Format) -> Words:
    values = np.atleast_1d(value)
    if kind == "Bool":
        return (tuple(map(int, values)),)
    parts = np.array([values.real, values.imag] if kind == "Complex" else [values], float)
    if isinstance(format, Fixed):
        return tuple(map(tuple, format.nearest().encode(parts)[0].astype(np.int64).tolist()))
    return tuple(map(tuple, format.encode(parts)[0].tolist()))


class _Lowering:
    def __init__(self, netlist: Netlist, formats: Formats, options: Options) -> None:
        self.netlist = netlist
        self.formats = formats
        self.options = options
        self.program = Program(netlist.name)
        self.new: dict[int, int] = {}  # from the netlist's values to the program's
        self.literals: dict[int, Any] = {}
        self.casts: dict[tuple[int, Format], int] = {}
        self.layouts: dict[tuple[str, Format], Layout] = {}
        self.losses: dict[str, list[str]] = {}
        self.used = {x for operation in netlist.operations for x in operation.operands}
        self.used.update(netlist.outputs.values(), (x.source for x in netlist.delays))

    def run(self, ranges: bool) -> Program:
        netlist, program = self.netlist, self.program
        origins = self._rotation_origins()
        for delay in netlist.delays:
            format = self.formats.at(origins.get(delay.value, delay.path))
            self._define(delay.value, format)
        for operation in netlist.operations:
            self._operation(operation)
        for delay in netlist.delays:
            value = self.new[delay.value]
            type, format, *_ = program.values[value]
            source = self._cast(self.new[delay.source], format, delay.block, delay.path)
            if type.is_rotation:
                initial: Words = tuple((x,) for x in self.options.rotator.identity(type, format))
            else:
                initial = self._words(delay.initial, type, format, "initial value", delay.path)
            program.registers.append(Register(value, source, initial, delay.block))
        program.inputs = {name: self.new[x] for name, x in netlist.inputs.items()}
        program.outputs = {name: self.new[x] for name, x in netlist.outputs.items()}
        if ranges:
            self._track_extents()
        merge_copies(program)
        for message, paths in self.losses.items():
            more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
            program.warnings.append(f"{message}, at {paths[0]}{more}")
        return program

    def _rotation_origins(self) -> dict[int, str]:
        """A delayed rotation keeps the format of the G that made it."""
        if not self.formats.by_path:
            return {}
        types, delays = self.netlist.types, self.netlist.delays
        sources = {x.value: x.source for x in delays if types[x.value].is_rotation}
        makers = {x: operation for operation in self.netlist.operations for x in operation.results}
        origins = {}
        for start in sources:
            value = start
            for _ in types:
                if value not in sources and makers[value].op != "gather":
                    origins[start] = self.netlist.labels[makers[value].results[0]]
                    break
                value = sources[value] if value in sources else makers[value].operands[0]
        return origins

    def _add(self, type: Type, format: Format, label: str) -> int:
        key = type.kind, format
        if key not in self.layouts:
            self.layouts[key] = layout_of(type, format, self.options.rotator)
        self.program.values.append(Value(type, format, self.layouts[key], label))
        return len(self.program.values) - 1

    def _define(self, old: int, format: Format) -> int:
        self.new[old] = self._add(self.netlist.types[old], format, self.netlist.labels[old])
        return self.new[old]

    def _constant(self, literal: Any, type: Type, format: Format, path: str) -> int:
        value = self._add(type, format, path)
        self.literals[value] = literal
        self.program.constants[value] = self._words(literal, type, format, "constant", path)
        return value

    def _words(self, literal: Any, type: Type, format: Format, what: str, path: str) -> Words:
        words = _encode(literal, type.kind, format)
        if isinstance(format, Fixed) and type.kind == "Real":
            literals = literal if isinstance(literal, tuple) else (literal,)
            # Small elements beside a large one may well round away; only the largest must not.
            exact, raw = max(zip(literals, words[0], strict=True), key=lambda pair: abs(pair[0]))
            self._note_loss(exact, raw * format.floor, what, format, path)
        return words

    def _note_loss(self, exact: float, held: float, what: str, format: Fixed, path: str) -> None:
        if what == "initial value" and held == 0 != exact:
            loss = "rounds to 0 (raise δ, or add fraction bits)"
        elif what == "initial value" and abs(held - exact) > format.floor:
            loss = "saturates (add integer bits)"
        elif what == "constant" and held == 1 != exact:
            loss = "rounds to 1 (a forgetting factor then forgets nothing; add bits)"
        else:
            return
        self.losses.setdefault(f"with {format.word} bits, the {what} {loss}", []).append(
            f"{path} ({exact:.6g})"
        )

    def _operation(self, operation: Operation) -> None:
        op, attr, old_operands, old_results, block, path = operation
        values = self.program.values
        types = [self.netlist.types[x] for x in old_results]
        format = self.formats.at(self.netlist.labels[old_results[0]])
        operands = [self.new[x] for x in old_operands]
        if op == "input":
            self._define(old_results[0], format)
            return
        if op == "constant" or (op == "widen" and operands[0] in self.literals):
            literal = attr if op == "constant" else self.literals[operands[0]]
            suited = constant_format(literal, format)
            self.new[old_results[0]] = self._constant(literal, types[0], suited, path)
            return
        if op == "gather":
            if len({values[x].format for x in operands}) == 1:
                format = values[operands[0]].format
            sources = tuple(self._cast(x, format, block, path) for x in operands)
            result = self._define(old_results[0], format)
            self.program.steps.append(Step(None, sources, (result,), 1, block, path, attr[1]))
            return
        # Rotations and carries take the block's own format, so that alike cells share a unit.
        rounded = {"G": 2, "R": 2, "C": 1, "scan": getattr(attr, "carries", 0)}.get(op, 0)
        operands[:rounded] = [self._cast(x, format, block, path) for x in operands[:rounded]]
        if op in ("G", "R") and isinstance(format, Fixed):
            scale = attr[0] if op == "G" else attr
            self._words(scale, Type("Real"), format.suited([scale]), "constant", path)
        if op == "R" and operands[1] in self.literals:
            type = types[0].element if values[operands[1]].type.length is None else types[0]
            operands[1] = self._constant(self.literals[operands[1]], type, format, path)
        kept = rounded if op == "scan" or self.options.hardware else 0
        used = tuple(x in self.used or i < kept for i, x in enumerate(old_results))
        kernel = self._kernel(op, attr, operands, types, used, format, path)
        format = result_format(op, attr, [values[x].format for x in operands], format)
        results = [
            self._define(x, format) for x, keep in zip(old_results, used, strict=True) if keep
        ]
        self._step(kernel, operands, results, block, self.netlist.labels[old_results[0]])

    def _kernel(
        self,
        op: str,
        attr: Any,
        operands: Sequence[int],
        types: Sequence[Type],
        used: tuple[bool, ...],
        format: Format,
        path: str,
    ) -> Kernel:
        values = [self.program.values[x] for x in operands]
        ports = tuple(Port(x.type.element, x.format, x.type.length is not None) for x in values)
        grows = op in REDUCTIONS and isinstance(format, Fixed)
        growth = (values[0].type.size - 1).bit_length() if grows else 0
        elements = tuple(t.element for t in types)
        try:
            return kernel_for(op, attr, ports, elements, used, format, growth, self.options)
        except ParameterError as error:
            raise ParameterError(f"{path}: {error}") from None

    def _step(
        self, kernel: Kernel, operands: Sequence[int], results: Sequence[int], *where: str
    ) -> None:
        length = max(self.program.values[x].type.size for x in operands)
        block, path = where
        self.program.steps.append(
            Step(kernel, tuple(operands), tuple(results), length, block, path)
        )

    def _cast(self, source: int, format: Format, block: str, path: str) -> int:
        type, given, *_ = self.program.values[source]
        if given is format or type.kind == "Bool" or given.slot == format.slot:
            return source
        if type.is_rotation:
            raise GraphError(f"{path} mixes rotations that were made in different formats")
        if (source, format) not in self.casts:
            if source in self.literals:
                result = self._constant(self.literals[source], type, format, path)
            else:
                kernel = self._kernel("cast", None, [source], [type], (True,), format, path)
                result = self._add(type, format, path)
                self._step(kernel, [source], [result], block, path)
            self.casts[source, format] = result
        return self.casts[source, format]

    def _track_extents(self) -> None:
        program = self.program
        for source in sorted(set(self.new.values()) - set(program.constants)):
            type, format, _, label = program.values[source]
            if not type.is_number:
                continue
            pair = Type("Complex", type.length)
            seen, grown = self._add(pair, format, label), self._add(pair, format, label)
            kernel = self._kernel("extent", None, [seen, source], [pair], (True,), format, label)
            self._step(kernel, [seen, source], [grown], "", label)
            lo, hi = format.extremes
            initial = _encode(complex(hi, lo), "Complex", format)
            program.registers.append(Register(seen, grown, initial, ""))
            program.extents[label] = seen
