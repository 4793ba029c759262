"""How far the estimate of a design can be trusted, in words."""

from __future__ import annotations

from rlsflow.hwmodels.devices import families
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.timing.schedule import Schedule


def calibration(schedule: Schedule) -> dict[str, str]:
    """A sentence for each figure, such as "lut" and "clock"."""
    family = families()[schedule.problem.hardware.target.family]
    is_compact = isinstance(schedule, CompactSchedule)
    return dict(family.compact_calibration if is_compact else family.calibration)
