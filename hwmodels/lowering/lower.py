"""Lowering: give each value of a netlist its format, and each operation its kernel."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import GraphError, ParameterError
from rlsflow.graphs.netlist import Netlist, Operation
from rlsflow.graphs.primitives import REDUCTIONS
from rlsflow.graphs.types import Type
from rlsflow.hwmodels.lowering.arithmetic import result_format
from rlsflow.hwmodels.lowering.copies import merge_copies
from rlsflow.hwmodels.lowering.kernels import (
    Kernel,
    Layout,
    Options,
    Port,
    constant_format,
    kernel_for,
    layout_of,
)
from rlsflow.hwmodels.lowering.losses import COMPARISONS, Known, Losses
from rlsflow.hwmodels.lowering.program import Program, Register, Step, Value, Words
from rlsflow.hwmodels.numbers.formats import Fixed, Format, Formats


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
        self.losses = Losses()
        self.compared: dict[int, list[int]] = {}  # the operands of each a <= b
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
        program.warnings = [*self.losses.messages(), *self._idle_formats()]
        return program

    def _path(self, old: int) -> str:
        """The path whose format a value of the netlist is rounded to."""
        return self.netlist.format_paths.get(old, self.netlist.labels[old])

    def _idle_formats(self) -> Iterator[str]:
        """A name for a signal that is rounded elsewhere cannot round it again."""
        for path, old in self.netlist.formatted.items():
            type, format, _, label = self.program.values[self.new[old]]
            is_signal = type.is_number and self.new[old] not in self.literals
            if is_signal and format.slot != self.formats.at(path).slot:
                yield (
                    f"the format for {path!r} has no effect: it stays in {format}, as {label} "
                    "makes it; to round it again, use rf.quantise"
                )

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
                    origins[start] = self._path(makers[value].results[0])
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
        if isinstance(format, Fixed) and type.is_number:
            literals = literal if isinstance(literal, tuple) else (literal,)
            parts = [x.real for x in literals] + [x.imag for x in literals] * type.is_complex
            # Small parts beside a large one may well round away; only the largest must not.
            pairs = zip(parts, chain(*words), strict=True)
            exact, raw = max(pairs, key=lambda pair: abs(pair[0]))
            if not (type.is_complex and raw * format.floor == 1):  # no forgetting factor, this
                self.losses.rounding(what, exact, raw * format.floor, format, path)
        return words

    def _operation(self, operation: Operation) -> None:
        op, attr, old_operands, old_results, block, path = operation
        values = self.program.values
        types = [self.netlist.types[x] for x in old_results]
        format = self.formats.at(self._path(old_results[0]))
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
        if isinstance(format, Fixed):
            self._note_losses(operation, operands, format)
        kept = rounded if op == "scan" or self.options.hardware else 0
        used = tuple(x in self.used or i < kept for i, x in enumerate(old_results))
        kernel = self._kernel(op, attr, operands, types, used, format, path)
        format = result_format(op, attr, [values[x].format for x in operands], format)
        results = [
            self._define(x, format) for x, keep in zip(old_results, used, strict=True) if keep
        ]
        self._step(kernel, operands, results, block, self.netlist.labels[old_results[0]])

    def _note_losses(self, operation: Operation, operands: list[int], format: Fixed) -> None:
        def known(value: int) -> Known:
            return Known(self.program.values[value].format, self.literals.get(value))

        op, path = operation.op, self.netlist.labels[operation.results[0]]
        if op in COMPARISONS:
            self.losses.comparison(op, known(operands[0]), known(operands[1]), path)
        if op == "scan":
            self.losses.scan(operation.attr, list(map(known, operands)), format, path)
        elif op == "less_equal":
            self.compared[operation.results[0]] = operands
        elif op == "and":  # a == b is traced as a <= b and b <= a
            first, second = (self.compared.get(x, []) for x in operation.operands)
            if first and first == second[::-1]:
                self.losses.equality(known(first[0]), known(first[1]), path)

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
