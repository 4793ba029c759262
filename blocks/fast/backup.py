"""An NLMS filter that stands in for a fast filter, once that is inexact and does worse."""

from __future__ import annotations

from rlsflow.graphs import (
    Block,
    Bool,
    Input,
    Number,
    Output,
    Ports,
    Real,
    Signal,
    State,
    dot,
    floored,
    select,
)

_STEP = 0.5
_PEAK_SHARE = 0.1  # of the input's peak energy, added to the divisor
_PEAK_MEMORIES = 50  # for which that peak is remembered
_WINDOW_BITS = 5  # errors are compared over about 32 samples
_STAND_IN, _REPLACE = 1.2, 5  # the fast filter's error energy over the backup's
_USELESS = 4  # the backup's error energy over that of d
_WILD = 100  # the power of its prediction over the backup's


def _recent_energy(x: Signal, name: str) -> Signal:
    """Up to the last sample."""
    energy = State(Real, name=name)
    energy.next = energy - (energy >> _WINDOW_BITS) + x.abs2()
    return energy


class Backup(Block):
    """Gives the errors and weights of a fast filter (`fast_...`), or of an NLMS beside it.

    Least squares fits noise into directions that the input hardly excites, and takes it out again
    with a large gain when the input moves there. A restart loses that gain, and leaves the noise.
    NLMS fits no such noise, least of all in a pause, where its divisor remembers the louder past.

    Until the fast filter has been `inexact`, its outputs pass unchanged. From then on those of the
    NLMS are given while its recent errors are smaller, and if they are far smaller, `replace` asks
    the fast filter to take the weights in `replacement`.
    """

    forgetting: float = 0.99
    delta: float = 0.01

    h = Input(Number[...])
    d = Input(Number)
    inexact = Input(Bool)
    fast_prediction = Input(Number)
    fast_prior_error = Input(Number)
    fast_posterior_error = Input(Number)
    fast_weights = Input(Number[...])
    prior_error = Output(Number)
    posterior_error = Output(Number)
    replace = Output(Bool)
    replacement = Output(Number[...])
    prediction = Output(Number, optional=True)
    weights = Output(Number[...], optional=True)
    standing_in = Output(Bool, optional=True)

    def build(self, io: Ports) -> None:
        w, peak = State(io.number[len(io.h)], name="w"), State(Real, name="peak")
        energy = dot(io.h, io.h.conj()).real
        faded = peak - peak * ((1 - self.forgetting) / _PEAK_MEMORIES)
        peak.next = select(energy > faded, energy, faded)
        step = _STEP / floored(energy + (self.delta + _PEAK_SHARE * peak))
        prediction = dot(io.h, w)
        error = io.d - prediction
        fast, own = _recent_energy(io.fast_prior_error, "E_fast"), _recent_energy(error, "E_own")
        target = _recent_energy(io.d, "E_d")
        is_useless = own * (1 / _USELESS) > target
        io.replacement = w.next = select(is_useless, 0, w + io.h.conj() * (step * error))

        armed = State(Bool, name="armed")
        armed.next = armed | io.inexact
        # Where the input jumps, one prediction can be wild before any error shows it.
        is_wild = (io.fast_prediction.abs2() - target) * (1 / _WILD) > prediction.abs2()
        io.standing_in = armed & ((fast * (1 / _STAND_IN) > own) | is_wild)
        io.replace = armed & (fast * (1 / _REPLACE) > own)

        outputs = {
            "prediction": prediction,
            "prior_error": error,
            "posterior_error": (1 - step * energy) * error,
            "weights": w,
        }
        for name, signal in outputs.items():
            setattr(io, name, select(io.standing_in, signal, getattr(io, f"fast_{name}")))
