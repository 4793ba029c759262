"""Cells in rows: the stage, the lattice block, the ladder section and the channel merge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from rlsflow.blocks.lattice.cells import ChainOneCell, LadderCell, LatticeCell
from rlsflow.graphs import Block, Input, Number, Output, Ports, Real, Rotation, Signal
from rlsflow.graphs.errors import GraphError, ParameterError
from rlsflow.graphs.limits import whole


def check_square(energies: Sequence[Sequence[float]]) -> None:
    if any(len(row) != len(energies) for row in energies):
        raise ParameterError("backward_energies must be square: K stages of K cells")


def _inputs(io: Ports) -> dict[str, Signal]:
    """Those of a block's inputs that are connected, which it hands on to its parts."""
    return {x: signal for x in io._block.input_ports if (signal := getattr(io, x)) is not None}


class Chains(Block):
    """The base of all that carries the forward and backward errors of K chains."""

    backward_energies: Sequence[Any]
    forward_energy: float = 0.01
    forgetting: float = 0.99

    f = Input(lambda self: Number[len(self.backward_energies)])
    b = Input(lambda self: Number[len(self.backward_energies)])
    f_out = Output(Number[...])
    b_out = Output(Number[...])


class Stage(Chains):
    """The wiring of a stage, whatever its cells: cell i takes f[i] and b[i - 1]."""

    backward_energies: Sequence[float]

    _with_b: ClassVar[tuple[str, ...]] = ()  # further vectors, which are wired as b is
    _for_ladder: ClassVar[tuple[str, ...]]  # the first cell's outputs, which the stage shows

    def _cell(self, is_first: bool, energy: float, name: str) -> Block:
        raise NotImplementedError

    def build(self, io: Ports) -> None:
        inputs, cells = _inputs(io), []
        for i, energy in enumerate(self.backward_energies):
            places = {"f": i} | dict.fromkeys(("b", *self._with_b), i - 1)
            own = {name: x[places[name]] if name in places else x for name, x in inputs.items()}
            cells.append(self._cell(i == 0, energy, f"cell{i + 1}")(**own))
        for port in (f"{x}_out" for x in ("f", "b", *self._with_b)):
            setattr(io, port, [getattr(cell, port) for cell in cells])
        for port in self._for_ladder:
            setattr(io, port, getattr(cells[0], port))


class StageSequence(Chains):
    """The wiring of a lattice block, whatever its cells: each stage feeds the next."""

    backward_energies: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        check_square(self.backward_energies)

    def _stages(self, io: Ports, kind: type[Stage]) -> list[Ports]:
        passed, stages = dict[str, Signal](), []
        for number, row in enumerate(self.backward_energies, 1):
            stage = kind(row, self.forward_energy, self.forgetting, name=f"stage{number}")
            stages.append(stage(**_inputs(io) | passed))
            passed = {x: getattr(stages[-1], f"{x}_out") for x in ("f", "b", *kind._with_b)}
        for name, signal in passed.items():
            setattr(io, f"{name}_out", signal)
        return stages


class Ladder(Block):
    """The wiring of a ladder section, whatever its cells: each error passes all stages in turn."""

    forgetting: float = 0.99

    def _rungs(
        self, io: Ports, stages: int, cell: Callable[..., Ports], with_last: Sequence[str]
    ) -> None:
        """`cell(stage, name, e)` adds a cell. The ports `with_last` go with the last error."""
        errors, passed, stored = list(io.e), {x: getattr(io, x) for x in with_last}, []
        for stage in range(stages):
            for row, e in enumerate(errors, 1):
                more = passed if row == len(errors) else {}
                ports = cell(stage, f"cell{stage + 1}_{row}", e, **more)
                errors[row - 1] = ports.e_out
            passed = {x: getattr(ports, f"{x}_out") for x in passed}
            stored.append(ports.stored)
        for name, signal in {"e": errors, **passed}.items():
            setattr(io, f"{name}_out", signal)
        io.stored = stored


