"""The printed form of a compact design's storage."""

from __future__ import annotations

from rlsflow.graphs.listing import noted
from rlsflow.scheduler.compact.schedule import CompactSchedule
from rlsflow.scheduler.timing.connections import Source


def storage_listing(schedule: CompactSchedule) -> str:
    """Each register with its loads, and each RAM with its writes and reads, by cycle.

    n7-3 is net 7 as it was 3 samples ago. In a ring, the head is still to be added to an address.
    """
    storage, labels = schedule.storage, schedule.problem.graph.labels

    def name(wire: Source | None) -> str:
        if wire and wire.unit:
            return f"{wire.unit[0]}{wire.unit[1]}.{wire.item}"
        return f"n{wire.item}" if wire else "constants"

    sections = []
    for number, register in enumerate(storage.registers):
        rows = [(f"{at:>4} load  n{x}", labels[x]) for x, at in register.loads.items()]
        sections.append(noted(f"register{number} from {name(register.wire)}", sorted(rows)))
    for title, ram in zip(schedule.ram_names, storage.rams, strict=True):
        accesses = sorted([*((x, "write") for x in ram.writes), *((x, "read ") for x in ram.reads)])
        rows = [
            (f"{cycle:>4} {way} [{address}] n{net}" + f"-{age}" * (age > 0), labels[net])
            for (cycle, address, net, age), way in accesses
        ]
        rings = f", in rings of {1 << ram.ring_bits}" * (ram.ring_bits > 0)
        sections.append(noted(f"{title} from {name(ram.wire)}: {ram.words} words{rings}", rows))
    return "\n\n".join(sections)
