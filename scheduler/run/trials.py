"""Short, silent runs of a design, to compare what it leaves of different signals."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rlsflow.graphs.graph import Design, roles_of
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.numbers.formats import Format, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.scheduler.run.ports import port_of_targets, run_for_each_target
from rlsflow.scheduler.run.simulator import Simulator


def steady_power(error: Array, batch: bool) -> Array:
    """The power of the second half of each run; infinite for one that failed."""
    runs = error if batch else error[None]
    with np.errstate(all="ignore"):
        squares = abs(runs[:, runs.shape[1] // 2 :] * 1.0) ** 2
        power = squares.reshape(len(runs), -1).mean(axis=1)
    return np.where(np.isnan(power), np.inf, power + 1e-300)


class TrialRun:
    """Runs a design from its start, again and again. It is compiled only once."""

    def __init__(
        self,
        design: Design,
        error: str,
        number: Format | Formats | None = None,
        rotator: Rotator | str | None = None,
    ) -> None:
        self._design, self._error, self._roles = design, error, roles_of(design)
        self._number, self._rotator = number, rotator
        self._stream: Simulator | None = None

    def power(self, signals: Mapping[str, Array]) -> Array:
        """The steady power of the error, for each column of the desired signal."""
        port = port_of_targets(self._design, self._roles, signals)
        batch = bool(port)
        with quietly():
            self._stream = self._stream or Simulator(
                self._design,
                number=self._number,
                rotator=self._rotator,
                outputs=[self._error],
                batch=batch,
                audit=False,
            )
            self._stream.reset()
            run = self._stream.run(run_for_each_target(signals, port) if batch else signals)
        return steady_power(run[self._error], batch)
