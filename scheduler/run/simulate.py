"""`simulate`: run a design on whole signals, by values alone or cycle by cycle."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, names
from rlsflow.graphs.limits import one_of
from rlsflow.graphs.storage import PathLike
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Format, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.scheduler.estimate.scheduling import schedule
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import graph_for
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.timed import Traffic, run_cycles


def simulate(
    design: Design,
    signals: Signals,
    *,
    number: Format | Formats | None = None,
    rotator: Rotator | str | None = None,
    outputs: Sequence[str] | None = None,
    probes: Sequence[str] = (),
    batch: bool = False,
    ranges: bool = False,
    engine: str | None = None,
    threads: int | None = None,
    hardware: Hardware | None = None,
    traffic: Traffic | None = None,
    vcd: PathLike | None = None,
    audit: bool = True,
) -> Result:
    """Run `design` from its initial state. The options are those of `Simulator`.

    With `hardware`, the run is cycle by cycle, under `traffic`, and gives a TimedResult. Its values
    pass through the scheduled datapath, unless the signal is long: then they come from the
    compiled engine. `engine="datapath"` or `"compiled"` settles that. `vcd` writes waves.
    """
    arrays = as_arrays(signals)
    graph = graph_for(design, arrays, batch, names(outputs))
    if engine is not None:
        one_of(engine, "engine", ("compiled", "interpreter", *["datapath"] * bool(hardware)))
    if hardware is None and (traffic or vcd):
        raise ParameterError("traffic and vcd need hardware: they belong to a cycle-level run")
    if hardware is not None:
        if number is not None or rotator is not None:
            raise ParameterError("with hardware, the number and the rotator are set in Hardware()")
        scheduled = schedule(
            graph, hardware, outputs=[*(names(outputs) or graph.outputs), *names(probes)]
        )
        number, rotator = hardware.number, hardware.rotator
    result = Simulator(
        graph,
        number=number,
        rotator=rotator,
        outputs=outputs,
        probes=probes,
        batch=batch,
        ranges=ranges,
        engine="interpreter" if engine == "interpreter" else "compiled",
        threads=threads,
        audit=audit,
    ).run(arrays)
    if hardware is None:
        return result
    return run_cycles(scheduled, arrays, batch, result, engine, traffic or Traffic(), vcd)
