"""What the two fast filters share: their parameters, and the parts of a rescue."""

from __future__ import annotations

from dataclasses import field

from rlsflow.blocks.adaptive import WeightedFilter, WeightUpdate, checked_memory, pass_on
from rlsflow.blocks.direct.qr import QrRls
from rlsflow.blocks.fast.backup import Backup
from rlsflow.blocks.fast.time_update import TimeUpdate
from rlsflow.blocks.lattice.modular import MultichannelLattice
from rlsflow.blocks.orthonormal.basis import OrthonormalBasis
from rlsflow.graphs import (
    Audit,
    Block,
    Bool,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Signal,
    State,
    Wire,
    floored,
)
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import positive
from rlsflow.graphs.notices import warn
from rlsflow.graphs.signals import SignalLike
from rlsflow.graphs.types import widest

DRIFT = 1e-6
"""The numerical error, measured as `tolerance` is, from which a filter counts as inexact."""


class WeightedEnergy(Block):
    """E = λ E + |x|², and the `share` of it that a rescue restarts with as μ."""

    forgetting: float = 0.99
    initial: float = 0.01
    share: float = 1.0

    x = Input(Number)
    energy = Output(Real)
    mu = Output(Real)

    def build(self, io: Ports) -> None:
        energy = State(Real, self.initial, name="E")
        io.energy = energy.next = self.forgetting * energy + io.x.abs2()
        io.mu = floored(self.share * io.energy)


class FastFilter(WeightedFilter):
    """One channel, on `poles` or on one order of FIR taps. `delta` is the paper's μ.

    As published (`stabilise=False`) both filters diverge for λ < 1. A rescue skips one update,
    keeps the weights, and restarts the predictors with μ = `restart_share` times the input's
    weighted energy; `rescued` flags it. `tolerance` is the numerical error that calls for one.

    `inexact` flags a rescue, or a numerical error on the way to one. From then on a `backup` NLMS
    stands in whenever it does better, and a floating-point run is checked against an exact filter.
    """

    forgetting: float = 0.99
    delta: float = 0.01
    stabilise: bool = field(default=True, kw_only=True)
    tolerance: float = field(default=0.01, kw_only=True)
    restart_share: float = field(default=0.1, kw_only=True)
    backup: bool = field(default=True, kw_only=True, metadata={"absent": False})

    rescued = Output(Bool, optional=True)
    inexact = Output(Bool, optional=True)

    _within_3_db = Audit(
        "prior_error",
        when="inexact",
        reference=lambda self: self._exact_filter(),
        settling=lambda self: 4 * self.size,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.forgetting, self.delta = checked_memory(self.forgetting, self.delta)
        self.tolerance = positive(self.tolerance, "tolerance")
        self.restart_share = positive(self.restart_share, "restart_share")
        if self.channels > 1:
            raise ParameterError(
                f"{type(self).__name__} takes one channel, not {self.channels}; "
                "for several, use a lattice or QrRls"
            )

    @property
    def _poles(self) -> tuple[complex, ...]:
        return tuple(self.poles) or (0.0,) * self.size

    def _exact_filter(self) -> Block | None:
        if not self.stabilise:  # as published, it reports its own divergence
            return None
        if any(self.poles):
            return QrRls((), self.forgetting, self.delta, poles=self.poles)
        return MultichannelLattice((self.size,), self.forgetting, self.delta)

    def _warn_of_short_memory(self) -> None:
        if (1 - self.forgetting) * self.size > 1 + 1e-9:
            exact = "QrRls" if any(self.poles) else "MultichannelLattice"
            warn(
                f"{type(self).__name__} has a memory of {1 / (1 - self.forgetting):.4g} samples, "
                f"shorter than its length of {self.size}, so it will not stay near least squares; "
                f"raise forgetting to {1 - 0.5 / self.size:.7g} or more, or use {exact}"
            )

    def _filter(self, io: Ports, h: Signal, gain: Signal, step: Signal, conversion: Signal) -> None:
        """Drive the errors, the prediction and the weights, given the gain."""
        self._warn_of_short_memory()
        update = WeightUpdate(name="weight_update")
        if not (self.stabilise and self.backup):
            pass_on(io, update(h, io.d, gain, step, conversion), "weights")
            return
        replace = Wire(Bool, name="replace")
        replacement = Wire(widest(io.number, h.type)[len(h)], name="replacement")
        fast = update(h, io.d, gain, step, conversion, replace, replacement)
        results = fast.prior_error, fast.posterior_error, fast.prediction, fast.weights
        backup = Backup(self.forgetting, self.delta, name="backup")(h, io.d, io.inexact, *results)
        replace.drive(backup.replace)
        replacement.drive(backup.replacement)
        pass_on(io, backup, "weights")

    def _bases(self, u: Signal, restart: SignalLike) -> tuple[Ports, Ports]:
        """The basis for the error, and that for the gain.

        A restart assumes no earlier input, so the gain needs a copy that can be cleared.
        """
        basis = OrthonormalBasis(self._poles, name="basis")(u)
        if not self.stabilise:
            return basis, basis
        return basis, OrthonormalBasis(self._poles, name="gain_basis")(u, restart)

    def _level(self, u: Signal) -> Ports:
        return WeightedEnergy(self.forgetting, self.delta, self.restart_share, name="level")(u)

    def _time_update(self, k: Signal) -> Signal:
        return TimeUpdate(self.poles, name="time_update")(k).y if any(self.poles) else k
