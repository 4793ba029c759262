"""Takes random graphs down every path of the compiled engine, which must all give the same bits."""

import random
from unittest.mock import patch

import numpy as np

import rlsflow as rf
from rlsflow.scheduler.engines.native import ordering
from support.random_graphs import Maker, arithmetic, stimulus

SAMPLES = 600  # a sliding area is moved back twice


class FilterMaker(Maker):
    """Also draws what filters are made of: chains of like cells, and vectors updated in place."""

    def more_makers(self):
        return [self.chained, self.chained, self.adapted, self.shifted, self.tapped]

    def chained(self):
        """Cells that read earlier ones, near or far, late or at once; perhaps with feedback."""
        rng, x = self.rng, self.fitted(self.pick(), None)
        back = rf.State(x.type)
        made, reach = [x + (back >> 2) if rng.random() < 0.3 else x], rng.choice([1, 1, 3, 20])
        is_held = rng.random() < 0.3
        with rf.controlled(enable=self.untied(x.real) < 0.3 if is_held else None):
            for i in range(rng.randint(3, 20)):
                f, b = (rng.choice(made[-reach:]) for _ in range(2))
                b = rf.blocks.Delay(rng.choice([0, 1, 1, 2]))(b).y
                energy, p = rf.State(rf.Real, 0.5 + i / 64), rf.State(x.type)
                energy.next, rotation = rf.givens(energy, b, 0.8)
                p.next, y = rf.rotate(p, f, rotation, 0.8)
                made.append(rng.choice([y, y, y + (p >> 1), y - (p.next >> 1)]))
        back.next = self.bounded(made[-1])
        return rf.concat(*rng.sample(made, 2), made[-1])

    def adapted(self):
        """Weights as an adaptive filter has them, which a scalar condition may hold or replace."""
        rng, h = self.rng, self.vector()
        w = rf.State(h.type, 0.125)
        error = self.bounded(self.fitted(self.pick(), None).real - rf.dot(h, w))
        moved = (w + h.conj() * (error >> 3)) * 0.75
        if rng.random() < 0.7:
            other = rng.choice([w, h, 0, [0.25] * len(h)])
            moved = rf.select(self.untied(error.real) < 0.2, *rng.sample([moved, other], 2))
        w.next = moved
        return rng.choice([w, moved, error, w[-1], rf.dot(moved, h)])

    def shifted(self):
        """A vector that is changed as it moves along, either way, as a fast filter's gain is."""
        rng, x = self.rng, self.vector()
        held, new = rf.State(x.type), self.fitted(x, None)
        changed = rng.choice([held, (held - new * x) >> 2])
        longer = rf.concat(*rng.choice([(new, changed), (new, changed), (changed, new)]))
        kept = rng.choice([longer[:-1], longer[:-1], longer[1:]])
        held.next = rng.choice([kept, (kept + longer[-1] * x) >> 1])
        return rng.choice([held, held.next, longer, longer[-1]])


def simulator(graph, short=ordering.SHORT, skewed=False, **how):
    """One whose straight-line code takes vectors up to `short`; with 0, it has none."""
    with patch.multiple(ordering, SHORT=short, _LIGHT=1000 * bool(short)):
        stream = rf.Simulator(graph, **how)
    stream._engine._until_skew = None
    if skewed:
        stream._engine.add_skew(even_if_slower=True)
    return stream


def in_chunks(stream, signals, rng):
    """Outputs, counts and state after chunks of all sizes, and single steps."""
    results, at, samples = [], 0, len(next(iter(signals.values())))
    while at < samples:
        if size := rng.choice([0, 0, 1, 2, 8, 9, 30, 300]):
            last = stream.run({name: x[at : at + size] for name, x in signals.items()})
            results.append(last)
        else:
            last = stream.step(**{name: x[at] for name, x in signals.items()})
            results.append({name: np.asarray(x)[None] for name, x in last.items()})
        at += size or 1
    outputs = {name: np.concatenate([x[name] for x in results]) for name in last}
    return outputs | stream.get_state(), _events(last)


def _events(result):
    return (
        result.overflows,
        result.divisions_by_zero,
        result.ranges,
        [x.sample for x in result.faults],
    )


def compare_paths(seed, make=FilterMaker):
    rng = random.Random(-seed - 1)
    is_fixed = rng.random() < 0.5
    maker = make(seed, ties=is_fixed, long=rng.random() < 0.5)
    graph, how = maker.graph, arithmetic(maker, seed, is_fixed)
    how["ranges"] = rng.random() < 0.1
    signals = stimulus(graph, seed, SAMPLES)
    first = simulator(graph, short=0, **how)
    whole = first.run(signals)
    expected = {**whole} | first.get_state()

    start = rf.simulate(graph, {k: x[:8] for k, x in signals.items()}, engine="interpreter", **how)
    for name, x in start.items():
        tolerance = 1e-9 * (not is_fixed)
        np.testing.assert_allclose(
            whole[name][:8] * 1.0, x * 1.0, tolerance, tolerance, err_msg=name
        )
    for path in ({"short": rng.choice([1, 4, 64])}, {"short": 0, "skewed": True}):
        got, events = in_chunks(simulator(graph, **path, **how), signals, rng)
        for name, x in expected.items():
            np.testing.assert_array_equal(got[name], x, f"{path}: {name}", strict=True)
        assert events == _events(whole), path
    if is_fixed:  # a batch adds a vector's elements in another order, which floats would show
        stacked = {name: np.stack([x[::-1], x]) for name, x in signals.items()}
        for name, x in rf.simulate(graph, stacked, batch=True, **how).items():
            np.testing.assert_array_equal(x[1], whole[name], f"batch: {name}")
