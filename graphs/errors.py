"""The errors and warnings that rlsflow raises."""


class RlsflowError(Exception):
    """Base of every error that rlsflow raises on purpose."""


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
    """The compiled engine's table does not compute its program, so it was not run."""


class ScheduleError(RlsflowError):
    """A schedule cannot be made, or is wrong."""


class SizingError(RlsflowError):
    """No number format meets the tolerance."""


class ToolError(RlsflowError):
    """An outside tool or an optional package is missing, or failed."""


class RlsflowWarning(UserWarning):
    """A result was computed, but is probably not what was meant."""