class LatticeStage(Stage):
    """K lattice cells side by side, one for each chain (a channel that has joined the lattice).

    Cell i takes f[i] and b[i - 1], so the first takes the last b. The first is a `ChainOneCell`,
    and the others are each a `LatticeCell`. They are named `cell1`, `cell2` and so on.

    Args:
        backward_energies: The starting energy of each cell's b, in signal power, each above 0.
            Their number is K.
        forward_energy: The starting energy of every cell's f, in signal power, above 0.
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].

    Inputs:
        f: The forward errors, a real or complex vector of K values.
        b: The backward errors, a real or complex vector of K values.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        f_out: Each cell's `f_out`, K values.
        b_out: Each cell's `b_out`, K values.
        rotation: The first cell's Rotation, that of the last b, for the ladder.
        energy: The root of that b's energy after this sample, a real scalar. Optional.
    """

    fade = Input(Real, optional=True)
    rotation = Output(Rotation)
    energy = Output(Real, optional=True)

    _for_ladder = ("rotation", "energy")

    def _cell(self, is_first: bool, energy: float, name: str) -> Block:
        kind = ChainOneCell if is_first else LatticeCell
        return kind(self.forgetting, self.forward_energy, energy, name=name)


class LatticeBlock(StageSequence):
    """K stages of K cells: one more tap for each of K channels.

    Each `LatticeStage` feeds the next, and gives the ladder one rotation. They are named `stage1`,
    `stage2` and so on.

    Args:
        backward_energies: The starting energies of b, in signal power, each above 0: K rows, one
            for each stage, of K values, one for each cell.
        forward_energy: The starting energy of every cell's f, in signal power, above 0.
        forgetting: λ, the factor by which the past fades each sample, in (0, 1].

    Inputs:
        f: The forward errors, a real or complex vector of K values. In the first block of a filter
            they are the channels themselves.
        b: The backward errors, K values. In the first block they are the channels too.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        f_out: The forward errors for the next block, K values.
        b_out: The backward errors for the next block, K values.
        rotations: A vector of K Rotations, one from each stage, for a `LadderSection`.
        energies: The root of the energy behind each rotation, K real values. Optional.

    Examples:
        A filter of two channels with one tap each:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> x = g.input("u", rf.Real[2])
        >>> block = rf.blocks.LatticeBlock([[0.01, 0.01], [0.01, 0.01]])(f=x, b=x)
        >>> ladder = rf.blocks.LadderSection()(g.input("d", rf.Real), block.rotations)
        >>> _ = g.output("e", rf.blocks.ErrorScaling()(ladder.e_out[0], ladder.g_out).prior_error)
        >>> u = np.random.default_rng(0).standard_normal((500, 2))
        >>> bool(abs(rf.simulate(g, {"u": u, "d": u @ [1, 0.5]})["e"][-1]) < 1e-3)
        True
    """

    fade = Input(Real, optional=True)
    rotations = Output(Rotation[...])
    energies = Output(Real[...], optional=True)

    def build(self, io: Ports) -> None:
        stages = self._stages(io, LatticeStage)
        io.rotations = [stage.rotation for stage in stages]
        io.energies = [stage.energy for stage in stages]


