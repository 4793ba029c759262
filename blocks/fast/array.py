"""The extended fast array filter: the gain from circular and hyperbolic rotations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import field

from rlsflow.blocks.fast.common import DRIFT, FastFilter
from rlsflow.blocks.fast.start import array_start
from rlsflow.graphs import (
    Block,
    Bool,
    Input,
    Number,
    Output,
    Ports,
    Real,
    State,
    Wire,
    checked,
    concat,
    dot,
    floored,
    givens,
    hyperbolic_givens,
    rotate,
    select,
    sqrt,
)
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.signals import SignalLike


class ArrayColumn(Block):
    """Holds one column of L, and rotates t = row · L into r, and the column into `k`.

    `start` is the column for μ = 1. A restart takes it times `scale`, which is 1 / √μ.
    """

    start: Sequence[complex]
    hyperbolic: bool = False
    forgetting: float = 0.99
    delta: float = 0.01

    row = Input(lambda self: Number[len(self.start)])
    k = Input(lambda self: Number[len(self.start)])
    r = Input(Real)
    restart = Input(Bool, default=False)
    scale = Input(Real, default=1.0)
    k_out = Output(Number[...])
    r_out = Output(Real)
    failed = Output(Bool, optional=True)

    def build(self, io: Ports) -> None:
        growth = 1 / math.sqrt(self.forgetting)
        start = [growth * x for x in self.start]
        column = State(io.number[len(start)], [x / math.sqrt(self.delta) for x in start], name="L")
        t = dot(io.row, column)
        if self.hyperbolic:
            io.r_out, rotation, io.failed = hyperbolic_givens(io.r, t)
        else:
            (io.r_out, rotation), io.failed = givens(io.r, t), False
        io.k_out, rotated = rotate(io.k, column, rotation)
        column.next = select(io.restart, io.scale * start, growth * rotated)


class ArrayGain(Block):
    """Reads the gain, and the step 1 / r, off the rotated column.

    Its last value is 0 in exact arithmetic. If that, squared and times the input's `energy`, is
    past `tolerance`, or a rotation `failed`, it asks for a restart; without `rescue` it reports it.
    `inexact` flags a restart, and far smaller values too.
    """

    tolerance: float = 0.01
    rescue: bool = True

    k = Input(Number[...])
    r = Input(Real)
    failed = Input(Bool)
    energy = Input(Real)
    gain = Output(Number[...])
    r_out = Output(Real)
    step = Output(Real)
    conversion = Output(Real)
    restart = Output(Bool)
    inexact = Output(Bool, optional=True)

    def build(self, io: Ports) -> None:
        r, error = io.r, io.k[-1].abs2() * io.energy
        is_sound = ~io.failed & (error <= self.tolerance)
        if self.rescue:
            io.restart = ~is_sound
            io.inexact = io.restart | (error > DRIFT)
        else:
            io.restart = io.inexact = False
            r = checked(r, is_sound, "loses its conversion factor")
        io.gain, io.r_out = select(io.restart, 0, io.k[:-1]), select(io.restart, 1, r)
        io.step = 1 / floored(io.r_out)
        io.conversion = io.step * io.step


class FastArray(FastFilter):
    """Rank 2 starts as the FTF does; rank 3 takes any poles, for one more column."""

    rank: int = field(default=2, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank not in (2, 3):
            raise ParameterError(f"rank must be 2 or 3, not {self.rank!r}")
        array_start(self._poles, self.forgetting, self.rank)

    def build(self, io: Ports) -> None:
        u, memory = io.u[0], (self.forgetting, self.delta)
        restart = Wire(Bool, name="restart")
        basis, own = self._bases(u, restart)
        level = self._level(u)
        rescue = (restart, (1 / floored(sqrt(level.mu))).named("scale")) if self.stabilise else ()
        last_gain, last_r = State(own.h.type, name="last_gain"), State(Real, 1, name="last_r")

        row = concat(own.h, own.past[-1]).named("row")
        k = self._time_update(concat(0, last_gain).named("k"))
        r: SignalLike = last_r
        starts = array_start(self._poles, self.forgetting, self.rank)
        for number, start in enumerate(starts, 1):
            is_last = number == len(starts)
            name = "hyperbolic" if is_last else f"circular{number}"
            column = ArrayColumn(tuple(start.tolist()), is_last, *memory, name=name)(
                row, k, r, *rescue
            )
            k, r = column.k_out, column.r_out
        gain = ArrayGain(self.tolerance, self.stabilise, name="gain")
        found = gain(k, r, column.failed, level.energy)

        last_gain.next, last_r.next = found.gain, found.r_out
        io.rescued, io.inexact = restart.drive(found.restart), found.inexact
        self._filter(io, basis.h, found.gain, found.step, found.conversion)
