"""Compares today's design with a record, and tells a change in it from a change in rlsflow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from rlsflow.graphs.errors import ScheduleError
from rlsflow.graphs.types import Array
from rlsflow.regression.changes import Changes, first_mismatch
from rlsflow.regression.records import Record, Results
from rlsflow.scheduler.run.simulate import simulate


class Assessment:
    """Outputs are held to the recorded ones, under any version.

    Cycles and resources are held to what today's rlsflow makes of the recorded graph, so that only
    a change in the design fails. A strict record holds them to the recorded figures.

    Attributes:
        results: Those of today's design.
        differences: Why the record fails, and where the change is.
        notes: What else is no longer as it was recorded.
    """

    def __init__(self, old: Record, recorded: Results, new: Record) -> None:
        self.setup = new.setup
        self.results = now = _run(new)
        self.notes: list[str] = []
        # A test's own signals may differ in their last bit from one machine to the next.
        near = dict.fromkeys(old.signals, 1e-12)
        self.differences = [*self._unlike(old.signals, new.signals, near, "the input ").values()]
        for name in ("samples", "seed"):
            if (value := getattr(new.setup, name)) != (before := getattr(old.setup, name)):
                self.differences.append(f"{name} is {value}, recorded {before}")
        if self.differences:  # other inputs give other results, which says nothing more
            return
        changes = Changes(old, new)
        self.differences = [*self._outputs(recorded, changes), *self._costs(recorded, changes)]
        if self.differences:
            self.differences += changes.in_words()
        added = (x for x in now.outputs if x not in recorded.outputs)
        self.notes += [f"the output {x} is new, and is not checked until an update" for x in added]

    def _outputs(self, recorded: Results, changes: Changes) -> Iterator[str]:
        old, new = recorded.outputs, self.results.outputs
        wrong = self._unlike(old, new, changes.new.tolerances([*new]))
        yield from wrong.values()
        if comparable := [x for x in wrong if x in new and new[x].shape == old[x].shape]:
            yield changes.first_difference(comparable)

    def _costs(self, recorded: Results, changes: Changes) -> Iterator[str]:
        now = self.results
        # What today's rlsflow makes of the design as it was recorded.
        unedited = _run(changes.old) if changes.are_users else now
        if self.setup.strict:
            moved = self._moved(recorded, now)
        else:
            if ours := self._moved(recorded, unedited):
                self.notes.append(f"a change in rlsflow has moved its figures: {'; '.join(ours)}")
            says = "and today the recorded design has" if ours else "recorded"
            moved = [] if unedited.refusal else self._moved(unedited, now, says)
        yield from moved
        if moved and not changes.are_users:
            yield "the design is the same, so a change in rlsflow has moved these"
        elif moved and not (unedited.refusal or now.refusal):
            yield from changes.costs(unedited, now)

    def _unlike(
        self,
        old: Mapping[str, Array],
        new: Mapping[str, Array],
        tolerances: Mapping[str, float],
        what: str = "",
    ) -> dict[str, str]:
        """A line for each of the `old` signals that differs, by its name."""
        lines = {}
        for name, before in old.items():
            if (now := new.get(name)) is None:
                lines[name] = "is in the record, but is gone"
            elif now.shape != before.shape:
                lines[name] = f"has shape {now.shape}, recorded {before.shape}"
            elif wrong := first_mismatch(before, now, tolerances[name], self.setup.batch):
                lines[name] = f"{wrong} ({wrong.total} of {before.size} values differ)"
        return {name: f"{what}{name} {line}" for name, line in lines.items()}

    def _moved(self, old: Results, new: Results, says: str = "recorded") -> list[str]:
        """A phrase for each figure that is out of its tolerance."""
        if new.refusal:
            return [new.refusal]
        before, now = (x.timing | x.resources for x in (old, new))
        allowed = {name: self.setup.area_tolerance * x for name, x in old.resources.items()}
        return [
            f"{name} is {now[name]}, {says} {count}"
            for name, count in before.items()
            if name in now and abs(now[name] - count) > allowed.get(name, 0)
        ]


def _run(record: Record) -> Results:
    """Its results; or if it misses its rate or its device, its outputs alone."""
    try:
        return record.run(audit=False)
    except ScheduleError as error:
        how = record.setup.untimed(record.setup.outputs)
        run = simulate(record.graph, record.signals, samples=record.setup.samples, **how)
        return Results(run.outputs, {}, {}, {}, str(error))
