"""The machine code that follows a table, as LLVM text: a loop for each action, and a switch.

It goes through the table once for each sample. With lags, it goes on until the rows that lag most
have had the last sample, and each time runs only the rows whose sample is one of this call's.
A small program has neither loops over rows nor a switch: its few rows are written out in full.
With several rates, it skips the rows whose rate has no sample in a round.
"""

from __future__ import annotations

import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import groupby
from typing import NamedTuple

from rlsflow.scheduler.engines.native.access import (
    Argument,
    Clock,
    Moment,
    RowAccess,
    argument,
    entry,
)
from rlsflow.scheduler.engines.native.actions import SLIDING, Action
from rlsflow.scheduler.engines.native.loops import LoopWriter
from rlsflow.scheduler.engines.native.memory import SLACK, WORD_BYTES
from rlsflow.scheduler.engines.native.packs import PackWriter
from rlsflow.scheduler.engines.native.rounds import Rounds
from rlsflow.scheduler.engines.native.straight import write_straight
from rlsflow.scheduler.engines.native.tiles import TileWriter
from rlsflow.scheduler.engines.native.writer import Writer

_FLUSH_DENORMALS = 0x8040  # x86's flush-to-zero and denormals-are-zero bits
# @count adds 1 to a counter for each lane whose bit is set in `raised`, and notes the sample if
# that is its first. The lanes are runs, elements of one row, or rows that lie `row_bytes` apart.
# !0 tells LLVM that a branch is rare.
_SUPPORT = """
declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)
declare i32 @llvm.cttz.i32(i32, i1)
define internal void @count(
    ptr %context, ptr %entries, i64 %row_bytes, i32 %raised, i64 %number, i64 %now
) cold noinline {{
entry:
  %status_at = getelementptr i64, ptr %context, i64 {status}
  store i64 1, ptr %status_at
  %counters_at = getelementptr i64, ptr %context, i64 {counters}
  %counters = load ptr, ptr %counters_at
  %start_at = getelementptr i64, ptr %context, i64 {first}
  %start = load i64, ptr %start_at
  %newest = add i64 %start, %now
  br label %next
next:
  %left = phi i32 [%raised, %entry], [%rest, %next]
  %bit = call i32 @llvm.cttz.i32(i32 %left, i1 true)
  %lane = zext i32 %bit to i64
  %offset = mul i64 %lane, %row_bytes
  %place_at = getelementptr i8, ptr %entries, i64 %offset
  %lag_at = getelementptr i8, ptr %place_at, i64 4
  %place32 = load i32, ptr %place_at
  %lag32 = load i32, ptr %lag_at
  %place = zext i32 %place32 to i64
  %lag = zext i32 %lag32 to i64
  %counter = add i64 %place, %number
  %run = urem i64 %lane, {runs}
  %times_at = getelementptr [{runs} x [2 x i64]], ptr %counters, i64 %counter, i64 %run
  %first_at = getelementptr i8, ptr %times_at, i64 8
  %times = load i64, ptr %times_at
  %first = load i64, ptr %first_at
  %sample = sub i64 %newest, %lag
  %is_first = icmp eq i64 %times, 0
  %when = select i1 %is_first, i64 %sample, i64 %first
  %more = add i64 %times, 1
  store i64 %more, ptr %times_at
  store i64 %when, ptr %first_at
  %below = sub i32 %left, 1
  %rest = and i32 %left, %below
  %done = icmp eq i32 %rest, 0
  br i1 %done, label %end, label %next
end:
  ret void
}}
!0 = !{{!"branch_weights", i32 1, i32 2000}}
"""


class Recipe(NamedTuple):
    """All that the machine code depends on."""

    actions: tuple[Action, ...]
    lanes: int
    is_skewed: bool
    rows: tuple[tuple[Action, int, tuple[int, ...]], ...]
    """To write a table out in full: each row's action, its place there, and its entries."""
    areas: tuple[tuple[int, int], ...]
    """The word size and the stride of each sliding area."""
    window: int
    """With several rates, the ticks in a round; otherwise 0."""