class LadderSection(Ladder):
    """A `LadderCell` for each rotation of a lattice block or a triangle, and each error in e.

    Every error passes through all the rotations in turn. `g`, `e0` and `stored` go with the last
    error. The cell of rotation 2 and error 1 is named `cell2_1`.

    Args:
        forgetting: λ, in (0, 1]. It should be that of the block that makes the rotations.

    Inputs:
        e: The errors, a real or complex vector of any length, or a scalar for one. In a lattice it
            holds the channels that have not merged yet, and then the error of d.
        rotations: A vector of any number K of Rotations.
        g: The product of the cosines so far, a real scalar. It may be left open, for 1.
        e0: What the last error would be if this sample's d were 0, a scalar. It may be left open,
            for 0.
        energies: The root of the energy behind each rotation: K real values, or a scalar for all.
            Only the cells' `k` need it. It may be left open, for 1.
        fade: √λ at this sample, a real scalar, in place of the root of `forgetting`. Optional.

    Outputs:
        e_out: The rotated errors, a vector as long as `e`.
        g_out: `g` times the K cosines, a real scalar.
        e0_out: The rotated `e0`, a scalar. Optional.
        stored: The last error's K cross terms before this sample. After a `Triangle` they are the
            `target` of `BackSubstitution`. Optional.

    Examples:
        One triangle serves two desired signals, and leaves nothing of either:

        >>> import numpy as np
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> triangle = rf.blocks.Triangle([0.01, 0.01])(g.input("u", rf.Real[2]))
        >>> ladder = rf.blocks.LadderSection()(g.input("d", rf.Real[2]), triangle.rotations)
        >>> _ = g.output("e", ladder.e_out)
        >>> u = np.random.default_rng(0).standard_normal((500, 2))
        >>> abs(rf.simulate(g, {"u": u, "d": u @ [[1, 2], [3, 4]]})["e"][-1]).round(3).tolist()
        [0.0, 0.0]
    """

    e = Input(Number[...])
    rotations = Input(Rotation[...])
    g = Input(Real, default=1.0)
    e0 = Input(Number, default=0.0)
    energies = Input(default=1.0)
    fade = Input(Real, optional=True)
    e_out = Output(Number[...])
    g_out = Output(Real)
    e0_out = Output(Number, optional=True)
    stored = Output(Number[...], optional=True)

    def build(self, io: Ports) -> None:
        rotations = list(io.rotations)
        energies = list(io.energies) if io.energies.type.length else [io.energies] * len(rotations)

        def cell(stage: int, name: str, e: Signal, **more: Signal) -> Ports:
            rung = LadderCell(self.forgetting, name=name)
            return rung(e, rotations[stage], energy=energies[stage], **more, fade=io.fade)

        self._rungs(io, len(rotations), cell, ("g", "e0"))


class ChannelMerge(Block):
    """Moves the first `count` ladder errors into the lattice, each as a new chain with f = b.

    It is wiring alone, and stands before each block at which shorter channels join.

    Args:
        count: The number of values to move: at least 1, and fewer than `e` has, so that the error
            of d stays. Where errors are pairs, as in `ErrorFeedbackLattice`, it is 2 a channel.

    Inputs:
        f: The lattice's forward errors, a real or complex vector of any length.
        b: Its backward errors, a real or complex vector.
        e: The ladder's errors, a vector: the channels that have not merged yet, and then d's.

    Outputs:
        f_out: `f`, then the moved errors: a vector that is `count` longer.
        b_out: `b`, then the moved errors: a vector that is `count` longer.
        e_out: The rest of `e`: a vector that is `count` shorter.

    Examples:
        >>> import rlsflow as rf
        >>> run = rf.simulate(rf.blocks.ChannelMerge(), {"f": [[1]], "b": [[2]], "e": [[3, 4]]})
        >>> [run[port][0].tolist() for port in ("f_out", "b_out", "e_out")]
        [[1.0, 3.0], [2.0, 3.0], [4.0]]
    """

    count: int = 1

    f = Input(Number[...])
    b = Input(Number[...])
    e = Input(Number[...])
    f_out = Output(Number[...])
    b_out = Output(Number[...])
    e_out = Output(Number[...])

    def build(self, io: Ports) -> None:
        errors = list(io.e)
        if whole(self.count, "count") >= len(errors):
            raise GraphError(f"merging {self.count} of {len(errors)} errors leaves none for d")
        io.f_out = [*io.f, *errors[: self.count]]
        io.b_out = [*io.b, *errors[: self.count]]
        io.e_out = errors[self.count :]
