"""How far the estimate of a design can be trusted, in words.

`benchmarks/blind.py` writes what this reads: the errors on designs that the model had never seen,
and the range of each trait over all the designs that were measured.
"""

from __future__ import annotations

from collections.abc import Mapping

from rlsflow.hwmodels.devices import RESOURCES, data_file, families
from rlsflow.hwmodels.numbers.formats import Fixed, as_formats
from rlsflow.scheduler.estimate.schedule import Footprint, MultirateSchedule, Schedule

_FULLNESS = "% of the device's logic"  # it slows the wires, and changes no count
_CLOSE = 0.85  # of the estimated clock; routing can come out as low as this
_BOUNDED_BELOW = ("LUTs", "bits a word")  # less of any other trait is no harder to estimate


def traits(schedule: Schedule, size: Footprint) -> dict[str, int]:
    """The measures by which a design can lie outside those that were checked."""
    hardware, (lut, ff, dsp, ram) = schedule.hardware, size.resources.values()
    formats = as_formats(hardware.number)
    words = (x.word for x in (formats.default, *formats.by_path.values()) if isinstance(x, Fixed))
    return {
        "LUTs": lut,
        "flip-flops": ff,
        "DSP blocks": dsp,
        "block RAMs": ram,
        "LUTs of tables": size.inventory["table"] + size.inventory["lookup"],
        "bits a word": max(words),
        "cycles a sample": schedule.cycles_per_sample,
        "streams": hardware.streams,
        "steps a register": hardware.steps_per_register,
        _FULLNESS: round(100 * size.fullness),
    }


def without_repeats(said: Mapping[str, str]) -> dict[str, str]:
    """For a report, where a sentence that is that of the row above is cut short."""
    above = ["", *said.values()]
    return {x: "the same" if y == above[i] else y for i, (x, y) in enumerate(said.items())}


def calibration(schedule: Schedule, size: Footprint, rate: float | None = None) -> dict[str, str]:
    """A sentence for each resource, and for "clock". The last says if `rate` is a close call."""
    checked = data_file("checked.json")[schedule.hardware.target.family]
    is_multirate = isinstance(schedule, MultirateSchedule)
    outside = {"rates": "several rates, and those had one"} if is_multirate else {}
    for name, count in () if is_multirate else traits(schedule, size).items():
        least, most = checked[schedule.hardware.memory][name]
        had = f"{count:,}{'' if name == _FULLNESS else ' '}{name}"
        if count > most:
            outside[name] = f"{had}, and those had at most {most:,}"
        elif count < least and name in _BOUNDED_BELOW:
            outside[name] = f"{had}, and those had at least {least:,}"
    if not is_multirate and any(x.type.is_matrix for x in schedule.problem.graph.program.values):
        outside["matrices"] = "it has matrices, and those had none"
    said = {}
    for figure in (*RESOURCES, "clock"):
        causes = [x for name, x in outside.items() if name != _FULLNESS or figure == "clock"]
        if figure not in checked["errors"]:
            said[figure] = "not calibrated; a rough guess"
        elif causes:
            said[figure] = f"outside the designs that were checked: {causes[0]}"
        else:
            median, worst = checked["errors"][figure]
            error = f"off by {median:.0%} at the median and {worst:.0%} at worst"
            said[figure] = (
                f"calibrated; {error if worst else 'exact'} on {checked['designs']} unseen designs"
            )
    if schedule.hardware.clock:
        said["clock"] = _of_given_clock(schedule, size)
    elif rate and (share := rate / size.samples_per_second) > _CLOSE:
        said["clock"] += f". The rate needs {share:.0%} of this clock, so confirm it by routing"
    return said


def _of_given_clock(schedule: Schedule, size: Footprint) -> str:
    text = f"{size.clock_mhz:g} MHz is your clock, and no estimate of ours"
    if not families()[schedule.hardware.target.family].is_timed:
        return f"{text}; no open tool routes this part, so check its timing in the vendor's"
    doubt = ", so confirm yours by routing" if size.clock_mhz > _CLOSE * size.estimated_mhz else ""
    return f"{text}; ours is {size.estimated_mhz:.0f} MHz{doubt}"
