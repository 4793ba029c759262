"""The five operations that change a signal's sample rate. `rates.py` infers all other rates."""

from __future__ import annotations

from rlsflow.graphs.errors import GraphError, RlsflowError
from rlsflow.graphs.nodes import current_scope, here
from rlsflow.graphs.plumbing import Buffer, Downsample, RateChange, Repeat, Unbuffer, Upsample
from rlsflow.graphs.signals import Signal, SignalLike, apply, as_signal, concat


def downsample(x: SignalLike, n: int) -> Signal:
    """Keep every nth sample, from sample 0 on. Work that only this reads is done only for those.

    Args:
        x: A number or a Bool, or a vector of them.
        n: The ratio of the two rates.

    Returns:
        y[k] = x[kn].

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.downsample(g.input("x", rf.Real), 2))
        >>> rf.simulate(g, {"x": [1, 2, 3, 4, 5]})["y"].tolist()
        [1.0, 3.0, 5.0]
    """
    return _changed(Downsample, x, n)


def repeat(x: SignalLike, n: int) -> Signal:
    """Hold each sample for n faster ones.

    Args:
        x: A number or a Bool, or a vector of them.
        n: The ratio of the two rates.

    Returns:
        y[t] = x[t // n].

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.repeat(g.input("x", rf.Real), 2))
        >>> rf.simulate(g, {"x": [1, 2]})["y"].tolist()
        [1.0, 1.0, 2.0, 2.0]
    """
    return _changed(Repeat, x, n)


def upsample(x: SignalLike, n: int) -> Signal:
    """Put n - 1 zeros after each sample.

    Args:
        x: A number or a Bool, or a vector of them.
        n: The ratio of the two rates.

    Returns:
        x[t / n] where n divides t, and elsewhere 0, or False.

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.upsample(g.input("x", rf.Real), 2))
        >>> rf.simulate(g, {"x": [1, 2]})["y"].tolist()
        [1.0, 0.0, 2.0, 0.0]
    """
    return _changed(Upsample, x, n)


def buffer(x: SignalLike, n: int) -> Signal:
    """Collect n samples into a vector, the oldest first, at an nth of the rate.

    Args:
        x: A scalar; or a vector, whose samples become rows. It counts as 0 before sample 0.
        n: The ratio of the two rates, and the vector's length.

    Returns:
        y[k] = x[kn - n + 1], ..., x[kn].

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.buffer(g.input("x", rf.Real), 2))
        >>> rf.simulate(g, {"x": [1, 2, 3, 4, 5]})["y"].tolist()
        [[0.0, 1.0], [2.0, 3.0], [4.0, 5.0]]
    """
    signal = as_signal(x)
    y = _changed(Buffer, signal, n)
    return y if n > 1 else y[None] if y.shape else concat(y)


def unbuffer(v: SignalLike) -> Signal:
    """Send a vector's elements one after another, at a rate that is higher by its length.

    Args:
        v: A vector of length n; or a matrix of n rows, which are sent in turn.

    Returns:
        y[kn + i] = v[k][i].

    Examples:
        >>> import rlsflow as rf
        >>> g = rf.Graph()
        >>> _ = g.output("y", rf.unbuffer(g.input("v", rf.Real[2])))
        >>> rf.simulate(g, {"v": [[1, 2], [3, 4]]})["y"].tolist()
        [1.0, 2.0, 3.0, 4.0]
    """
    vector = as_signal(v)
    y = _changed(Unbuffer, vector, len(vector) if vector.shape else 1)
    return y[0] if y is vector else y


def _changed(kind: type[RateChange], x: SignalLike, n: int) -> Signal:
    """The operation's result; or `x` itself, if the ratio is 1."""
    signal, scope = as_signal(x), current_scope()
    if scope and scope.in_scan:
        raise GraphError(f"the step of a scan has one rate, so it holds no {kind.name}{here()}")
    try:
        change = kind(n)
        change.result_types([signal.type])
    except RlsflowError as error:
        raise type(error)(f"{error}{here()}") from None
    return apply(change, signal) if n > 1 else signal
