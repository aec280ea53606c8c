"""Argument checks for arrays. Each returns floats, or names the argument and the fix."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
# A float for numbers and an array for arrays. A union would make every typed caller narrow it.
Values: TypeAlias = Any


def finite(name: str, given: ArrayLike) -> Floats:
    """Return `given` as an array of finite floats."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"`{name}` has rows of unequal length. Give one at a time.") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"`{name}` must be a real number or an array of them, but is {given!r}.")
    return require(name, array.astype(float), np.isfinite(array), "finite")


def positive(name: str, given: ArrayLike) -> Floats:
    """Return `given` as an array of floats above zero."""
    array = finite(name, given)
    return require(name, array, array > 0, "positive")


def at_least(name: str, given: ArrayLike, lowest: float) -> Floats:
    """Return `given` as an array of floats of `lowest` or more."""
    array = finite(name, given)
    return require(name, array, array >= lowest, f"at least {lowest:g}")


def points(name: str, given: ArrayLike) -> Floats:
    """Return positive floats that differ along the last axis."""
    array = positive(name, given)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"`{name}` must list the points, such as [1, 3, 5], but is {given!r}.")
    if (np.diff(np.sort(array)) == 0).any():
        raise ValueError(f"`{name}` has two points at the same noise. Drop or move one.")
    return array


def require(name: str, array: Floats, holds: ArrayLike, condition: str) -> Floats:
    """Return `array` if the condition holds for every entry."""
    if not np.all(holds):
        wrong = array[np.logical_not(holds)].flat[0]
        verb = "holds" if array.ndim else "is"
        raise ValueError(f"`{name}` must be {condition}, but {verb} {wrong:g}.")
    return array


def together(**arrays: Floats) -> tuple[Floats, ...]:
    """Return the arrays as they are, if they broadcast."""
    try:
        np.broadcast(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"`{name}` {a.shape}" for name, a in arrays.items() if a.ndim)
        raise ValueError(
            f"The shapes {shapes} do not broadcast. Give equal lengths, or add an axis for a grid."
        ) from None
    return tuple(arrays.values())


def per_point(noise: Floats, **arrays: Floats) -> tuple[Floats, ...]:
    """Return arrays that have one value for each point of `noise`, or one for all."""
    for name, array in arrays.items():
        if array.shape[-1:] not in ((), (1,), noise.shape[-1:]):
            raise ValueError(
                f"`{name}` holds {array.shape[-1]} numbers for {noise.shape[-1]} points. "
                "Give one for each point, or one for all."
            )
    return together(noise=noise, **arrays)[1:]


def plain(array: ArrayLike) -> Values:
    """Return a single number as a Python float."""
    return np.asarray(array) if np.ndim(array) else np.asarray(array).item()
