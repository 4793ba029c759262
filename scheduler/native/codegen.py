"""The native interpreter of a table: one loop for each kind of kernel, and a dispatcher.

A table is a list of groups: a kind's number (0 ends the sample), a count, and that many rows.
A kernel's row holds a length if it loops, the addresses of its operands and results, and the
place of its counters if it has flags. A copy's row holds two addresses, and bytes if not fixed.
"""

from __future__ import annotations

import platform
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from rlsflow.hwmodels.kernels import Kernel, Layout
from rlsflow.hwmodels.operators import Routine
from rlsflow.scheduler.native.ir import Register, Writer, container
from rlsflow.scheduler.native.memory import storage

COUNTER_BYTES = 16  # how often, and the first sample
_VECTOR_WIDTH = 8  # elements at a time, when one run has the lanes to itself
_FLUSH_DENORMALS = 0x8040


class Copy(NamedTuple):
    """Copies `words` words of `size` bytes; or, if `words` is 0, the bytes that its row says."""

    size: int = 0
    words: int = 0


Kind = Kernel | Copy

_SIGNATURE = (
    "define void @run(ptr %memory, ptr noalias %table, ptr %inputs, i64 %input_bytes, "
    "ptr %outputs, i64 %output_bytes, ptr %counters, i64 %first, i64 %stop) nounwind {"
)
_SUPPORT = """
declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)
declare i32 @llvm.cttz.i32(i32, i1)
define internal void @count(ptr %counters, i32 %raised, i64 %stride, i64 %now) cold noinline {
entry:
  br label %next
next:
  %left = phi i32 [%raised, %entry], [%rest, %next]
  %bit = call i32 @llvm.cttz.i32(i32 %left, i1 true)
  %lane = zext i32 %bit to i64
  %offset = mul i64 %lane, %stride
  %times_at = getelementptr i8, ptr %counters, i64 %offset
  %first_at = getelementptr i8, ptr %times_at, i64 8
  %times = load i64, ptr %times_at
  %first = load i64, ptr %first_at
  %is_first = icmp eq i64 %times, 0
  %when = select i1 %is_first, i64 %now, i64 %first
  %more = add i64 %times, 1
  store i64 %more, ptr %times_at
  store i64 %when, ptr %first_at
  %below = sub i32 %left, 1
  %rest = and i32 %left, %below
  %done = icmp eq i32 %rest, 0
  br i1 %done, label %end, label %next
end:
  ret void
}
!0 = !{!"branch_weights", i32 1, i32 2000}
"""


def row_length(kind: Kind) -> int:
    if isinstance(kind, Copy):
        return 2 if kind.words else 3
    return any(kind.is_vector) + len(kind.operands) + len(kind.results) + bool(kind.flags)


def module_text(kinds: Sequence[Kind], lanes: int) -> str:
    """The IR of `run`, which takes samples first..stop through a table of these kinds."""
    w = Writer()
    # Decaying state passes through denormal numbers, which many processors are slow on.
    flush = platform.machine().lower() in ("x86_64", "amd64")
    if flush:
        w.declarations |= {f"declare void @llvm.x86.sse.{x}mxcsr(ptr)" for x in ("st", "ld")}
        saved, mode = w.let("alloca i32"), w.let("alloca i32")
        w.do(f"call void @llvm.x86.sse.stmxcsr(ptr {saved})")
        flushing = w.let(f"or i32 {w.let(f'load i32, ptr {saved}')}, {_FLUSH_DENORMALS}")
        w.do(f"store i32 {flushing}, ptr {mode}")
        w.do(f"call void @llvm.x86.sse.ldmxcsr(ptr {mode})")

    def sample(now: str, buffers: list[str]) -> list[str]:
        _move(w, "%memory", buffers[0], "%input_bytes")
        _dispatch(w, kinds, lanes, now)
        _move(w, buffers[1], w.offset("%memory", "%input_bytes"), "%output_bytes")
        return [w.offset(buffers[0], "%input_bytes"), w.offset(buffers[1], "%output_bytes")]

    w.repeat("%first", "%stop", 1, [("ptr", "%inputs"), ("ptr", "%outputs")], sample)
    if flush:
        w.do(f"call void @llvm.x86.sse.ldmxcsr(ptr {saved})")
    return "\n".join([_SUPPORT, *sorted(w.declarations), _SIGNATURE, *w.lines, "  ret void", "}"])


def _move(w: Writer, target: str, source: str, size: str) -> None:
    w.do(f"call void @llvm.memmove.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")


def _entry(w: Writer, row: str, index: int) -> str:
    word = w.let(f"load i32, ptr {w.offset(row, 4 * index)}")
    return w.let(f"zext i32 {word} to i64")


def _dispatch(w: Writer, kinds: Sequence[Kind], lanes: int, now: str) -> None:
    arrivals = [f"[%table, %{w.block}]"]
    w.do("br label %dispatch")
    w.start("dispatch")
    place = len(w.lines)
    number, count, rows = _entry(w, "%group", 0), _entry(w, "%group", 1), w.offset("%group", 8)
    cases = " ".join(f"i64 {i}, label %kind{i}" for i in range(1, len(kinds) + 1))
    w.do(f"switch i64 {number}, label %done [{cases}]")
    for i, kind in enumerate(kinds, 1):
        w.start(f"kind{i}")
        body = partial(_row, w, kind, lanes, now)
        (after,) = w.repeat("0", count, 1, [("ptr", rows)], body, at_least_once=True)
        arrivals.append(f"[{after}, %{w.block}]")
        w.do("br label %dispatch")
    w.lines.insert(place, f"  %group = phi ptr {', '.join(arrivals)}")
    w.start("done")


