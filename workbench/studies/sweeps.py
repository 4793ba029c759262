"""`sweep`: Monte Carlo runs over designs, parameters, formats and rotators."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rlsflow.graphs.arguments import check_fields, names_wrong_arguments, of_type
from rlsflow.graphs.errors import DataError, ParameterError
from rlsflow.graphs.graph import Design, errors_among, names
from rlsflow.graphs.graphfile import encode, plain
from rlsflow.graphs.limits import MAX_RUNS, whole
from rlsflow.graphs.notices import long_task, say
from rlsflow.graphs.storage import PathLike
from rlsflow.graphs.types import Array
from rlsflow.graphs.varying import varied
from rlsflow.hwmodels.numbers.formats import Format, Formats
from rlsflow.hwmodels.rotators.rotator import Rotator
from rlsflow.hwmodels.settings import encode_arithmetic
from rlsflow.preparation.inputs import ports_by_role
from rlsflow.scheduler.run.arrays import as_arrays
from rlsflow.scheduler.run.ports import graph_for
from rlsflow.studies import jobs, scenarios
from rlsflow.studies.findings import Finding
from rlsflow.studies.judging import checked_metric, desired_port, error_port
from rlsflow.studies.metrics import counts_of, mean_and_interval, merged
from rlsflow.studies.results import Sweep
from rlsflow.studies.trials import Case, Sweepable, Trial, cases_of

_RUNS_A_JOB = 64  # fixed, so that sums are the same however the work is spread
_RECOUNT_SECONDS = 1  # at most, until new workers are noticed and progress is told


@names_wrong_arguments
def sweep(
    designs: Sweepable | Sequence[Sweepable | Trial],
    scenario: scenarios.Scenario | str | None = None,
    *,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    numbers: Sequence[Format | Formats | None] = (None,),
    rotators: Sequence[Rotator | str | None] = (None,),
    runs: int = 50,
    seed: int = 0,
    output: str | None = None,
    cache: PathLike | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: Callable[[str], None] | None = None,
    samples: int | None = None,
    metrics: Sequence[str] = (),
    steady: int | None = None,
    stop_at: int | None = None,
) -> Sweep:
    """Compare designs by Monte Carlo runs, over parameters, formats and rotators.

    Each design is tried with every mix of `parameters`, `numbers` and `rotators`. All trials see
    the same signals and noise, and the results do not depend on the number of workers.

    Args:
        designs: A graph, a block, or a function that returns one; or a list of them. A `Trial` in
            the list is run as it stands.
        scenario: The source of the signals: a `Scenario`, or the name of a built-in one. Its `u`
            and `d` go to the ports of those names, or else of the roles `"input"` and `"desired"`.
            A test bench with its own sources takes `samples` instead.
        parameters: The values to try, such as `{"forgetting": [0.98, 0.99]}`. A name is that of a
            function's argument or a bare block's parameter; or for a block in a graph, its path and
            its parameter, as in `"equaliser/forgetting"`.
        numbers: The formats to try. None among them means float64.
        rotators: The rotators to try, or their names. None among them means the exact one.
        runs: The number of independent runs of each trial.
        seed: A whole number, from 0 up, that picks the set of runs.
        output: The scalar output port whose mean square is measured. None means the first output
            with the role `"error"`; with `metrics` there need be none.
        cache: A folder in which finished work is kept, so that an interrupted sweep resumes.
        workers: The number of threads. None means one for each core.
        cluster: A Dask client, or a scheduler's address, to run on instead of threads. It needs the
            `cluster` extra.
        progress: A function that is called with a line of text as each job, of up to 64 runs, ends;
            and each second while a test bench's jobs go on. Without one, a long sweep reports on
            stderr.
        samples: The length of each run of a test bench. Memory does not grow with it.
        metrics: Outputs, or paths of signals, whose means are wanted. A vector's mean is over its
            elements too.
        steady: The sample from which all means are taken. None means the scenario's, or half of
            `samples`.
        stop_at: Ends a trial early, once its first metric has added up to this count of errors.

    Returns:
        A finding for each trial, by name. A name is the design's, followed by what varies.

    Raises:
        ParameterError: Two trials would have the same name; a design lacks one of `parameters`; or
            a metric is no output.
        DataError: The output is not a scalar signal that lasts into the scenario's steady part.
        ToolError: Dask is not installed, or no scheduler answers at `cluster`.

    Examples:
        >>> import rlsflow as rf
        >>> lattice = rf.blocks.MultichannelLattice((6, 3, 2), name="lattice")
        >>> found = rf.sweep(lattice, "ar", parameters={"forgetting": [0.9, 0.99]}, runs=4)
        >>> list(found)
        ['lattice, forgetting=0.9', 'lattice, forgetting=0.99']
        >>> min(found.values(), key=lambda finding: finding.mse_db).name
        'lattice, forgetting=0.99'
    """
    source = None if scenario is None else scenarios.scenario(scenario)
    if (source is None) == (samples is None):
        raise ParameterError("give either a scenario, or for a test bench the number of samples")
    of_type(metrics := list(dict.fromkeys(names(metrics))), "metrics", list[str])
    if stop_at is not None and not metrics:
        raise ParameterError("stop_at counts the errors of a metric, so name one in metrics")
    length = 0 if source else whole(samples, "samples", most=1 << 52)
    if steady is None:
        check_fields(source)
        steady = source.steady if source else length // 2
    plan = _Plan(
        source,
        whole(runs, "runs", most=MAX_RUNS),
        output,
        metrics=metrics,
        samples=length,
        steady=whole(steady, "steady", least=0),
        stop_at=None if stop_at is None else whole(stop_at, "stop_at"),
        seed=whole(seed, "seed", least=0),
    )
    given = designs if isinstance(designs, Sequence) else [designs]
    cases = [x for item in given for x in cases_of(item, parameters or {}, numbers, rotators)]
    for (series, word), count in Counter((x.series, x.word) for x, _ in cases).items():
        if count > 1:
            raise ParameterError(
                f"{count} trials are named {series!r} with word {word}; give each design a name"
            )
    title = source.name if source else "test bench"
    with nullcontext() if progress else long_task("sweeping"):
        threads = workers and whole(workers, "workers")
        done = _run(
            plan, cases, cache, threads, cluster, lambda x: (progress or say)(f"{title}, {x}")
        )
    findings = [_combine(plan, i, case, done[i]) for i, case in enumerate(cases)]
    return Sweep(title, seed, steady, findings)


class _Plan:
    """Makes a sweep's jobs. `shared` are the fields that are the same in all of them."""

    def __init__(
        self, source: scenarios.Scenario | None, runs: int, output: str | None, **shared: Any
    ) -> None:
        self._source, self.runs, self._output, self.shared = source, runs, output, shared
        self._designs: dict[object, dict[str, Any]] = {}
        self._ports: dict[Design, dict[str, str]] = {}
        self.subjects: dict[int, dict[str, Any]] = {}
        """By case, the fields of its jobs that follow from its design."""

    def jobs(
        self, cases: list[Case], is_over: Callable[[int], bool]
    ) -> Iterator[tuple[int, jobs.Job]]:
        """Each job with its case's number: first runs first, and none once a case `is_over`."""
        for first in range(0, self.runs, _RUNS_A_JOB):
            if not (left := [i for i in range(len(cases)) if not is_over(i)]):
                return
            numbers, shared = range(first, min(first + _RUNS_A_JOB, self.runs)), dict(self.shared)
            made = as_arrays(self._source.signals(numbers, shared["seed"]) if self._source else {})
            lengths = (x.shape[1] for x in made.values() if x.ndim > 1)
            shared["samples"] = next(lengths, shared["samples"])
            shared |= {"first": first, "runs": len(numbers), "is_only_run": self.runs == 1}
            for i in left:
                trial = cases[i].trial
                if trial.design not in self._ports:
                    self._ports[trial.design] = ports_by_role(trial.design, made) if made else {}
                signals = {self._ports[trial.design].get(k, k): x for k, x in made.items()}
                self.subjects[i] = subject = self._subject(cases[i], signals)
                if shared["samples"] <= shared["steady"]:
                    raise DataError(
                        f"{subject['output'] or shared['metrics'][0]!r} must be a scalar signal of "
                        f"more than {shared['steady']} samples, as it is steady from there on"
                    )
                arithmetic = encode_arithmetic(trial.number, trial.rotator)
                yield i, jobs.Job(arithmetic=arithmetic, signals=signals, **subject, **shared)

    def _subject(self, case: Case, signals: dict[str, Array]) -> dict[str, Any]:
        key = case.trial.design, id(case.settings) if case.by_path else 0
        if key not in self._designs:
            graph = graph_for(case.trial.design, signals, True, None)
            graph = varied(graph, case.by_path) if case.by_path else graph
            metrics = [checked_metric(graph, x) for x in self.shared["metrics"]]
            has_error = self._output or not metrics or errors_among(graph)
            output = error_port(graph, self._output) if has_error else None
            desired = desired_port(graph, [output, *metrics]) if output else None
            self._designs[key] = {"graph": encode(graph), "output": output, "desired": desired}
        return self._designs[key]


