"""Which gates Mitiq's stock folding functions fold, worked out apart from any circuit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global

Method = Literal["global", "all", "random"]


def stock_method(scale_noise: Callable[..., Any]) -> Method | None:
    """Name one of Mitiq's folding functions, passed as it is. Anything else gives None."""
    if scale_noise is fold_global:
        return "global"
    if scale_noise is fold_all:
        return "all"
    return "random" if scale_noise is fold_gates_at_random else None


@dataclass(frozen=True)
class Fold:
    """How often each gate G of a circuit gains a G†G.

    Attributes:
        method: "global" folds the circuit as a whole, the others fold each gate where it stands.
        gates: The number of gates before folding.
        whole: How often every gate is folded.
        extra: How many gates are folded once more: the last ones, or a random choice.
        draw: Which random choice it is.
    """

    method: Method
    gates: int
    whole: int
    extra: int = 0
    draw: int = 0

    @classmethod
    def nearest(cls, method: Method, gates: int, scale: float, repeat: int) -> "Fold":
        """Return the fold that comes closest to a scale, with ties broken as in Mitiq."""
        if method == "all":
            return cls(method, gates, round((scale - 1) / 2))
        whole, rest = divmod(scale - 1, 2)
        wanted = rest * gates / 2
        extra = round(wanted) if method == "global" else math.ceil(wanted - 0.5)
        carry, extra = divmod(extra, gates)
        draw = repeat if method == "random" and extra else 0
        return cls(method, gates, int(whole) + carry, extra, draw)

    @property
    def size(self) -> int:
        """The number of gates after folding."""
        return self.gates * (1 + 2 * self.whole) + 2 * self.extra

    def per_gate(self) -> list[int]:
        """Return the number of folds of each gate, for the methods that fold gate by gate."""
        folds = np.full(self.gates, self.whole)
        if self.extra:
            # Unlike Generator, RandomState is frozen: a resumed run must rebuild the same circuit.
            rng = np.random.RandomState([self.whole, self.extra, self.draw])
            folds[rng.permutation(self.gates)[: self.extra]] += 1
        return [int(count) for count in folds]
