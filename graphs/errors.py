"""The errors and warnings that rlsflow raises."""


class RlsflowError(Exception):
    """The base of every error that rlsflow raises on purpose. Its message names the cause.

    Its subclasses, such as `DataError` and `ParameterError`, are in `rlsflow.graphs.errors`.

    Examples:
        >>> import rlsflow as rf
        >>> try:
        ...     rf.Fixed(1, 1)
        ... except rf.RlsflowError as error:
        ...     print(error)
        the word length must be at least 2, not 1
    """


class GraphError(RlsflowError):
    """A graph is wired wrongly: a type, a length, an open port or a loop without a delay."""


class UnsupportedError(GraphError, TypeError):
    """A function of Python's or numpy's was called on a signal, which has no value to give it."""


class ParameterError(RlsflowError, ValueError):
    """A parameter or an option has a value that cannot be used."""


class DataError(RlsflowError, ValueError):
    """A signal or a file cannot be used."""


class LimitError(RlsflowError):
    """A request is past one of the stated limits."""


class CompileError(RlsflowError):
    """One of rlsflow's own passes is incomplete or went wrong. It is not the graph's fault."""


class ScheduleError(RlsflowError):
    """A schedule cannot be made, or is wrong."""


class SizingError(RlsflowError):
    """No number format meets the tolerance."""


class ToolError(RlsflowError):
    """An outside tool or an optional package is missing, or failed."""


class RlsflowWarning(UserWarning):
    """A result was computed, but is probably not what was meant, as when an input overflows.

    `warnings.simplefilter("error", rf.RlsflowWarning)` turns every such warning into an error.
    """


def insist(holds: bool, where: str, otherwise: str) -> None:
    """For verifiers: raise a CompileError unless something `holds` at a place."""
    if not holds:
        raise CompileError(f"{where}: {otherwise}")


def no_rule(place: str, missing: object) -> CompileError:
    """The error of a back end that meets a primitive or an operator that it does not know."""
    return CompileError(f"{place} has no rule for {type(missing).__name__}")


def plural(count: int, noun: str) -> str:
    """As in "1 cycle" and "2 cycles"."""
    return f"{count} {noun}" + ("" if count == 1 else "s")
