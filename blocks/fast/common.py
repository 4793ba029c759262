"""What the two fast filters share: their parameters, and the parts of a rescue."""

from __future__ import annotations

from dataclasses import field

from rlsflow.blocks.adaptive import WeightedFilter, checked_memory
from rlsflow.blocks.fast.time_update import TimeUpdate
from rlsflow.blocks.orthonormal.basis import OrthonormalBasis
from rlsflow.graphs import Block, Bool, Input, Number, Output, Ports, Real, Signal, State, floored
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.limits import positive
from rlsflow.graphs.signals import Value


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
    """

    forgetting: float = 0.99
    delta: float = 0.01
    stabilise: bool = field(default=True, kw_only=True)
    tolerance: float = field(default=0.01, kw_only=True)
    restart_share: float = field(default=0.1, kw_only=True)

    rescued = Output(Bool, optional=True)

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

    def _bases(self, u: Signal, restart: Value) -> tuple[Ports, Ports]:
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