def module_text(recipe: Recipe, masks_are_quick: bool = True) -> str:
    """The function `run`, which takes some samples through a table."""
    w, (actions, lanes, is_skewed, rows, *_) = Writer(masks_are_quick), recipe
    w.do("%samples = zext i32 %count to i64")
    for name in ("memory", "table", "ports"):
        w.do(f"%{name} = load ptr, ptr {argument(w, Argument[name.upper()])}")
    w.do(f"store i64 0, ptr {argument(w, Argument.STATUS)}")
    lags = _given(w, Argument.LAGS) if is_skewed else "1"
    stop = w.let(f"add i64 %samples, {lags if is_skewed else 0}")
    sliding = {
        (WORD_BYTES[x.type], x.stride) for y in actions for x in y.spots if x.space == SLIDING
    }
    areas = [(i, *x) for i, x in enumerate(recipe.areas) if x in sliding]
    strides = sorted({x.stride for x in actions} | {x for _, x in sliding})

    def written_out(moment: Moment) -> None:
        for stride, alike in groupby(rows, lambda x: x[0].stride):
            if stride in moment.clocks:
                with _if_due(w, moment.clocks[stride]):
                    for action, at, entries in alike:
                        row = w.offset("%table", 4 * at)
                        _write_row(RowAccess(w, action, row, moment, entries))

    def one_round(clocks: Mapping[int, Clock]) -> None:
        written_out(moment := Moment(lanes, clocks, not recipe.window))
        if not rows:
            due = _due(w, clocks[1].now, lags, stop) if is_skewed else None
            _dispatch(w, actions, moment, lags, due)
        for area, word, stride in areas:
            with _if_due(w, clocks[stride]):
                _move_back(w, area, word * lanes, clocks[stride])

    def at_one_rate(now: str, _: list[str]) -> list[str]:
        one_round({1: Clock(now, w.let(f"urem i64 {now}, {SLACK}"), now, "%samples")})
        return []

    with _denormals_flushed(w):
        backup = w.let(f"load ptr, ptr {argument(w, Argument.BACKUP)}")
        with w.only_if(w.let(f"icmp ne ptr {backup}, null")):
            _move(w, backup, "%memory", _given(w, Argument.KEPT))
            w.do(f"store i64 1, ptr {argument(w, Argument.SAVED)}")
        if not recipe.window:
            w.repeat("-1" if is_skewed else "0", stop, 1, [], at_one_rate)
        else:
            only_copies = rows and not any(x.kernels for x in actions if x.stride == 1)
            between = (lambda x: written_out(Moment(lanes, {1: x}, False))) if only_copies else None
            Rounds(w, strides, recipe.window).write(one_round, between)
    w.do(f"ret i32 {w.let(f'trunc i64 {_given(w, Argument.STATUS)} to i32')}")
    support = _SUPPORT.format(runs=lanes, **{x.name.lower(): x.value for x in Argument})
    head = "define i32 @run(ptr %context, i32 %count) nounwind {"
    return "\n".join([support, *sorted(w.declarations), head, *w.lines, "}"])


def _given(w: Writer, number: int) -> str:
    return w.let(f"load i64, ptr {argument(w, number)}")


def _move(w: Writer, target: str, source: str, size: str) -> None:
    w.do(f"call void @llvm.memmove.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")


