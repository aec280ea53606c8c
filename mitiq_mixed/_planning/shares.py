"""Dividing whole shots."""

import numpy as np

from mitiq_mixed._arrays import Floats, Ints


def even_parts(total: int, parts: int) -> list[int]:
    """Cut `total` into `parts` that differ by one at most.

    >>> even_parts(10, 4)
    [3, 3, 2, 2]
    """
    size, larger = divmod(total, parts)
    return [size + 1] * larger + [size] * (parts - larger)


def top_up(total: int, weights: Floats, have: Floats, minimum: int) -> Ints:
    """Share out `total`, at least `minimum` each, to bring `have` in proportion to `weights`.

    >>> top_up(90, np.array([3.0, 1.0]), np.array([5.0, 5.0]), minimum=2).tolist()
    [70, 20]
    """
    spare = total - minimum * len(weights)
    wanted = np.maximum(weights / weights.sum() * (have.sum() + total) - have - minimum, 1e-9)
    # Rounding the running sum keeps the total exact.
    edges = np.rint(np.cumsum(wanted) / wanted.sum() * spare).astype(np.int64)
    edges[-1] = spare
    return np.asarray(minimum + np.diff(np.minimum(edges, spare), prepend=0))
