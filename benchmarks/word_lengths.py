"""The word lengths that keep the FTF within 1 dB of float64, on seeds that it was not tuned on.

It takes about two minutes. With --all it takes ten, and adds the slow rows: a million samples,
512 taps, and the recordings if RLSFLOW_TEST_DATA names their folder.
"""

import math
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from common import Array

import rlsflow as rf
from rlsflow.scheduler.run.result import Result

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import battery, echoes

WORDS, UNTUNED_WORDS = (16, 18, 20, 22, 24, 32), (20, 22, 24, 26, 28, 32)
ALLOWED = 5  # per cent of the cases may miss
ROWS = (  # weights, pole, memory, dB of the noise under the echo, cases, samples
    (32, 0.3, 256, 40, 32, 100_000),
    (32, 0.6, 1024, 20, 32, 100_000),
    (32, 0.6, 1024, 40, 32, 100_000),
    (32, 0.6, 1024, 60, 32, 100_000),
    (32, 0.6, 8192, 40, 32, 100_000),
    (32, 0.85, 2048, 40, 32, 100_000),
    (32, 0, 64, 40, 32, 100_000),
    (32, 0, 1024, 40, 32, 100_000),
    (128, 0, 1024, 40, 24, 100_000),
)
SLOW_ROWS = (
    (128, 0, 4096, 40, 24, 100_000),
    (512, 0, 1024, 40, 20, 100_000),
    (512, 0, 8192, 40, 20, 100_000),
    (32, 0.6, 1024, 40, 20, 1_000_000),
)


class Batch:
    """Runs of one filter. Losses are from the better in float64 of the untuned and the tuned."""

    def __init__(self, settings: dict[str, Any], u: Array, d: Array, largest: Any = 0) -> None:
        self.settings, self.u, self.d = settings, u, d
        self.scales = echoes.scales(u, d, largest, settings["forgetting"])
        run = self._run({}, u, d, ranges=True)
        peak = max(abs(end) for ends in run.ranges.values() for end in ends)
        self.integer = math.frexp(1.5 * peak)[1] + 1  # as `size` takes it
        self.best = echoes.residue(run, d)
        self.in_float = self.tuned(rf.Float64)
        self.best += np.minimum(self.in_float, 0)

    def _run(self, more: dict[str, float], u: Array, d: Array, **options: Any) -> Result:
        ftf = rf.blocks.FastTransversal(**self.settings, **more)
        options |= {"probes": ["prediction"], "batch": True, "threads": 1, "audit": False}
        return rf.simulate(ftf, {"u": u, "d": d}, **options)

    def tuned(self, number: Any) -> Array:
        for_u, for_d = self.scales
        u, d = self.u * for_u, self.d * for_d
        run = self._run(echoes.SETTINGS, u, d, number=number)
        return echoes.residue(run, d) - 20 * np.log10(for_d[:, 0]) - self.best

    def untuned(self, number: Any) -> Array:
        return echoes.residue(self._run({}, self.u, self.d, number=number), self.d) - self.best


def made_up(size: int, pole: float, memory: int, level: int, cases: int, samples: int) -> Batch:
    poles = [float(pole)] * size
    runs = echoes.echo_cases(range(4001, 4001 + 2 * cases, 2), poles, samples, level)
    shape = {"poles": poles} if pole else {"orders": size}
    return Batch({**shape, "forgetting": 1 - 1 / memory}, *runs)


def recorded(folder: Path, shape: str, count: int) -> list[Batch]:
    found: list[Batch] = []
    seed = 4001
    while len(found) < count:
        case, seed = battery.recorded_case(seed, folder), seed + 2
        if shape in case.settings:
            peak = abs(case.signals["u"]).max()
            found.append(Batch(case.settings, *(case.signals[x][None] / peak for x in "ud")))
    return found


def rows(everything: bool) -> Iterator[tuple[str, list[Batch]]]:
    for row in ROWS + SLOW_ROWS * everything:
        size, pole, memory, level, _, samples = row
        name = f"{size} sections at {pole}" if pole else f"{size} taps"
        name += f", {samples:,} samples" * (samples > 100_000)
        yield f"{name} | {memory} | {level}", [made_up(*row)]
    if everything and (folder := os.environ.get("RLSFLOW_TEST_DATA")):
        for name, shape in (("32 sections at 0.3", "poles"), ("32 to 512 taps", "orders")):
            yield f"recorded, {name} | 2M to 16M | ", recorded(Path(folder), shape, 20)


def misses(losses: Array) -> int:
    return int(np.sum(~(losses <= 1)))


def passes(losses: Array) -> bool:
    return 100 * misses(losses) <= ALLOWED * len(losses)


def needed(words: Sequence[int], falling: Iterator[Array]) -> str:
    """The shortest word from which all pass, given the losses from the longest word down."""
    found = f"over {words[-1]}"
    for word, losses in zip(reversed(words), falling, strict=True):
        if not passes(losses):
            break
        found = str(word)
    return found


def show_row(name: str, batches: list[Batch]) -> None:
    def at(word: int, integer: int = echoes.INTEGER) -> Array:
        return np.concatenate([x.tuned(rf.Fixed(word, integer)) for x in batches])

    tuned = [at(word) for word in WORDS]
    untuned = (
        np.concatenate([x.untuned(rf.Fixed(word, x.integer)) for x in batches])
        for word in reversed(UNTUNED_WORDS)
    )
    cells = (
        len(tuned[0]),
        *map(misses, tuned),
        f"{tuned[WORDS.index(24)].max():+.1f}",
        needed(WORDS, reversed(tuned)),
        needed(UNTUNED_WORDS, untuned),
    )
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)
    in_float = np.concatenate([x.in_float for x in batches])
    print(f"tuned, in float64: {misses(in_float)} miss, {in_float.max():+.1f}", file=sys.stderr)
    if not passes(tuned[-1]):
        for integer in (echoes.INTEGER, 16):
            print(f"Fixed(53, {integer}): {misses(at(53, integer))} miss", file=sys.stderr)


def show_causes(batch: Batch) -> None:
    """Which blocks need the bits: some have 12 fraction bits, and the rest 24."""
    gain = ("gain_basis", "level", "order_update", "time_update", "downdate")
    print("| With 12 fraction bits | Misses, untuned | Misses, tuned |")
    for paths in (("weight_update",), ("basis",), gain, ("backup",)):
        cells = []
        for run, integer in ((batch.untuned, batch.integer), (batch.tuned, echoes.INTEGER)):
            coarse = dict.fromkeys(paths, rf.Fixed(integer + 12, integer))
            cells.append(misses(run(rf.Formats(rf.Fixed(integer + 24, integer), coarse))))
        print(f"| {', '.join(paths)} | {cells[0]} | {cells[1]} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rf.RlsflowWarning)
    words = " | ".join(map(str, WORDS))
    print(f"| Filter | Memory | Noise | Cases | {words} | Worst at 24 | Needs | Untuned |")
    for name, batches in rows("--all" in sys.argv):
        show_row(name, batches)
    show_causes(made_up(*ROWS[2]))