def _run(
    plan: _Plan,
    cases: list[Case],
    cache: PathLike | None,
    workers: int | None,
    cluster: Any,
    tell: Callable[[str], None],
) -> list[list[jobs.Outcome]]:
    """The outcomes of each case, in the order of its runs, up to the job at which it stops.

    Jobs after that one may have run already. They are dropped, so that workers change no result.
    """
    each, stop_at = -(-plan.runs // _RUNS_A_JOB), plan.shared["stop_at"] or math.inf
    done: list[list[jobs.Outcome]] = [[] for _ in cases]
    early: dict[tuple[int, int], jobs.Outcome] = {}  # those that wait for the jobs before them
    errors = [0.0] * len(cases)
    running: dict[Future[jobs.Outcome], tuple[int, int, Path | None]] = {}
    reached: dict[tuple[int, int], int] = {}  # the samples so far, in the jobs on our own threads

    def is_over(case: int) -> bool:
        return errors[case] >= stop_at

    def take(case: int, number: int, outcome: jobs.Outcome) -> None:
        early[case, number] = outcome
        while not is_over(case) and (ready := early.pop((case, len(done[case])), None)):
            done[case].append(ready)
            errors[case] += sum(ready.metrics[0].real) if ready.metrics else 0

    def state() -> str:
        count = sum(each if is_over(i) else len(x) for i, x in enumerate(done))
        return f"{count + sum(not is_over(i) for i, _ in early)} of {each * len(cases)} jobs"

    def collect() -> None:
        finished = wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED).done
        for future in finished:
            case, number, path = running.pop(future)
            take(case, number, outcome := future.result())
            reached.pop((case, number), None)
            if path:
                jobs.keep(path, outcome)
            tell(state())
        if not finished and (counts := list(reached.values())):
            tell(f"{state()}; the next is at sample {max(counts):,} of {plan.shared['samples']:,}")

    with jobs.executor(workers, cluster) as (pool, threads):
        for case, job in plan.jobs(cases, is_over):
            number = job.first // _RUNS_A_JOB
            path = None if cache is None else Path(cache, f"{job.key()}.json")
            if kept := path and jobs.recall(path):
                take(case, number, kept)
            elif not is_over(case):
                note = (
                    [] if cluster or job.signals else [partial(reached.__setitem__, (case, number))]
                )
                running[pool.submit(jobs.perform, job, *note)] = case, number, path
            while len(running) > 2 * threads():
                collect()
        while any(not is_over(case) for case, *_ in running.values()):
            collect()
    return done


