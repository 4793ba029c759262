"""`simulate`: run a design on whole signals, by values alone or cycle by cycle."""

from __future__ import annotations

from collections.abc import Sequence

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.collector import collector_paused
from rlsflow.graphs.errors import ParameterError
from rlsflow.graphs.graph import Design, names
from rlsflow.graphs.limits import one_of
from rlsflow.graphs.storage import PathLike
from rlsflow.hwmodels.hardware import Hardware
from rlsflow.hwmodels.numbers.formats import Format, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.scheduler.estimate.schedule import face_of
from rlsflow.scheduler.estimate.scheduling import schedule
from rlsflow.scheduler.run.arrays import Signals, as_arrays
from rlsflow.scheduler.run.ports import completed_for, graph_for, in_each_run, run_numbers
from rlsflow.scheduler.run.result import Result
from rlsflow.scheduler.run.simulator import Simulator
from rlsflow.scheduler.run.timed import Traffic, device_signals, run_cycles


@names_wrong_arguments
def simulate(
    design: Design,
    signals: Signals | None = None,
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
    samples: int | None = None,
    seed: int = 0,
    runs: int | range | None = None,
) -> Result:
    """Run a design on whole signals, from its initial state.

    With `hardware` the run is cycle by cycle. Its values then pass through the scheduled datapath,
    unless the signals are long: then they come from the compiled engine, with the same bits in
    fixed point. Only the device is scheduled: it gets the inputs that it had in its test bench.

    Args:
        design: A graph or a block. A block is real or complex as the signals are.
        signals: An array for each input, by name: (samples,), (samples, length) for a vector, or
            (samples, rows, columns) for a matrix. With several rates, each has the samples of its
            own rate, as has each output.
        number: The number format, or `Formats`; by default float64.
        rotator: `Exact`, `Newton` or `Cordic`, or the name of one; by default exact.
        outputs: The ports, or paths of inner signals, to return instead of the design's outputs.
        probes: More of those, to return as well.
        batch: Whether the signals have a leading axis of independent runs.
        ranges: Whether to record the least and greatest value of every signal.
        engine: "compiled" or the slow reference, "interpreter"; with `hardware`, also "datapath".
        threads: The most threads for a batch; by default one for each core.
        hardware: The hardware to time the run on. It sets `number` and `rotator`.
        traffic: With `hardware`: how often the source and the sink rest.
        vcd: With `hardware`: a file to write the waveforms to.
        audit: Whether to run the `Audit` of a block that has one, such as a fast filter. Only
            floating-point runs do.
        samples: How many samples of the fastest port to run, if no signals say so.
        seed: A whole number, from 0 up, that picks a test bench's noise.
        runs: Makes a batch of so many runs, each with noise of its own; or of the runs in a
            `range`. Unless `batch` is set too, they all get the same signals.

    Returns:
        A Result, with an array for each output; with `hardware`, a TimedResult.

    Examples:
        >>> import numpy as np
        >>> import rlsflow as rf
        >>> u = np.random.default_rng(0).standard_normal(300)
        >>> signals = {"u": u, "d": np.convolve(u, [1, 0.5])[:300]}
        >>> run = rf.simulate(rf.blocks.QrRls(2), signals, probes=["weights"])
        >>> run["weights"][-1].round(3).tolist()
        [1.0, 0.5]
    """
    arrays, numbers = as_arrays({} if signals is None else signals), run_numbers(runs)
    if numbers and not batch:
        arrays, batch = in_each_run(arrays, numbers), True
    wanted, entries = list[str](), list[str]()
    with collector_paused():  # once for all passes, so that the graph is scanned only once
        graph = graph_for(design, arrays, batch, names(outputs))
        arrays = completed_for(graph, arrays, batch)
        if engine is not None:
            engines = "compiled", "interpreter"
            one_of(engine, "engine", (*engines, "datapath") if hardware else engines)
        if hardware is None and (traffic or vcd):
            raise ParameterError("traffic and vcd need hardware: they belong to a cycle-level run")
        if hardware is not None:
            if number is not None or rotator is not None:
                raise ParameterError(
                    "with hardware, the number and the rotator are set in Hardware()"
                )
            wanted = [*(names(outputs) or graph.outputs), *names(probes)]
            scheduled = schedule(graph, hardware, outputs=wanted)
            entries = [x for x in face_of(scheduled).program.inputs if x not in arrays]
            number, rotator = hardware.number, hardware.rotator
        stream = Simulator(
            graph,
            number=number,
            rotator=rotator,
            outputs=outputs,
            probes=[*names(probes), *entries],
            batch=batch,
            ranges=ranges,
            engine="interpreter" if engine == "interpreter" else "compiled",
            threads=threads,
            audit=audit,
            seed=seed,
            runs=numbers,
        )
    result = stream.run(arrays, samples=samples)
    if hardware is None:
        return result
    given = device_signals(scheduled, arrays, result)
    result.outputs = {name: result[name] for name in wanted}
    return run_cycles(scheduled, given, batch, result, engine, traffic or Traffic(), vcd)
