"""What a sweep found, as data, a table and plots."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from rlsflow.graphs.arguments import names_wrong_arguments
from rlsflow.graphs.graphfile import plain, restored
from rlsflow.graphs.storage import PathLike, decoding, read_document, write_document
from rlsflow.studies.findings import Finding
from rlsflow.views.tables import text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 2


@dataclass(frozen=True, repr=False)
class Sweep(Mapping[str, Finding]):
    """What `sweep` found: a mapping from each trial's name to its `Finding`. It prints as a table.

    Attributes:
        scenario: The name of the scenario that gave the signals, or else "test bench".
        seed: The seed that they were drawn with.
        steady: The sample from which errors counted as steady.
        findings: The findings, in the order of the trials.
    """

    scenario: str
    seed: int
    steady: int
    findings: list[Finding]

    def __getitem__(self, name: str) -> Finding:
        for finding in self.findings:
            if finding.name == name:
                return finding
        raise KeyError(f"no trial {name!r}; there are: {'; '.join(self)}")

    def __iter__(self) -> Iterator[str]:
        return (x.name for x in self.findings)

    def __len__(self) -> int:
        return len(self.findings)

    def save(self, path: PathLike) -> None:
        """Write JSON that `load_sweep` reads. Findings also get a summary, for other tools.

        Args:
            path: The file to write or replace.
        """
        findings = []
        for x in self.findings:
            figures = [v if math.isfinite(v) else None for v in (x.mse_db, *x.interval_db)]
            diverged = x.diverged if x.judged else None
            summary = {"mse_db": figures[0], "interval_db": figures[1:], "diverged": diverged}
            stored = {
                "errors": plain(x.errors),
                "metrics": {name: plain(mean) for name, mean in x.metrics.items()},
                "intervals": {name: plain(ends) for name, ends in x.intervals.items()},
            }
            findings.append({"summary": summary, **asdict(x), **stored})
        write_document(path, "sweep", VERSION, {**vars(self), "findings": findings})

    def plot(self, against: str | None = None) -> Figure:
        """Plot each metric with its interval; or, if there are none, the learning curves.

        An error rate has a logarithmic axis. With several word lengths the learning curves are
        those of the longest, and two more panels have the steady error and the share of diverged
        runs against word length.

        Args:
            against: The parameter along the metrics' horizontal axis. None means the first that
                has several numbers as its values, or else the word length.

        Returns:
            A matplotlib figure.
        """
        from rlsflow.studies.metric_plots import metrics_figure
        from rlsflow.studies.plots import overview

        if against is not None or any(x.metrics for x in self.findings):
            return metrics_figure(self.findings, against)
        return overview(self.scenario, self.findings)

    def __repr__(self) -> str:
        def cells(form: str, *values: complex) -> list[str]:
            return ["-" if cmath.isnan(x) else format(x, form) for x in values]

        names = list(self.findings[0].metrics) if self.findings else []
        has_error = not names or any(x.curve or x.judged for x in self.findings)
        head, rows = [self.scenario], []
        for title in (*names, *(["MSE (dB)"] if has_error else [])):
            head += title, "95% from", "to"
        for x in self.findings:
            row = [x.name]
            for name in names:
                form = ".2e" if name in x.rates else ".4g"
                row += cells(form, x.metrics[name], *x.intervals[name])
            row += cells(".2f", x.mse_db, *x.interval_db) if has_error else []
            lost = f"{x.errors.count(None)} of {len(x.errors)}"
            if not x.judged:
                lost = f"{lost} not finite; others not judged" if x.diverged else "not judged"
            rows.append([*row, *([f"{x.samples:,}"] if names else []), lost])
        table = text_table([*head, *(["samples"] if names else []), "diverged"], rows)
        if all(x.judged for x in self.findings):
            return table
        needs = "an error output, and a d that comes from outside the device"
        return f"{table}\ndivergence was not judged: that takes {needs}"


@names_wrong_arguments
def load_sweep(path: PathLike) -> Sweep:
    """Read a sweep that was saved, without running anything again.

    Args:
        path: A JSON file from `Sweep.save`, `rlsflow sweep` or `rlsflow study`.

    Returns:
        The sweep, as `sweep` returned it.

    Raises:
        DataError: The file is missing or damaged, holds no sweep, or is from a later release.

    Examples:
        >>> import rlsflow as rf
        >>> rf.sweep(rf.blocks.Nlms((6, 3, 2)), "ar", runs=2).save("sweep.json")
        >>> found = rf.load_sweep("sweep.json")
        >>> found.scenario, len(found["nlms"].errors)
        ('ar', 2)
    """
    document = read_document(path, "sweep", VERSION)
    with decoding(path):
        findings = [
            Finding(
                str(x["series"]),
                None if x["word"] is None else int(x["word"]),
                [None if error is None else _number(error) for error in x["errors"]],
                [float(power) for power in x["curve"]],
                int(x["overflows"]),
                **(_since_version_2(x) if document["version"] > 1 else {}),
            )
            for x in document["findings"]
        ]
        if not all(x.errors for x in findings):
            raise ValueError("a finding has no runs")
        if len({tuple(x.metrics) for x in findings}) > 1:
            raise ValueError("the findings differ in their metrics")
        return Sweep(
            str(document["scenario"]), int(document["seed"]), int(document["steady"]), findings
        )


def _number(stored: Any) -> Any:
    """A float or a complex number. NaN is stored as text, and comes back as the one `math.nan`."""
    value = restored(stored) if isinstance(stored, dict) else complex(stored)
    return math.nan if cmath.isnan(value) else value if isinstance(stored, dict) else value.real


def _since_version_2(stored: Mapping[str, Any]) -> dict[str, Any]:
    metrics = {name: _number(x) for name, x in stored["metrics"].items()}
    ends = (stored["intervals"][name] for name in metrics)
    return {
        "metrics": metrics,
        "intervals": dict(zip(metrics, ((_number(a), _number(b)) for a, b in ends), strict=True)),
        "rates": list(map(str, stored["rates"])),
        "samples": int(stored["samples"]),
        "judged": bool(stored["judged"]),
        "parameters": dict(stored["parameters"]),
        "stride": int(stored["stride"]),
    }