@contextmanager
def _denormals_flushed(w: Writer) -> Iterator[None]:
    """Decaying state passes through denormal numbers, which many processors are slow on."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        yield
        return
    w.declarations |= {f"declare void @llvm.x86.sse.{x}mxcsr(ptr)" for x in ("st", "ld")}
    saved, mode = w.let("alloca i32"), w.let("alloca i32")
    w.do(f"call void @llvm.x86.sse.stmxcsr(ptr {saved})")
    flushing = w.let(f"or i32 {w.let(f'load i32, ptr {saved}')}, {_FLUSH_DENORMALS}")
    w.do(f"store i32 {flushing}, ptr {mode}")
    w.do(f"call void @llvm.x86.sse.ldmxcsr(ptr {mode})")
    yield
    w.do(f"call void @llvm.x86.sse.ldmxcsr(ptr {saved})")


def _move_back(w: Writer, area: int, step: int, clock: Clock) -> None:
    """Bring a sliding area home when its room is used up, and after the last sample."""
    slid, done = w.let(f"add i64 {clock.slid}, 1"), w.let(f"add i64 {clock.now}, 1")
    ends = w.let(f"icmp eq i64 {slid}, {SLACK}"), w.let(f"icmp eq i64 {done}, {clock.samples}")
    with w.only_if(w.let(f"or i1 {ends[0]}, {ends[1]}"), is_rare=True):
        start, size = (_given(w, Argument.AREAS + 2 * area + i) for i in range(2))
        home = w.offset("%memory", start)
        _move(w, home, w.offset(home, w.let(f"mul i64 {slid}, {-step}")), size)


def _if_due(w: Writer, clock: Clock) -> AbstractContextManager[None]:
    return nullcontext() if clock.is_due == "true" else w.only_if(clock.is_due)


class _Due(NamedTuple):
    """The list of groups to run now, and in it the rows whose lags are in least..past."""

    groups: str
    least: str
    past: str


def _due(w: Writer, now: str, lags: str, stop: str) -> _Due:
    """Round -1 runs the list for before, and the last round that for after."""

    def chosen(condition: str, a: str, b: str, type: str = "i64") -> str:
        return w.let(f"select i1 {w.let(f'icmp {condition}')}, {type} {a}, {type} {b}")

    begun = w.let(f"add i64 {now}, 1")
    ended = w.let(f"sub i64 {begun}, %samples")
    due = _Due(
        "%table",
        chosen(f"sgt i64 {ended}, 0", ended, "0"),
        w.least(begun, lags),
    )
    for number, when in ((Argument.BEFORE, "0"), (Argument.AFTER, stop)):
        groups, is_now = w.let(f"load ptr, ptr {argument(w, number)}"), f"eq i64 {begun}, {when}"
        due = _Due(
            chosen(is_now, groups, due.groups, "ptr"),
            chosen(is_now, "0", due.least),
            chosen(is_now, "1", due.past),
        )
    return due


def _dispatch(
    w: Writer, actions: Sequence[Action], moment: Moment, lags: str, due: _Due | None
) -> None:
    """Read a group's number, jump to that action's loop over rows, and come back for the next."""
    head = w.let(f"mul i64 {w.let(f'add i64 {lags}, 2')}, 4")
    arrivals = [f"[{due.groups if due else '%table'}, %{w.block}]"]
    w.do("br label %dispatch")
    w.start("dispatch")
    place = len(w.lines)
    count, top = entry(w, "%group", 1), w.offset("%group", head)
    first, stop = "0", count
    if due:
        bounds = (w.offset("%group", w.let(f"mul i64 {x}, 4")) for x in (due.past, due.least))
        first, stop = (entry(w, x, 1) for x in bounds)
    cases = " ".join(f"i64 {i}, label %kind{i}" for i in range(1, len(actions) + 1))
    w.do(f"switch i64 {entry(w, '%group', 0)}, label %done [{cases}]")
    for i, action in enumerate(actions, 1):
        w.start(f"kind{i}")
        start = w.offset(top, w.let(f"mul i64 {first}, {4 * action.row_length}"))
        with _if_due(w, moment.clocks[action.stride]):
            each = partial(_rows, w, action, moment, stop)
            w.repeat(first, stop, action.pack, [("ptr", start)], each)
        listed = w.let(f"add i64 {count}, {action.pack - 1}")
        after = w.offset(top, w.let(f"mul i64 {listed}, {4 * action.row_length}"))
        arrivals.append(f"[{after}, %{w.block}]")
        w.do("br label %dispatch")
    w.lines.insert(place, f"  %group = phi ptr {', '.join(arrivals)}")
    w.start("done")


def _rows(
    w: Writer, action: Action, moment: Moment, stop: str, index: str, rows: list[str]
) -> list[str]:
    """The code for one row, or one pack of rows. It returns the address of the next."""
    access = RowAccess(w, action, rows[0], moment)
    if action.pack > 1:
        PackWriter(access, w.let(f"sub i64 {stop}, {index}")).write()
    else:
        _write_row(access)
    return [w.offset(rows[0], 4 * action.row_length * action.pack)]


def _write_row(access: RowAccess) -> None:
    with access.w.in_lanes(access.moment.runs):
        if access.action.loops:
            LoopWriter(access).write()
        elif access.action.is_tiled:
            TileWriter(access).write()
        else:
            write_straight(access)
