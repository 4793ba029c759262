"""What to write instead, when Python or numpy is asked for something that signals lack."""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from rlsflow.graphs.errors import GraphError, UnsupportedError
from rlsflow.graphs.nodes import here

_SERIES = "write a polynomial in x, or use a table with rf.lookup(table, index)"
_ADVICE = {
    "where": "write rf.select(condition, a, b), and join conditions with & | ~",
    "sqrt": "write rf.sqrt(x)",
    "absolute fabs": "write abs(x)",
    "conjugate": "write x.conj()",
    "square power float_power": "write x**2, with a constant whole exponent",
    "reciprocal": "write 1 / x",
    "negative positive": "write -x",
    "sum mean average": "write rf.total(x), or rf.total(x, axis)",
    "trace": "write rf.total(x.diagonal())",
    "diag": "write x.diagonal() for a matrix, or np.eye(n) * x for a vector",
    "ravel flatten": "write x.reshape(-1)",
    "transpose swapaxes": "write x.T, or x.H for its conjugate",
    "size": "write x.type.size",
    "outer": "write rf.outer(a, b)",
    "solve inv pinv lstsq cholesky": "write rf.solve(A, b), with np.eye(n) as b for the inverse",
    "fft ifft rfft irfft": "write rf.fft(x) or rf.ifft(x)",
    "argmax argmin": "write rf.argmax(x), or rf.argmax(-x)",
    "stack vstack column_stack block": "write rf.stack([a, b]), or rf.concat(a, b, axis=1)",
    "dot vdot inner": "write a @ b, rf.dot(a, b), or rf.dot(a, b.conj())",
    "norm": "write rf.sqrt(rf.total(x.abs2()))",
    "cumsum cumprod": "write rf.scan(step, carry, vectors)",
    "concatenate hstack append": "write rf.concat(a, b)",
    "maximum fmax max": "write rf.select(a > b, a, b)",
    "minimum fmin min clip": "write rf.select(a < b, a, b), once for each limit",
    "sign": "write rf.select(x < 0, -1, 1)",
    "logical_and logical_or logical_not any all": "join conditions with & | ~",
    "convolve": "use rf.blocks.Fir(weights)",
    "exp2 log log2 log10 tanh": _SERIES,
    "exp": f"write rf.phasor(x) for exp(j x); otherwise {_SERIES}",
    "sin cos tan": "take the .real and .imag of rf.phasor(x)",
    "angle arctan arctan2": "write rf.angle(z), where z may be rf.make_complex(x, y)",
    "floor ceil trunc rint round around": "write rf.floor(x), -rf.floor(-x) or rf.floor(x + 0.5)",
    "// floor_divide": "write rf.floor(x / n)",
    "% divmod remainder fmod": "write x - n * rf.floor(x / n), or count with rf.blocks.Counter(n)",
    "float complex": "it has no value yet; use rlsflow's operations, not those of math",
    "index": "it has no value yet; write rf.constant(table)[index], or rf.lookup(table, index)",
    "assignment": "write rf.concat(x[:i], value, x[i + 1:]), or rf.select(mask, value, x)",
    "exponent": "an exponent or a shift is a constant whole number",
}
# numpy calls these for `array * signal` and its like. Each has a method, and its reflection.
_OPERATORS = {
    "add": ("add", "radd"),
    "subtract": ("sub", "rsub"),
    "multiply": ("mul", "rmul"),
    "divide": ("truediv", "rtruediv"),
    "matmul": ("matmul", "rmatmul"),
    "less": ("lt", "gt"),
    "less_equal": ("le", "ge"),
    "greater": ("gt", "lt"),
    "greater_equal": ("ge", "le"),
    "equal": ("eq", "eq"),
    "not_equal": ("ne", "ne"),
    "bitwise_and": ("and", "rand"),
    "bitwise_or": ("or", "ror"),
    "bitwise_xor": ("xor", "rxor"),
}


def unsupported(what: str, name: str) -> UnsupportedError:
    """The error for `what` the user wrote, with the advice that is kept under `name`."""
    found = (advice for names, advice in _ADVICE.items() if name in names.split())
    advice = next(found, "build it from + - * /, rf.select, rf.sqrt, rf.dot and rf.scan")
    return UnsupportedError(f"{what} does not work on a signal: {advice}{here()}")


def _refusal(what: str, name: str) -> Callable[..., NoReturn]:
    def refuse(*_: object) -> NoReturn:
        raise unsupported(what, name)

    return refuse


class _Elements(np.ndarray[Any, Any]):
    """An array of scalar signals. numpy would take each for real, and give 0 as its `imag`."""

    real, imag = (property(np.frompyfunc(attrgetter(x), 1, 1)) for x in ("real", "imag"))

    def conj(self) -> Any:
        each = np.frompyfunc(lambda x: x.conj() if hasattr(x, "conj") else np.conj(x), 1, 1)
        return each(self)


class Refusals:
    """The base of Signal: Python's and numpy's hooks, nearly all of which give advice."""

    __slots__ = ()

    __mod__ = __rmod__ = __divmod__ = __rdivmod__ = _refusal("%", "%")
    __floordiv__ = __rfloordiv__ = _refusal("//", "//")
    __rpow__ = __rlshift__ = __rrshift__ = _refusal("n ** x or n << x", "exponent")
    __round__ = __floor__ = __ceil__ = __trunc__ = __int__ = _refusal("rounding by Python", "round")
    __float__ = __complex__ = _refusal("a function of plain numbers", "float")
    __index__ = _refusal("use as an index or a count", "index")
    __setitem__ = _refusal("assignment to an element", "assignment")

    if not TYPE_CHECKING:  # or mypy would take any name

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or not hasattr(np.ndarray, name):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            raise AttributeError(*unsupported(f".{name}", name).args)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name in _OPERATORS and method == "__call__" and not options:
            a, b = inputs
            own, reflected = (getattr(self, f"__{x}__") for x in _OPERATORS[name])
            return own(b) if a is self else reflected(a)
        raise unsupported(f"np.{name}" + (" in place" if "out" in options else ""), name)

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> Any:
        """Some of numpy's functions, such as np.real and np.roll, do work, element by element."""
        try:
            made = np.empty(0).__array_function__(function, (np.ndarray,), args, options)
        except (GraphError, TypeError, ValueError, AttributeError, IndexError):
            raise unsupported(f"np.{function.__name__}", function.__name__) from None
        return made.view(_Elements) if type(made) is np.ndarray and made.dtype == object else made
