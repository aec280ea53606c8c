"""Argument checks, and warnings about input that can be read in two ways.

Each check returns the plain Python value, or names the argument and the fix.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any, TypeVar

from mitiq_mixed._limits import MAX_SHOTS

T = TypeVar("T")


def finite(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"`{name}` must be a real number, but is {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"`{name}` must be a finite number, but is {value}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"`{name}` must be positive, but is {value}. Give a number above 0.")
    return number


def at_least(name: str, value: object, lowest: float) -> float:
    """Return `value` as a finite float of `lowest` or more."""
    number = finite(name, value)
    if number < lowest:
        raise ValueError(f"`{name}` must be at least {lowest:g}, but is {value}.")
    return number


def whole(name: str, value: object, lowest: int = 1) -> int:
    """Return `value` as an int of `lowest` or more. NumPy integers and 1e4 are welcome."""
    number = at_least(name, value, lowest)
    if not number.is_integer():
        raise ValueError(f"`{name}` must be a whole number, but is {value}. Round it.")
    if number > MAX_SHOTS:
        raise ValueError(f"`{name}` must be at most {MAX_SHOTS:.0e}, but is {value}.")
    return int(number)


def text(name: str, value: object) -> str:
    """Return `value` as a string that is not blank."""
    if not isinstance(value, str):
        raise TypeError(f"`{name}` must be a string, but is {value!r}.")
    if not value.strip():
        raise ValueError(f"`{name}` is blank. Give a name.")
    return str(value)


def mode_name(name: str, value: object) -> str:
    """Return `value` as a mode's name. The two that have a meaning must be spelled exactly."""
    given = text(name, value)
    if (meant := given.strip().lower()) in ("logical", "physical") and meant != given:
        raise ValueError(f"`{name}` is {given!r}. Write {meant!r}.")
    return given


def one_of(name: str, value: T, choices: tuple[T, ...]) -> T:
    """Return `value` if it is among `choices`."""
    if value not in choices:
        listed = " or ".join(map(repr, choices))
        raise ValueError(f"`{name}` must be {listed}, but is {value!r}.")
    return value


def listed(name: str, values: object, example: str) -> list[Any]:
    """Return the items of a list, tuple, array or generator."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"`{name}` must be a list, such as {example}, but is {values!r}.")
    return list(values)


def qubits(value: object) -> tuple[int, ...]:
    """Return the argument `qubits` as whole numbers, each of which stands there once."""
    numbers = tuple(whole("qubits", q, lowest=-(2**31)) for q in listed("qubits", value, "[0, 1]"))
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"`qubits` must name each qubit once, but is {numbers}.")
    return numbers


def optional(check: Callable[..., T], name: str, value: object, **limits: float) -> T | None:
    """Return None as it is, and anything else checked."""
    return None if value is None else check(name, value, **limits)


def pool(value: object) -> Executor | None:
    """Return `value` if it is a pool, or None."""
    if value is None or isinstance(value, Executor):
        return value
    raise TypeError(
        f"`pool` must be a concurrent.futures.Executor, but is {value!r}. Pass "
        "`ThreadPoolExecutor(2)`, say, or for Dask `client.get_executor()`."
    )


def progress(value: T) -> T:
    """Return `value` if it can say how to show progress."""
    if value is None or isinstance(value, bool) or callable(value):
        return value
    raise TypeError(f"`progress` must be True, False or a function, but is {value!r}.")


def warn(message: str) -> None:
    """Warn, pointing at the user's own line however deep in Mitiq and this package we are."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("mitiq", "mitiq_mixed"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
