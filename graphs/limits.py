"""Limits that turn a runaway request into a quick error, and checks of plain parameters."""

import math
import numbers

from rlsflow.graphs.errors import LimitError, ParameterError

MAX_NODES = 1_000_000
MAX_NESTING = 100
MAX_LENGTH = 1 << 20
MAX_TABLE = 1 << 16
MAX_RECORDING = 1 << 22  # a table in a test bench
MAX_ELEMENTS = 1 << 26
MAX_OPERATIONS = 500_000
MAX_RATIO = 1 << 30  # of two sample rates
MAX_RUNS = 10**7
MAX_FILE_BYTES = 1 << 28
MAX_STATE_BYTES = 1 << 33


def within(count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` if that is past `limit`."""
    if count > limit:
        raise LimitError(f"{what}: {count:,} is past the limit of {limit:,}")


def whole(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, or say why it will not do as `what`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ParameterError(f"{what} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise ParameterError(f"{what} must be at least {least}, not {number}")
    if most is not None:
        within(number, most, what)
    return number


def positive(value: object, what: str, most: float = math.inf) -> float:
    """Return `value` as a finite float in (0, most], or say why it will not do as `what`."""
    if type(value) is float and 0 < value <= most and value < math.inf:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ParameterError(f"{what} must be a real number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not (0 < number <= most and math.isfinite(number)):
        bound = "finite and above 0" if math.isinf(most) else f"above 0 and at most {most:g}"
        raise ParameterError(f"{what} must be {bound}, not {number:g}")
    return number


def one_of(value: object, what: str, choices: tuple[str, ...]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ParameterError(f"{what} must be one of {', '.join(choices)}; not {value!r}")
    return value
