"""The machine code that follows a table, as LLVM text: a loop for each action, and a switch.

For each sample it copies the inputs in, runs the table's groups in turn, and copies the outputs
out.
"""

from __future__ import annotations

import platform
from collections.abc import Sequence
from functools import partial

from rlsflow.hwmodels.lowering.kernels import Kernel
from rlsflow.scheduler.engines.native import rows
from rlsflow.scheduler.engines.native.rows import PACKED_ROWS, Action, entry, move
from rlsflow.scheduler.engines.native.writer import Writer

_FLUSH_DENORMALS = 0x8040  # x86's flush-to-zero and denormals-are-zero bits
_SIGNATURE = (
    "define void @run(ptr %memory, ptr noalias %table, ptr %inputs, i64 %input_bytes, "
    "ptr %outputs, i64 %output_bytes, ptr %counters, i64 %first, i64 %stop) nounwind {"
)
# @count adds 1 to the counter of each lane whose bit is set in `raised`, and notes the sample `now`
# if that is its first. !0 tells LLVM that a branch to it is rare.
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


def module_text(actions: Sequence[Action], lanes: int) -> str:
    """The function `run`, which takes samples first..stop through a table of these actions."""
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
        move(w, "%memory", buffers[0], "%input_bytes")
        _dispatch(w, actions, lanes, now)
        move(w, buffers[1], w.offset("%memory", "%input_bytes"), "%output_bytes")
        return [w.offset(buffers[0], "%input_bytes"), w.offset(buffers[1], "%output_bytes")]

    w.repeat("%first", "%stop", 1, [("ptr", "%inputs"), ("ptr", "%outputs")], sample)
    if flush:
        w.do(f"call void @llvm.x86.sse.ldmxcsr(ptr {saved})")
    return "\n".join([_SUPPORT, *sorted(w.declarations), _SIGNATURE, *w.lines, "  ret void", "}"])


def _dispatch(w: Writer, actions: Sequence[Action], lanes: int, now: str) -> None:
    """Read a group's number, jump to that action's loop over rows, and come back for the next."""
    arrivals = [f"[%table, %{w.block}]"]
    w.do("br label %dispatch")
    w.start("dispatch")
    place = len(w.lines)
    number, count, top = entry(w, "%group", 0), entry(w, "%group", 1), w.offset("%group", 8)
    cases = " ".join(f"i64 {i}, label %kind{i}" for i in range(1, len(actions) + 1))
    w.do(f"switch i64 {number}, label %done [{cases}]")
    for i, action in enumerate(actions, 1):
        w.start(f"kind{i}")
        first, after = "0", top
        if lanes == 1 and isinstance(action, Kernel) and rows.is_worth_packing(action):
            first = w.let(f"and i64 {count}, {-PACKED_ROWS}")
            (after,) = w.repeat(
                "0", first, PACKED_ROWS, [("ptr", top)], partial(rows.write_rows, w, action)
            )
        body = partial(rows.write_row, w, action, lanes, now)
        (after,) = w.repeat(first, count, 1, [("ptr", after)], body, at_least_once=first == "0")
        arrivals.append(f"[{after}, %{w.block}]")
        w.do("br label %dispatch")
    w.lines.insert(place, f"  %group = phi ptr {', '.join(arrivals)}")
    w.start("done")