def _combine(plan: _Plan, number: int, case: Case, parts: list[jobs.Outcome]) -> Finding:
    subject, errors = plan.subjects[number], [x for part in parts for x in part.errors]
    stride, curve = max(x.stride for x in parts), []
    if subject["output"] is None:
        errors = [None if x is None else math.nan for x in errors]
    elif converged := len(errors) - errors.count(None):
        # A job that stopped early sets the length; its last point may be of fewer samples.
        shortest, longest = (pick(x.samples for x in parts) for pick in (min, max))
        counts = counts_of(
            shortest if shortest == longest else shortest - shortest % stride, stride
        )
        sums = [merged(np.array(x.curve), stride // x.stride)[: len(counts)] for x in parts]
        curve = ((np.array(sums) / converged).sum(axis=0) / counts).tolist()
    by_name = {name: [x.metrics[i] for x in parts] for i, name in enumerate(plan.shared["metrics"])}
    found = {name: mean_and_interval(x) for name, x in by_name.items()}
    return Finding(
        case.trial.series,
        case.trial.word,
        errors,
        curve,
        sum(x.overflows for x in parts),
        metrics={name: mean for name, (mean, _) in found.items()},
        intervals={name: ends for name, (_, ends) in found.items()},
        rates=[name for name, sums in by_name.items() if all(x.is_rate for x in sums)],
        samples=sum(len(x.errors) * (x.samples - plan.shared["steady"]) for x in parts),
        judged=subject["desired"] is not None,
        parameters={name: plain(x) for name, x in case.settings.items()},
        stride=stride,
    )
