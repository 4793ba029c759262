"""The fast filters against exact RLS, on the half of the battery that they were not tuned on.

The recordings are used if RLSFLOW_TEST_DATA names their folder. It takes about ten minutes.
"""

import os
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import rlsflow as rf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import battery

FILTERS = (rf.blocks.FastTransversal, rf.blocks.FastArray)


def cases() -> list[tuple[str, int]]:
    recorded = range(2001, 2160, 2) if os.environ.get("RLSFLOW_TEST_DATA") else ()
    return [
        *((battery.INPUTS[x % len(battery.INPUTS)].__name__, x) for x in range(2001, 3800, 2)),
        *(("recorded speech", x) for x in recorded),
        *(("harsh", x) for x in range(2001, 2900, 2)),
    ]


def cell(outcomes: list[battery.Outcome]) -> str:
    return f"{sum(x.excess > 3 for x in outcomes)} | {max(x.excess for x in outcomes):+.1f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.RlsflowWarning)
    rows: dict[str, list[list[battery.Outcome]]] = defaultdict(list)
    for row, seed in cases():
        if row == "recorded speech":
            case = battery.recorded_case(seed, Path(os.environ["RLSFLOW_TEST_DATA"]))
        else:
            case = battery.case(seed, harsh=row == "harsh")
        try:
            rows[row].append(battery.outcomes(case, *FILTERS))
        except rf.RlsflowError as error:
            print(f"refused, {case.label}: {error}", file=sys.stderr)
            continue
        for kind, x in zip(FILTERS, rows[row][-1], strict=True):
            if x.excess > 3 or x.reported:
                print(f"{kind.__name__}, {row} {case.label}: {x}", file=sys.stderr)
    print("| Input | Cases | FTF misses | Worst | Array misses | Worst |")
    for row, found in rows.items():
        print(f"| {row} | {len(found)} | {' | '.join(map(cell, zip(*found, strict=True)))} |")
    every = [x for found in rows.values() for pair in found for x in pair]
    print("misses not reported:", sum(not x.reported for x in every if not x.excess <= 3))
    print("reports without a miss:", sum(x.reported for x in every if x.excess <= 3))
