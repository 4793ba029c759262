"""Checks a block's `Audit` during a run, by running the reference beside it once it is in doubt."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rlsflow.graphs.arguments import check_fields
from rlsflow.graphs.block import Block
from rlsflow.graphs.controls import controlled
from rlsflow.graphs.errors import LimitError
from rlsflow.graphs.graph import Design, Graph
from rlsflow.graphs.netlist import CONTROLS, Audited
from rlsflow.graphs.notices import quietly
from rlsflow.graphs.types import Array
from rlsflow.hwmodels.lowering.program import Program
from rlsflow.scheduler.run.arrays import Signals, type_of
from rlsflow.scheduler.run.result import Fault, Result

_NEGLIGIBLE = 1e-10  # of the strongest input's power: below it, both outputs are as good as zero


class Runner(Protocol):
    """What an auditor needs of a Simulator. That imports this file, so it cannot be named here."""

    def run(self, signals: Signals) -> Result: ...

    def _saved(self) -> Any: ...

    def _restore(self, saved: Any) -> None: ...


@dataclass(frozen=True)
class Auditor:
    """Where one block's audit stands. Each chunk gives a new Auditor, so that it can be undone.

    The block is in doubt once its `when` output has been true. The reference starts with the chunk
    in which that happens. The powers are compared from the first doubt on, or from the middle of
    that chunk if that is earlier; but never before the reference has run `settling` samples.
    """

    subject: Audited
    start: Callable[[Design], Runner]
    reference: Block | None = None
    runner: Runner | None = None
    saved: Any = None
    """Where the runner stood after this auditor's chunk; an undone chunk may have moved it on."""
    first: int = 0
    """The first sample that is compared."""
    doubts: Any = np.inf
    """By run, the first sample at which `when` was true."""
    powers: Any = 0.0
    """By run, the summed power of the block's output, the reference's, and the strongest input."""

    def after(self, ports: Mapping[str, Array], time: int) -> tuple[Auditor, list[Fault]]:
        """Take the block's ports, by run and sample, for a chunk that begins at sample `time`."""
        block, audit = self.subject.block, self.subject.block._audit
        assert audit
        output = ports[audit.output]
        flags = ports.get(audit.when, np.True_)  # a stored graph may be older than this port
        if not output.size or not (self.runner or flags.any()):
            return self, []
        check_fields(audit)
        flags = np.broadcast_to(flags, output.shape[:2])
        doubts = np.minimum(np.where(flags.any(1), time + flags.argmax(1), np.inf), self.doubts)
        try:
            if (reference := self.reference or audit.reference(block)) is None:
                return self, []
            # A run that is not finite has its fault already, and must not stop the others' audit.
            names = [x for x in (*reference.input_ports, *CONTROLS) if x in ports]
            inputs = [np.nan_to_num(ports[x], posinf=0, neginf=0) for x in names]
            with quietly():
                if self.runner:
                    self.runner._restore(self.saved)
                runner = self.runner or self.start(_alike(reference, names, inputs, audit.output))
                exact = runner.run({str(i): x for i, x in enumerate(inputs)})["output"]
        except LimitError as error:
            what = f"cannot be checked ({error}), and is in doubt"
            return self, self._faults(doubts, dict.fromkeys(range(len(doubts)), what))

        settling, end = audit.settling(block), time + output.shape[1]
        middle = (time + end) // 2
        first = self.first if self.runner else max(time + settling, min(int(doubts.min()), middle))
        data = (x for name, x in zip(names, inputs, strict=True) if _is_data(reference, name))
        own, best, *given = (_power(x, first - time) for x in (output, exact, *data))
        powers = self.powers + np.array([own, best, np.max(given, axis=0)])
        with np.errstate(all="ignore"):
            excess = 10 * np.log10(powers[0] / (powers[1] + _NEGLIGIBLE * powers[2]))
        name, is_due = type(reference).__name__, end >= first + settling
        verdicts = {
            run: f"is {excess[run]:.1f} dB over {name}'s, so use {name} here; the doubt began"
            for run in np.flatnonzero(is_due & (excess > audit.decibels)).tolist()
        }
        saved = runner._saved()
        later = Auditor(self.subject, self.start, reference, runner, saved, first, doubts, powers)
        return later, self._faults(doubts, verdicts)

    def _faults(self, doubts: Array, verdicts: Mapping[int, str]) -> list[Fault]:
        return [
            Fault(what, self.subject.path, int(doubts[run]), run)
            for run, what in verdicts.items()
            if np.isfinite(doubts[run])
        ]


def drop_echoes(program: Program, audited: Iterable[Audited], wanted: Iterable[str]) -> None:
    """Let audits read an input, or a `wanted` output, itself instead of a copy of it."""
    names = {x: name for name, x in program.inputs.items()}
    names |= {program.outputs[name]: name for name in wanted}
    for probes in (x.probes for x in audited):
        for port, probe in probes.items():
            if program.outputs[probe] in names:
                probes[port] = names[program.outputs.pop(probe)]


def _alike(reference: Block, names: list[str], inputs: list[Array], output: str) -> Graph:
    """The reference, held and reset as the audited block is. Its inputs are named by number."""
    graph = Graph(reference.instance_name)
    ports = {x: graph.input(str(i), type_of(inputs[i], batch=True)) for i, x in enumerate(names)}
    enable, reset = (ports.pop(x, None) for x in CONTROLS)
    with controlled(enable=enable, reset=reset):
        graph.output("output", getattr(reference(**ports), output))
    return graph


def _is_data(reference: Block, name: str) -> bool:
    return name in reference.input_ports and not reference.input_ports[name].optional


def _power(signal: Array, skipped: int) -> Array:
    with np.errstate(over="ignore"):
        squares = np.abs(signal[:, max(skipped, 0) :] * 1.0) ** 2
        return np.asarray(squares.sum(axis=tuple(range(1, signal.ndim))))