def _row(w: Writer, kind: Kind, lanes: int, now: str, _index: str, rows: list[str]) -> list[str]:
    (row,) = rows
    w.lanes = lanes
    if isinstance(kind, Kernel):
        _KernelWriter(w, kind, row, now).write()
    else:
        source, target = (w.offset("%memory", _entry(w, row, i)) for i in range(2))
        if not kind.words:
            _move(w, target, source, _entry(w, row, 2))
        # Word by word, as they were stored: one wide load of fresh narrow stores stalls.
        type = w.wide(f"i{8 * kind.size}")
        for at in range(0, kind.words * kind.size * lanes, max(kind.size * lanes, 1)):
            word = w.let(f"load {type}, ptr {w.offset(source, at)}, align 4")
            w.do(f"store {type} {word}, ptr {w.offset(target, at)}, align 4")
    return [w.offset(row, 4 * row_length(kind))]


class _KernelWriter:
    """Writes the code for one row of a kernel."""

    def __init__(self, w: Writer, kernel: Kernel, row: str, now: str) -> None:
        self.w, self.kernel, self.row, self.now = w, kernel, row, now
        self.runs = w.lanes
        self.loops = any(kernel.is_vector)
        self.length = _entry(w, row, 0) if self.loops else "1"
        count = len(kernel.operands)
        bases = [
            w.offset("%memory", _entry(w, row, self.loops + i))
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

    def _zeros(self) -> list[Register]:
        spans = self.kernel.finish.input_spans if self.kernel.finish else []
        return [self.w.constant(0, container(span)) for span in spans]

    def _loop(
        self, first: str, stop: str, scalars: list[list[Register]], carried: list[Register]
    ) -> list[Register]:
        w, kernel = self.w, self.kernel

        def retyped(texts: list[str]) -> list[Register]:
            return [Register(text, x.type) for text, x in zip(texts, carried, strict=True)]

        def element(index: str, texts: list[str]) -> list[str]:
            held = retyped(texts)
            words = list(held) if kernel.carries else []
            for i in range(kernel.carries, len(scalars)):
                words += scalars[i] or self._load(*self.operands[i], index)
            if kernel.finish:
                pairs = zip(held, w.routine(kernel.routine, words), strict=True)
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
        words: list[Register],
        results: Sequence[tuple[str, Layout]],
        index: str | None = None,
        carried: int = 0,
    ) -> list[Register]:
        """Run `routine`, store its results, count its flags, and return what it carries."""
        made = self.w.routine(routine, words)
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

    def _load(self, base: str, layout: Layout, index: str | None = None) -> list[Register]:
        type = storage(layout)[0]
        return [
            Register(self.w.let(f"load {self.w.wide(type)}, ptr {address}, align 4"), type)
            for address in self._addresses(base, layout, index)
        ]

    def _store(
        self, results: Sequence[tuple[str, Layout]], words: list[Register], index: str | None = None
    ) -> None:
        w, stream = self.w, iter(words)
        for base, layout in results:
            for address in self._addresses(base, layout, index):
                word = w.convert(next(stream), storage(layout)[0])
                w.do(f"store {w.typed(word)}, ptr {address}, align 4")

    def _count(self, number: int, raised: Register) -> None:
        w = self.w
        bits = w.let(f"bitcast {w.typed(w.convert(raised, 'i1'))} to i{w.lanes}")
        rare, after = w.fresh("raised"), w.fresh("after")
        any_raised = w.let(f"icmp ne i{w.lanes} {bits}, 0")
        w.do(f"br i1 {any_raised}, label %{rare}, label %{after}, !prof !0")
        w.start(rare)
        place = w.let(f"add i64 {_entry(w, self.row, row_length(self.kernel) - 1)}, {number}")
        counter = w.offset("%counters", w.let(f"mul i64 {place}, {COUNTER_BYTES * self.runs}"))
        mask = w.let(f"zext i{w.lanes} {bits} to i32")
        stride = COUNTER_BYTES if self.runs > 1 else 0
        w.do(f"call void @count(ptr {counter}, i32 {mask}, i64 {stride}, i64 {self.now})")
        w.do(f"br label %{after}")
        w.start(after)

    def _spread(self, x: Register) -> Register:
        w, wide = self.w, self.w.wide(x.type)
        one = w.let(f"insertelement {wide} poison, {x.type} {x.text}, i32 0")
        order = f"{w.wide('i32')} zeroinitializer"
        return Register(w.let(f"shufflevector {wide} {one}, {wide} poison, {order}"), x.type)

    def _add_lanes(self, x: Register) -> Register:
        w = self.w
        suffix = {"double": "f64", "float": "f32"}.get(x.type)
        name = f"@llvm.vector.reduce.{'f' if suffix else ''}add.v{w.lanes}{suffix or x.type}"
        start = f"{x.type}, " if suffix else ""
        w.declarations.add(f"declare {x.type} {name}({start}{w.wide(x.type)})")
        call = f"reassoc {x.type} {name}({x.type} -0.0, " if suffix else f"{x.type} {name}("
        return Register(w.let(f"call {call}{w.typed(x)})"), x.type)
