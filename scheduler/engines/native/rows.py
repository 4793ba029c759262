"""The code that runs one row of the table: a kernel on its operands, or a copy.

A kernel's row holds the vectors' length if it has any, the addresses of its operands and results,
and the place of its counters if it has flags. A copy's row holds the addresses of its source and
its target, and the bytes to copy if the action does not fix them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.hwmodels.numbers.formats import Layout
from rlsflow.hwmodels.numbers.operators import FloatDivOp, FloatSqrtOp
from rlsflow.hwmodels.numbers.routine import Routine
from rlsflow.scheduler.engines.native.memory import storage
from rlsflow.scheduler.engines.native.translation import translate
from rlsflow.scheduler.engines.native.writer import FLOAT_SUFFIXES, Variable, Writer, container

COUNTER_BYTES = 16  # how often, and the first sample
_VECTOR_WIDTH = 8  # elements at a time, when one run has the lanes to itself
PACKED_ROWS = 4


class Copy(NamedTuple):
    """Copies `words` words of `size` bytes; or, if `words` is 0, the bytes that its row says."""

    size: int = 0
    words: int = 0


Action = Kernel | Copy


def row_length(action: Action) -> int:
    """The number of 32-bit entries in one row."""
    if isinstance(action, Copy):
        return 2 if action.words else 3
    return any(action.is_vector) + len(action.operands) + len(action.results) + bool(action.flags)


def move(w: Writer, target: str, source: str, size: str) -> None:
    w.do(f"call void @llvm.memmove.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")


def entry(w: Writer, row: str, index: int) -> str:
    """Load entry number `index` of a row."""
    word = w.let(f"load i32, ptr {w.offset(row, 4 * index)}")
    return w.let(f"zext i32 {word} to i64")


def is_worth_packing(kernel: Kernel) -> bool:
    """Whether to pack four rows of a scalar kernel with no flags into lanes, and run them at once.

    Moving scalars into lanes takes time, so it pays only for a kernel with a float division or
    root. Those are slow, and the processor does four of them in about the time of one.
    """
    slow = any(
        isinstance(x.operator, FloatDivOp | FloatSqrtOp) for x in kernel.routine.instructions
    )
    return slow and not kernel.flags and not any(kernel.is_vector)


def write_rows(w: Writer, kernel: Kernel, _index: str, rows: list[str]) -> list[str]:
    """The code for four rows at once. It returns the address of the next row."""
    w.lanes, length = PACKED_ROWS, row_length(kernel)

    def words(layouts: Sequence[Layout], first: int) -> Iterator[tuple[str, list[str]]]:
        for place, layout in enumerate(layouts, first):
            type, size = storage(layout)
            bases = [
                w.offset("%memory", entry(w, rows[0], i * length + place)) for i in range(w.lanes)
            ]
            yield from (
                (type, [w.offset(x, part * size) for x in bases]) for part in range(len(layout))
            )

    inputs = []
    for type, addresses in words(kernel.operands, 0):
        vector = "poison"
        for lane, address in enumerate(addresses):
            word = w.let(f"load {type}, ptr {address}, align 4")
            vector = w.let(f"insertelement {w.wide(type)} {vector}, {type} {word}, i32 {lane}")
        inputs.append(Variable(vector, type))
    made = translate(w, kernel.routine, inputs)
    for result, (type, addresses) in zip(
        made, words(kernel.results, len(kernel.operands)), strict=True
    ):
        for lane, address in enumerate(addresses):
            word = w.let(f"extractelement {w.typed(w.convert(result, type))}, i32 {lane}")
            w.do(f"store {type} {word}, ptr {address}, align 4")
    return [w.offset(rows[0], 4 * length * w.lanes)]


def write_row(
    w: Writer, action: Action, lanes: int, now: str, _index: str, rows: list[str]
) -> list[str]:
    """The code for one row, at sample `now`. It returns the address of the next row."""
    (row,) = rows
    w.lanes = lanes
    if isinstance(action, Kernel):
        _KernelWriter(w, action, row, now).write()
    else:
        source, target = (w.offset("%memory", entry(w, row, i)) for i in range(2))
        if not action.words:
            move(w, target, source, entry(w, row, 2))
        # Copy word by word. The processor stalls if one wide read takes in several words that were
        # just written one at a time.
        type = w.wide(f"i{8 * action.size}")
        for at in range(0, action.words * action.size * lanes, max(action.size * lanes, 1)):
            word = w.let(f"load {type}, ptr {w.offset(source, at)}, align 4")
            w.do(f"store {type} {word}, ptr {w.offset(target, at)}, align 4")
    return [w.offset(row, 4 * row_length(action))]


class _KernelWriter:
    """Writes the code for one row of a kernel.

    In a batch, the lanes hold different runs. A single run puts eight elements of a vector there
    instead, and then does those that are left over one by one.
    """

    def __init__(self, w: Writer, kernel: Kernel, row: str, now: str) -> None:
        self.w, self.kernel, self.row, self.now = w, kernel, row, now
        self.runs = w.lanes
        self.loops = any(kernel.is_vector)
        self.length = entry(w, row, 0) if self.loops else "1"
        count = len(kernel.operands)
        bases = [
            w.offset("%memory", entry(w, row, self.loops + i))
            for i in range(count + len(kernel.results))
        ]
        self.operands = list(zip(bases[:count], kernel.operands, strict=True))
        self.results = list(zip(bases[count:], kernel.results, strict=True))

    def write(self) -> None:
        w, kernel = self.w, self.kernel
        scalars = [
            [] if is_vector else self._load(*operand)
            for operand, is_vector in zip(self.operands, kernel.is_vector, strict=True)
        ]
        if not self.loops:
            self._emit(kernel.routine, [x for words in scalars for x in words], self.results)
            return
        carried = [x for words in scalars[: kernel.carries] for x in words]
        first = "0"
        if self.runs == 1 and not kernel.carries:
            first = w.let(f"and i64 {self.length}, {-_VECTOR_WIDTH}")
            w.lanes = _VECTOR_WIDTH
            spread = [[self._spread(x) for x in words] for words in scalars]
            sums = self._loop("0", first, spread, self._zeros())
            carried = [self._add_lanes(x) for x in sums]
            w.lanes = 1
        elif kernel.finish:
            carried = self._zeros()
        carried = self._loop(first, self.length, scalars, carried)
        if kernel.finish:
            self._emit(kernel.finish, carried, self.results)
        else:
            self._store(self.results[: kernel.carries], carried)

    def _zeros(self) -> list[Variable]:
        spans = self.kernel.finish.input_spans if self.kernel.finish else []
        return [self.w.constant(0, container(span)) for span in spans]

    def _loop(
        self, first: str, stop: str, scalars: list[list[Variable]], carried: list[Variable]
    ) -> list[Variable]:
        """A loop over elements first..stop. `carried` is a scan's carry, or a reduction's sums."""
        w, kernel = self.w, self.kernel

        def retyped(texts: list[str]) -> list[Variable]:
            return [Variable(text, x.type) for text, x in zip(texts, carried, strict=True)]

        def element(index: str, texts: list[str]) -> list[str]:
            held = retyped(texts)
            words = list(held) if kernel.carries else []
            for i in range(kernel.carries, len(scalars)):
                words += scalars[i] or self._load(*self.operands[i], index)
            if kernel.finish:
                pairs = zip(held, translate(w, kernel.routine, words), strict=True)
                add = "add" if held[0].type[0] == "i" else "fadd contract"
                return [w.binary(add, x, w.convert(term, x.type)).text for x, term in pairs]
            made = self._emit(
                kernel.routine, words, self.results[kernel.carries :], index, len(held)
            )
            return [w.convert(new, x.type).text for new, x in zip(made, held, strict=True)]

        starts = [(w.wide(x.type), x.text) for x in carried]
        return retyped(w.repeat(first, stop, w.lanes // self.runs, starts, element))

    def _emit(
        self,
        routine: Routine,
        words: list[Variable],
        results: Sequence[tuple[str, Layout]],
        index: str | None = None,
        carried: int = 0,
    ) -> list[Variable]:
        """Run `routine`, store its results, count its flags, and return what it carries."""
        made = translate(self.w, routine, words)
        flags = len(made) - len(self.kernel.flags)
        self._store(results, made[carried:flags], index)
        for number, raised in enumerate(made[flags:]):
            self._count(number, raised)
        return made[:carried]

    def _addresses(self, base: str, layout: Layout, index: str | None) -> list[str]:
        w = self.w
        size = storage(layout)[1] * self.runs
        if index is None:
            return [w.offset(base, part * size) for part in range(len(layout))]
        addresses = []
        for part in range(len(layout)):
            start = w.offset(base, w.let(f"mul i64 {self.length}, {part * size}"))
            addresses.append(w.offset(start, w.let(f"mul i64 {index}, {size}")))
        return addresses

    def _load(self, base: str, layout: Layout, index: str | None = None) -> list[Variable]:
        type = storage(layout)[0]
        return [
            Variable(self.w.let(f"load {self.w.wide(type)}, ptr {address}, align 4"), type)
            for address in self._addresses(base, layout, index)
        ]

    def _store(
        self, results: Sequence[tuple[str, Layout]], words: list[Variable], index: str | None = None
    ) -> None:
        w, stream = self.w, iter(words)
        for base, layout in results:
            for address in self._addresses(base, layout, index):
                word = w.convert(next(stream), storage(layout)[0])
                w.do(f"store {w.typed(word)}, ptr {address}, align 4")

    def _count(self, number: int, raised: Variable) -> None:
        """If a flag is raised in any lane, which is rare, call the code that counts it."""
        w = self.w
        bits = w.let(f"bitcast {w.typed(w.convert(raised, 'i1'))} to i{w.lanes}")
        rare, after = w.fresh("raised"), w.fresh("after")
        any_raised = w.let(f"icmp ne i{w.lanes} {bits}, 0")
        w.do(f"br i1 {any_raised}, label %{rare}, label %{after}, !prof !0")
        w.start(rare)
        place = w.let(f"add i64 {entry(w, self.row, row_length(self.kernel) - 1)}, {number}")
        counter = w.offset("%counters", w.let(f"mul i64 {place}, {COUNTER_BYTES * self.runs}"))
        mask = w.let(f"zext i{w.lanes} {bits} to i32")
        stride = COUNTER_BYTES if self.runs > 1 else 0
        w.do(f"call void @count(ptr {counter}, i32 {mask}, i64 {stride}, i64 {self.now})")
        w.do(f"br label %{after}")
        w.start(after)

    def _spread(self, x: Variable) -> Variable:
        """A scalar, copied into every lane."""
        w, wide = self.w, self.w.wide(x.type)
        one = w.let(f"insertelement {wide} poison, {x.type} {x.text}, i32 0")
        order = f"{w.wide('i32')} zeroinitializer"
        return Variable(w.let(f"shufflevector {wide} {one}, {wide} poison, {order}"), x.type)

    def _add_lanes(self, x: Variable) -> Variable:
        """The sum of all lanes, as a scalar."""
        w = self.w
        suffix = FLOAT_SUFFIXES.get(x.type)
        name = f"@llvm.vector.reduce.{'f' if suffix else ''}add.v{w.lanes}{suffix or x.type}"
        start = f"{x.type}, " if suffix else ""
        w.declarations.add(f"declare {x.type} {name}({start}{w.wide(x.type)})")
        call = f"reassoc {x.type} {name}({x.type} -0.0, " if suffix else f"{x.type} {name}("
        return Variable(w.let(f"call {call}{w.typed(x)})"), x.type)
