"""Lowering: give each value of a netlist its format, and each operation its kernel."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from rlsflow.graphs import primitives as p
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.domains import nothing_in_device
from rlsflow.graphs.errors import GraphError, ParameterError
from rlsflow.graphs.identifiers import Namespace
from rlsflow.graphs.netlist import Netlist, NetlistState, Operation
from rlsflow.graphs.plumbing import (
    Constant,
    Crossing,
    GraphInput,
    Literal,
    RateChange,
    Rearrangement,
    Slice,
    View,
    entries_of,
)
from rlsflow.graphs.types import Bool, Real, Type
from rlsflow.hwmodels.lowering import kernels, noise, rates
from rlsflow.hwmodels.lowering.arithmetic import (
    Cast,
    Extent,
    NextValue,
    Reciprocal,
    TimesReciprocal,
    result_format,
)
from rlsflow.hwmodels.lowering.assigning import format_of
from rlsflow.hwmodels.lowering.copies import add_copy, merge_copies, strided_copy
from rlsflow.hwmodels.lowering.kernels import Kernel, KernelOptions, OperandShape
from rlsflow.hwmodels.lowering.losses import Known, Losses
from rlsflow.hwmodels.lowering.nests import nest_of
from rlsflow.hwmodels.lowering.program import Contents, Program, ProgramState, Step, Value
from rlsflow.hwmodels.lowering.ratios import Normaliser
from rlsflow.hwmodels.lowering.resolution import wasted_fractions
from rlsflow.hwmodels.lowering.silence import overflowing_quotients
from rlsflow.hwmodels.numbers.formats import (
    MAX_WORD,
    Fixed,
    Float64,
    Format,
    Formats,
    Layout,
)
from rlsflow.hwmodels.rotators.exact import Exact

# Each is looked at: the first two to find an equality, and a Ratio for a reciprocal to share.
_NOTED = (p.LessEqual, p.And, Crossing, RateChange, p.Ratio)


@collector_paused()
def lower(
    netlist: Netlist, formats: Formats, options: KernelOptions, ranges: bool = False
) -> Program:
    """Lower `netlist`. With `ranges`, the program also tracks the extent of every signal."""
    if unknown := {x for x in formats.by_path if x not in netlist.signals} - set(netlist.blocks):
        known = ", ".join([x for x in netlist.blocks if x and "/" not in x][:12]) or "none"
        raise ParameterError(
            f"a format is given for {min(unknown)!r}, which {netlist.name} does not have; "
            f"its top blocks are: {known}"
        )
    return _Lowering(netlist, formats, options).run(ranges)


@lru_cache(maxsize=1024)
def _encode(value: Literal, kind: str, format: Format) -> Contents:
    """The raw words of a constant."""
    values = np.ravel(value)
    if kind == "Bool":
        return (tuple(map(int, values)),)
    parts = np.array([values.real, values.imag] if kind == "Complex" else [values], float)
    if isinstance(format, Fixed):
        return tuple(map(tuple, format.nearest().encode(parts)[0].astype(np.int64).tolist()))
    return tuple(map(tuple, format.encode(parts)[0].tolist()))


def _rounded_operands(primitive: p.Primitive) -> int:
    """How many of the first operands are rounded to the block's format in steps of their own.

    For rotations, that leaves like cells with the same routine, so that they can share a unit. For
    a scan, it gives the first carries the format that the later ones have.
    """
    if isinstance(primitive, p.Scan):
        return primitive.carries
    return 2 if isinstance(primitive, p.Scaled) else int(isinstance(primitive, p.TimesCosine))


class _Lowering:
    """One run of `lower`. An `old` value is one of the netlist's; all others are the program's."""

    def __init__(self, netlist: Netlist, formats: Formats, options: KernelOptions) -> None:
        self.netlist = netlist
        self.formats = formats
        self.options = self.device_options = options
        """Those of the domain in hand. A test bench has the exact rotator."""
        self.testbench_options = options._replace(rotator=Exact())
        self.program = Program(netlist.name, speedups=netlist.speedups)
        self.new: dict[int, int] = {}  # from the netlist's values to the program's
        self.literals: dict[int, Literal] = {}
        self.casts: dict[tuple[int, Format], int] = {}
        self.reciprocals: dict[tuple[int, Normaliser, Format], list[int]] = {}
        self.layouts: dict[tuple[str, int, int], tuple[Format, Layout]] = {}
        """By kind, and by the `id` of the format and options, which is far quicker than a hash."""
        self.repeats: dict[tuple[object, ...], tuple[Step, list[tuple[int, Value]]]] = {}
        """Operations that became just one step: that step, and its results by place."""
        self.losses = Losses()
        self.counts = netlist.counts()
        self.compared: dict[int, list[int]] = {}  # the operands of each a <= b
        self.used = {x for operation in netlist.operations for x in operation.operands}
        self.used.update(netlist.outputs.values(), (x.source for x in netlist.states))
        self.used.update(x for state in netlist.states for x in state.controls)

    def run(self, ranges: bool) -> Program:
        netlist, program = self.netlist, self.program
        origins = self._rotation_origins()
        for state in netlist.states:
            self._turn_to(state.value)
            origin = origins.get(state.value, state.value)
            path = None if state.value in origins else state.path
            format = format_of(netlist, self.formats, origin, path, self.losses)
            if state.value in self.counts:
                format = result_format(self.counts[state.value], [], format)
            self._define(state.value, format)
        for operation in netlist.operations:
            self._turn_to(operation.results[0])
            self._repeated(operation)
        for state in netlist.states:
            self._turn_to(state.value)
            value = self.new[state.value]
            type, format, *_ = program.values[value]
            source = self._cast(self.new[state.source], format, state.block, state.path)
            if type.is_rotation:
                initial: Contents = tuple((x,) for x in self.options.rotator.identity(type, format))
            else:
                initial = self._words(state.initial, type, format, "initial value", state.path)
            if state.controls:
                source = self._controlled(state, source, initial)
            program.states.append(ProgramState(value, source, initial, state.block))
            if state.controls and state.value in netlist.testbench:
                program.testbench.add(source)
        program.inputs = {name: self.new[x] for name, x in netlist.inputs.items()}
        program.outputs = {name: self._for_port(self.new[x]) for name, x in netlist.outputs.items()}
        if netlist.testbench:
            crossings = (x for x in netlist.operations if isinstance(x.primitive, Crossing))
            outside = netlist.testbench.union(*(x.results for x in crossings))
            program.testbench |= {self.new[x] for x in outside if x in self.new}
        if ranges:
            self._track_extents()
        merge_copies(program)
        if netlist.strides:
            rates.add_strides(program, netlist, self.new)
        program.warnings = [*self.losses.messages(), *self._idle_formats()]
        if self.formats.default != Float64 and 0 < len(netlist.testbench) == len(netlist.types):
            nothing = nothing_in_device(netlist.name, netlist.outputs)
            program.warnings.append(f"{self.formats.default} has no effect, as {nothing}")
        if isinstance(self.formats.default, Fixed):
            program.warnings += wasted_fractions(netlist, self.formats, self._format)
            program.warnings += overflowing_quotients(netlist, self._format)
        return program

    def _controlled(self, state: NetlistState, source: int, initial: Contents) -> int:
        """`source` after the state's enable and reset. No word is rounded on the way."""
        value, enable, reset = (self.new[x] for x in (state.value, *state.controls))
        type, format, *_ = self.program.values[value]
        control = NextValue(
            self.literals.get(enable) is not True, self.literals.get(reset) is not False
        )
        operands = [source, enable, value] if control.holds else [source]
        if control.resets:
            start = self._add(type if len(initial[0]) > 1 else type.element, format, state.path)
            self.program.constants[start] = initial
            operands += [reset, start]
        if len(operands) == 1:
            return source
        kernel = self._kernel(control, operands, [type], (True,), format, state.path)
        result = self._add(type, format, state.path)
        self._step(kernel, operands, [result], state.block, state.path)
        return result

    def _turn_to(self, old: int) -> None:
        self.options = (
            self.testbench_options if old in self.netlist.testbench else self.device_options
        )

    def _for_port(self, value: int) -> int:
        """`value`, cut to the bits that a float64 holds if it has more."""
        type, format, _, label = self.program.values[value]
        if not (isinstance(format, Fixed) and type.is_number and format.word > MAX_WORD):
            return value
        shorter = Fixed(MAX_WORD, format.integer, rounding="truncate")
        return self._cast(value, shorter, label.rpartition("/")[0], label)

    def _format(self, old: int) -> Format:
        return self.program.values[self.new[old]].format

    def _idle_formats(self) -> Iterator[str]:
        """Warnings of formats that do nothing: a name alone does not round a signal again."""
        for _, _, (value, *_), _, path in self.netlist.operations if self.formats.by_path else ():
            if path in self.formats.by_path and path != (label := self.netlist.labels[value]):
                yield f"the format for {path!r} has no effect: that signal's path is {label!r}"
        for path in sorted(self.netlist.testbench_blocks & self.formats.by_path.keys()):
            yield f"the format for {path!r} has no effect: a test bench runs in float64"
        for path, old in self.netlist.own_formats.items():
            type, format, _, label = self.program.values[self.new[old]]
            is_signal = type.is_number and self.new[old] not in self.literals
            if is_signal and format.slot != self.formats.at(path).slot:
                yield (
                    f"the format for {path!r} has no effect: it stays in {format}, as {label} "
                    "makes it; to round it again, use rf.quantise"
                )

    def _rotation_origins(self) -> dict[int, int]:
        """For each state that holds a rotation, its G's result, whose format it keeps."""
        if not (self.formats.by_path or self.netlist.precisions):
            return {}
        types, states = self.netlist.types, self.netlist.states
        sources = {x.value: x.source for x in states if types[x.value].is_rotation}
        makers = {x: operation for operation in self.netlist.operations for x in operation.results}
        origins = {}
        for start in sources:
            value = start
            for _ in types:
                if value not in sources and not isinstance(makers[value].primitive, Rearrangement):
                    origins[start] = makers[value].results[0]
                    break
                value = sources[value] if value in sources else makers[value].operands[0]
        return origins

    def _add(self, type: Type, format: Format, label: str) -> int:
        if (key := (type.kind, id(format), id(self.options))) not in self.layouts:
            self.layouts[key] = format, kernels.layout_of(type, format, self.options.rotator)
        values = self.program.values
        values.append(Value(type, format, self.layouts[key][1], label))
        return len(values) - 1

    def _define(self, old: int, format: Format) -> int:
        self.new[old] = self._add(self.netlist.types[old], format, self.netlist.labels[old])
        return self.new[old]

    def _constant(self, literal: Literal, type: Type, format: Format, path: str) -> int:
        value = self._add(type, format, path)
        self.literals[value] = literal
        self.program.constants[value] = self._words(literal, type, format, "constant", path)
        return value

    def _words(
        self, literal: Literal, type: Type, format: Format, what: str, path: str
    ) -> Contents:
        """The raw words of a constant or an initial value. Notes what rounding does to it."""
        if format is Float64 and literal.__class__ is float and type.kind == "Real":
            return ((literal,),)
        words = _encode(literal, type.kind, format)
        if isinstance(format, Fixed) and type.is_number:
            literals = entries_of(literal)
            parts = [x.real for x in literals] + [x.imag for x in literals if type.is_complex]
            # Small parts beside a large one may well round away; only the largest must not.
            pairs = zip(parts, chain(*words), strict=True)
            exact, raw = max(pairs, key=lambda pair: abs(pair[0]))
            # A complex constant is no forgetting factor, so it may round to 1 without a warning.
            if not (type.is_complex and raw * format.floor == 1):
                self.losses.rounding(what, exact, raw * format.floor, format, path)
        return words

    def _repeated(self, operation: Operation) -> None:
        """`_operation`, but quickly for one like an earlier one, as most in a lattice are."""
        primitive, old_operands, old_results, block, _ = operation
        new, values, steps = self.new, self.program.values, self.program.steps
        operands = tuple([new[x] for x in old_operands])
        is_special = self.counts or self.formats.by_path or isinstance(primitive, _NOTED)
        is_special = is_special or old_results[0] in self.netlist.testbench
        if is_special or not self.literals.keys().isdisjoint(operands):
            self._operation(operation)
            return
        shapes = [(values[x].type, id(values[x].format)) for x in operands]
        made = [(self.netlist.types[x], x in self.used) for x in old_results]
        key = primitive, self.netlist.precisions.get(old_results[0]), *shapes, *made
        if known := self.repeats.get(key):
            labels, first = self.netlist.labels, len(values)
            for place, (type, format, layout, _) in known[1]:
                new[old_results[place]] = len(values)
                values.append(Value(type, format, layout, labels[old_results[place]]))
            results, like, path = tuple(range(first, len(values))), known[0], labels[old_results[0]]
            steps.append(
                Step(like.kernel, operands, results, like.length, block, path, (), like.nest)
            )
            return
        count, losses = len(steps), len(self.losses)
        self._operation(operation)
        is_one_step = len(steps) == count + 1 and steps[-1].operands == operands
        if is_one_step and steps[-1].kernel and len(self.losses) == losses:
            kept = [(i, values[new[x]]) for i, x in enumerate(old_results) if x in new]
            self.repeats[key] = steps[-1], kept

    def _operation(self, operation: Operation) -> None:
        """Add what one operation becomes: an input, a constant, a copy or a kernel."""
        primitive, old_operands, old_results, block, path = operation
        values = self.program.values
        types = [self.netlist.types[x] for x in old_results]
        format = format_of(self.netlist, self.formats, old_results[0], losses=self.losses)
        operands = [self.new[x] for x in old_operands]
        if isinstance(primitive, GraphInput):
            self._define(old_results[0], format)
            return
        if isinstance(primitive, Constant):
            literal = primitive.value
        else:  # a constant that is widened to Complex is a constant still
            literal = self.literals.get(operands[0]) if isinstance(primitive, p.Widen) else None
        if literal is not None:
            if isinstance(format, Fixed) and old_results[0] in self.netlist.precisions:
                format = replace(
                    format, word=min(format.word, self.formats.at(block).slot.span.bits)
                )
            suited = kernels.constant_format(literal, format)
            self.new[old_results[0]] = self._constant(literal, types[0], suited, path)
            return
        if isinstance(primitive, p.Random):
            operands += self._generator(types[0], path, self.netlist.strides.get(old_results[0], 1))
        if isinstance(primitive, RateChange):
            result = self._define(old_results[0], values[operands[0]].format)
            stride = self.netlist.strides[old_results[0]]
            rates.add_copies(self.program, operation, operands[0], result, stride)
            return
        if isinstance(primitive, p.Multiply) and isinstance(format, Fixed):
            primitive, operands = self._as_shift(primitive, operands)
        if isinstance(primitive, p.Ratio):
            data = format if format is Float64 else self.formats.at(block)
            how = Normaliser.of(values[operands[1]].format, data)
            primitive = TimesReciprocal(how)
            operands[1:] = self._reciprocal(operands[1], how, data, block)
            if old_results[0] in self.netlist.testbench:
                self.program.testbench.add(operands[1])
        if isinstance(primitive, Crossing) and (
            types[0].kind == "Bool" or values[operands[0]].format == format
        ):  # a copy, so that no engine fuses the arithmetic on its two sides
            whole = Slice(operands[0], 0, types[0].size)
            add_copy(self.program, self._define(old_results[0], format), [whole], block, path)
            return
        if isinstance(primitive, Rearrangement):
            if len({values[x].format for x in operands}) == 1:
                format = values[operands[0]].format
            sources = tuple(self._cast(x, format, block, path) for x in operands)
            result = self._define(old_results[0], format)
            copy = Step(None, sources, (result,), 1, block, path)
            self.program.steps.append(
                strided_copy(copy, primitive.shape, primitive.access)
                if isinstance(primitive, View)
                else copy._replace(slices=primitive.slices)
            )
            return
        if isinstance(primitive, p.Multiplex):
            format = values[operands[1]].format
        if isinstance(primitive, p.MatrixProduct) and self._by_rows(operation, operands, format):
            return
        if isinstance(format, Fixed) and (counted := self.counts.keys() & old_operands):
            word = max(values[self.new[x]].layout[0].span.bits for x in counted)
            operands = [self._lengthened(x, word + 1, path) for x in operands]
        if isinstance(primitive, p.Lookup) and isinstance(format, Fixed):
            self._words(primitive.table, types[0], format, "table entry", path)  # only to warn
        rounded = _rounded_operands(primitive)
        operands[:rounded] = [self._cast(x, format, block, path) for x in operands[:rounded]]
        if isinstance(primitive, p.Scaled) and isinstance(format, Fixed):
            scale = primitive.scale  # encoded here only to warn of what rounding does to it
            self._words(scale, Type("Real"), format.suited([scale]), "constant", path)
        # A constant y, such as 0, takes the results' type, so that this R is like the others.
        if isinstance(primitive, p.Rotate) and operands[1] in self.literals:
            type = Type(types[0].kind, values[operands[1]].type.shape)
            operands[1] = self._constant(self.literals[operands[1]], type, format, path)
        if isinstance(format, Fixed):
            self._note_losses(operation, operands, format)
        # Unused results are dropped. But a scan keeps its carries, and in hardware G and R keep
        # both results, so that all can share a unit. Each has as many of those as `rounded`.
        kept = rounded if isinstance(primitive, p.Scan) or self.options.hardware else 0
        used = tuple(x in self.used or i < kept for i, x in enumerate(old_results))
        kernel = self._kernel(primitive, operands, types, used, format, path)
        format = result_format(primitive, [values[x].format for x in operands], format)
        results = [
            self._define(x, format) for x, keep in zip(old_results, used, strict=True) if keep
        ]
        self._step(kernel, operands, results, block, self.netlist.labels[old_results[0]])

    def _by_rows(self, product: Operation, operands: list[int], format: Format) -> bool:
        """Add the product of a vector and a constant matrix, if its rows need different formats.

        Each row is rounded as it would be in a `dot` of its own. Rows in one format share a step.
        """
        primitive, _, (old,), block, _ = product
        values, path = self.program.values, self.netlist.labels[old]
        place = int(values[operands[1]].type.is_matrix)
        matrix, type = values[operands[place]], self.netlist.types[old]
        if type.is_matrix or operands[place] not in self.literals or not isinstance(format, Fixed):
            return False
        entries = np.broadcast_to(self.literals[operands[place]], matrix.type.shape)
        groups: dict[Format, list[int]] = {}
        for i, row in enumerate((entries.T if place else entries).tolist()):
            groups.setdefault(kernels.constant_format(tuple(row), matrix.format), []).append(i)
        if len(groups) == 1:
            return False
        found: dict[int, Slice] = {}
        for own, rows in groups.items():
            part = entries.take(rows, place)
            literal, given = tuple(map(tuple, part.tolist())), list(operands)
            given[place] = self._constant(literal, Type(matrix.type.kind, part.shape), own, path)
            result = self._add(Type(type.kind, len(rows)), format, path)
            kernel = self._kernel(primitive, given, [type], (True,), format, path)
            self._step(kernel, given, [result], block, path)
            found |= {row: Slice(result, i, 1) for i, row in enumerate(rows)}
        pieces = [x for _, x in sorted(found.items())]
        add_copy(self.program, self._define(old, format), pieces, block, path)
        return True

    def _as_shift(self, product: p.Multiply, operands: list[int]) -> tuple[p.Primitive, list[int]]:
        """A product by a constant 2^n has the same bits as a shift, which takes no multiplier."""
        for x, factor in (operands, operands[::-1]) if product == p.Multiply() else ():
            if factor in self.literals and self.program.values[factor].type == Real:
                raw = self.program.constants[factor][0][0]
                fraction = self.program.values[factor].layout[0].fraction
                if (
                    raw > 0
                    and raw.bit_count() == 1
                    and abs(bits := raw.bit_length() - 1 - fraction) <= 64
                ):
                    return p.Shift(bits), [x]
        return product, operands

    def _reciprocal(self, divisor: int, how: Normaliser, data: Format, block: str) -> list[int]:
        """The results of a divisor's Reciprocal, in a block whose format is `data`."""
        if (key := (divisor, how, format := how.format(data))) not in self.reciprocals:
            type, _, _, label = self.program.values[divisor]
            path, bit = f"{label}_reciprocal", Type(Bool.kind, type.shape)
            types = [type] + [bit] * len(how.shifts)
            kernel = self._kernel(
                Reciprocal(how), [divisor], types, (True,) * len(types), data, path
            )
            names = [path, *(f"{label}_shift{x}" for x in how.shifts)]
            self.reciprocals[key] = [
                self._add(x, format, y) for x, y in zip(types, names, strict=True)
            ]
            self._step(kernel, [divisor], self.reciprocals[key], block, path)
        return self.reciprocals[key]

    def _generator(self, type: Type, path: str, stride: int) -> list[int]:
        """The run's key, the sample's number, and a salt for each element of a random source."""
        program = self.program
        if program.key is None or stride not in program.sample_numbers:  # no control holds these
            taken = (program.values[x.value].label for x in program.states)
            names = Namespace([*self.netlist.signals, *taken])
            if program.key is None:
                program.key = self._add(Real, Float64, names.claim("noise_key"))
                program.states.append(ProgramState(program.key, program.key, ((0.0,),), ""))
            sample, after = (self._add(Real, Float64, names.claim(x)) for x in ("sample", "next"))
            terms = [sample, self._constant(1.0, Real, Float64, path)]
            count = self._kernel(p.Add(), terms, [Real], (True,), Float64, path)
            self._step(count, terms, [after], "", path)
            program.testbench |= {program.key, sample, after}
            program.states.append(ProgramState(sample, after, ((0.0,),), ""))
            program.sample_numbers[stride] = sample
        first = noise.key_of(path)
        salts = self._add(Type("Real", type.shape), Float64, path)
        program.constants[salts] = (tuple(first + noise.DRAWS * i for i in range(type.size)),)
        return [program.key, program.sample_numbers[stride], salts]

    def _lengthened(self, value: int, word: int, path: str) -> int:
        """A constant beside a count is made long enough to equal any count. Others stay."""
        type, format, *_ = self.program.values[value]
        if value not in self.literals or not type.is_number or format.slot.span.bits >= word:
            return value
        longer = kernels.constant_format(self.literals[value], Fixed(min(word, MAX_WORD), 1))
        return self._constant(self.literals[value], type, longer, path)

    def _note_losses(self, operation: Operation, operands: list[int], format: Fixed) -> None:
        """Look for a comparison whose answer the format settles beforehand."""

        def known(value: int) -> Known:
            return Known(self.program.values[value].format, self.literals.get(value))

        primitive, path = operation.primitive, self.netlist.labels[operation.results[0]]
        if isinstance(primitive, (p.Less, p.LessEqual)):
            self.losses.comparison(primitive, known(operands[0]), known(operands[1]), path)
        if isinstance(primitive, p.Scan):
            self.losses.scan(primitive, list(map(known, operands)), format, path)
        elif isinstance(primitive, p.LessEqual):
            self.compared[operation.results[0]] = operands
        elif isinstance(primitive, p.And):  # a == b is traced as a <= b and b <= a
            first, second = (self.compared.get(x, []) for x in operation.operands)
            if first and first == second[::-1]:
                self.losses.equality(known(first[0]), known(first[1]), path)

    def _kernel(
        self,
        primitive: p.Primitive,
        operands: Sequence[int],
        types: Sequence[Type],
        used: tuple[bool, ...],
        format: Format,
        path: str,
    ) -> Kernel:
        values = [self.program.values[x] for x in operands]
        shapes = tuple(
            OperandShape(x.type.element, x.format, x.type.length is not None) for x in values
        )
        growth = 0
        if isinstance(primitive, p.Reduction) and isinstance(format, Fixed):
            axis, *_ = primitive.axes([x.type for x in values])
            growth = (values[0].type.shape[axis] - 1).bit_length()
        elements = tuple(t.element for t in types)
        try:
            return kernels.kernel_for(
                primitive, shapes, elements, used, format, growth, self.options
            )
        except ParameterError as error:
            raise ParameterError(f"{path}: {error}") from None

    def _step(
        self, kernel: Kernel, operands: Sequence[int], results: Sequence[int], *where: str
    ) -> None:
        types = [self.program.values[x].type for x in operands]
        nest, (block, path) = nest_of(kernel.primitive, types), where
        length = nest.turns if nest else max(x.size for x in types)
        self.program.steps.append(
            Step(kernel, tuple(operands), tuple(results), length, block, path, (), nest)
        )

    def _cast(self, source: int, format: Format, block: str, path: str) -> int:
        """`source` in `format`: itself if it is held so already, or else a rounded copy."""
        type, given, *_ = self.program.values[source]
        if given is format or type.kind == "Bool" or given.slot == format.slot:
            return source
        if type.is_rotation:
            raise GraphError(f"{path} mixes rotations that were made in different formats")
        if (source, format) not in self.casts:
            if source in self.literals:
                result = self._constant(self.literals[source], type, format, path)
            else:
                kernel = self._kernel(Cast(), [source], [type], (True,), format, path)
                result = self._add(type, format, path)
                self._step(kernel, [source], [result], block, path)
            self.casts[source, format] = result
        return self.casts[source, format]

    def _track_extents(self) -> None:
        """Give each signal of the device a state that follows its range, as a complex number."""
        program = self.program
        own = {new for old, new in self.new.items() if old not in self.netlist.testbench}
        for source in sorted(own - set(program.constants)):
            type, format, _, label = program.values[source]
            if not type.is_number:
                continue
            pair = Type("Complex", type.shape)
            seen, grown = self._add(pair, format, label), self._add(pair, format, label)
            kernel = self._kernel(Extent(), [seen, source], [pair], (True,), format, label)
            self._step(kernel, [seen, source], [grown], "", label)
            lo, hi = format.extremes
            initial = _encode(complex(hi, lo), "Complex", format)
            program.states.append(ProgramState(seen, grown, initial, "", is_extent=True))
            program.extents[label] = seen
