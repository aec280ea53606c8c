"""Which gates Mitiq's folding functions fold, worked out apart from any circuit."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global

from mitiq_mixed._checks import warn

Method = Literal["global", "all", "random"]
Step = TypeVar("Step")

_WIDTHS = {1: "single", 2: "double", 3: "triple"}
_ALIASES = {"cx": "cnot", "ccx": "toffoli", "ccnot": "toffoli", "fredkin": "cswap", "id": "i"}
_MITIQ_KEYS = frozenset(
    {"h", "x", "y", "z", "i", "s", "t", "rx", "ry", "rz", "cnot", "cz", "swap", "iswap", "cswap"}
    | {"toffoli", *_WIDTHS.values()}
)

_DEFAULT_FIDELITY = 0.99
"""For each qubit of a gate that `fidelities` leaves out, as Mitiq documents it."""


def stock_method(scale_noise: Callable[..., Any]) -> Method | None:
    """Name one of Mitiq's folding functions, passed as it is. Anything else gives None."""
    if scale_noise is fold_global:
        return "global"
    if scale_noise is fold_all:
        return "all"
    return "random" if scale_noise is fold_gates_at_random else None


def is_native(scale_noise: Callable[..., Any]) -> bool:
    """Whether a function is one of Mitiq's as it is, or with `fidelities`, `exclude` or `seed`."""
    if type(scale_noise) is not functools.partial or scale_noise.args:
        return stock_method(scale_noise) is not None
    options = scale_noise.keywords
    if scale_noise.func is fold_all and options.keys() == {"exclude"}:
        return all(isinstance(key, str) or _key(key) in _MITIQ_KEYS for key in options["exclude"])
    return (
        scale_noise.func is fold_gates_at_random
        and bool(options.keys() & {"fidelities", "seed"})
        and options.keys() <= {"fidelities", "seed", "squash_moments"}
        and bool(options.get("squash_moments", True))
    )


@dataclass(frozen=True)
class Fold:
    """How often each gate G of a circuit gains a G†G.

    Attributes:
        local: Whether each gate is folded where it stands, or the circuit as a whole.
        whole: How often every gate is folded.
        extra: The gates that are folded once more. In a global fold they are the last ones.
        skipped: The gates that a local fold leaves alone.
    """

    local: bool
    whole: int
    extra: tuple[int, ...] = ()
    skipped: tuple[int, ...] = ()

    def per_gate(self, gates: int) -> list[int]:
        """Return the number of folds of each gate."""
        folds = np.full(gates, self.whole)
        folds[list(self.extra)] += 1
        folds[list(self.skipped)] = 0
        return folds.tolist()  # type: ignore[no-any-return]

    def applied(
        self,
        steps: list[Step],
        inverses: Sequence[Sequence[Step]],
        gates: Sequence[int],
        waits: Iterable[int] = (),
    ) -> list[Step]:
        """Return a list of steps, folded.

        Args:
            steps: The steps, in any form.
            inverses: For each of them, the steps that undo it.
            gates: The places of those that are gates.
            waits: The places of those that a local fold repeats with each whole fold.
        """
        if not self.local:
            start = gates[self.extra[0]] if self.extra else len(steps)
            whole = (undone(inverses) + steps) * self.whole
            return steps + whole + undone(inverses[start:]) + steps[start:]
        counts = dict(zip(gates, self.per_gate(len(gates)), strict=True))
        counts |= dict.fromkeys(waits, self.whole)
        folded = []
        for place, step in enumerate(steps):
            folded += [step, *[*inverses[place], step] * counts.get(place, 0)]
        return folded


def undone(inverses: Sequence[Sequence[Step]]) -> list[Step]:
    """Return the steps that undo a circuit, given those that undo each of its own."""
    return [step for inverse in reversed(inverses) for step in inverse]


@dataclass(frozen=True)
class Folding:
    """One of Mitiq's folding functions, for a circuit of so many gates.

    Attributes:
        method: Which function it is.
        gates: The number of gates.
        weights: Each gate's share of the noise, if they are not all alike. Those with none are
            not folded.
        seed: The user's seed for the choice among the gates.
    """

    method: Method
    gates: int
    weights: tuple[float, ...] | None = None
    seed: int | None = None

    @classmethod
    def of(
        cls, scale_noise: Any, gates: int, kinds: Callable[[], Sequence[tuple[str, int]]]
    ) -> "Folding":
        """Read a function that `is_native`. `kinds` returns each gate's name and width."""
        if method := stock_method(scale_noise):
            return cls(method, gates)
        options = scale_noise.keywords
        if scale_noise.func is fold_all:
            method, weights = "all", _not_excluded(options["exclude"], kinds())
        elif options.get("fidelities") is None:
            return cls("random", gates, seed=options.get("seed"))
        else:
            method, weights = "random", _infidelities(options["fidelities"], kinds())
        if not any(weights):
            raise ValueError(
                "`scale_noise` leaves every gate of `circuit` unfolded, so it cannot scale the "
                "noise. Exclude fewer gates, or give some a fidelity below 1."
            )
        return cls(method, gates, tuple(weights), options.get("seed"))

    def whole(self, folds: int) -> Fold:
        """Return the fold at scale 1 + 2·folds."""
        return Fold(self.method != "global", folds, (), self._skipped)

    def nearest(self, scale: float, repeat: int) -> Fold:
        """Return the fold that comes closest to a scale, with ties broken as in Mitiq."""
        if self.method == "all":
            return self.whole(round((scale - 1) / 2))
        whole, share = divmod((scale - 1) / 2, 1)
        if self.weights:
            extra = self._by_weight(int(whole), share, repeat)
        elif self.method == "global":
            extra = list(range(self.gates - round(share * self.gates), self.gates))
        else:
            count = math.ceil(share * self.gates - 0.5)
            extra = self._shuffled([int(whole), count, repeat])[:count].tolist() if count else []
        if extra and len(extra) + len(self._skipped) == self.gates:
            return self.whole(int(whole) + 1)
        return Fold(self.method != "global", int(whole), tuple(sorted(extra)), self._skipped)

    def scale_of(self, fold: Fold) -> float:
        """Return the factor by which a fold multiplies the number of gates, or their weight."""
        if self.weights:
            extra = math.fsum(self.weights[gate] for gate in fold.extra)
            return 1 + 2 * fold.whole + 2 * extra / math.fsum(self.weights)
        return (self.gates * (1 + 2 * fold.whole) + 2 * len(fold.extra)) / self.gates

    @functools.cached_property
    def _skipped(self) -> tuple[int, ...]:
        return tuple(gate for gate, weight in enumerate(self.weights or ()) if not weight)

    def _by_weight(self, whole: int, share: float, repeat: int) -> list[int]:
        """Take gates at random for as long as that brings their weight nearer to a share of all."""
        if not share:
            return []
        weights = np.array(self.weights)
        order = self._shuffled([whole, repeat])
        order = order[weights[order] > 0]
        halfway = weights[order].cumsum() - weights[order] / 2
        return order[halfway < share * weights.sum()].tolist()  # type: ignore[no-any-return]

    def _shuffled(self, default_seed: list[int]) -> Any:
        seed = default_seed if self.seed is None else self.seed
        # Unlike Generator, RandomState is frozen: a resumed run must rebuild the same circuit.
        return np.random.RandomState(seed).permutation(self.gates)


def _key(gate: object) -> str:
    name = str(gate).lower()
    return _ALIASES.get(name, name)


def _unknown(keys: Any, kinds: Sequence[tuple[str, int]]) -> list[str]:
    known = _MITIQ_KEYS | {_key(name) for name, _ in set(kinds)}
    return sorted(str(key) for key in keys if _key(key) not in known)


def _not_excluded(exclude: Any, kinds: Sequence[tuple[str, int]]) -> list[float]:
    if unknown := _unknown(exclude, kinds):
        raise ValueError(
            f"`exclude` names {unknown}, which neither Mitiq nor the circuit knows. Give names of "
            "gates, or 'single', 'double' and 'triple'."
        )
    excluded = set(map(_key, exclude))
    return [float(excluded.isdisjoint((_key(name), _WIDTHS.get(width)))) for name, width in kinds]


def _infidelities(fidelities: Mapping[str, float], kinds: Sequence[tuple[str, int]]) -> list[float]:
    if not all(0 < fidelity <= 1 for fidelity in fidelities.values()):
        raise ValueError(f"`fidelities` must be above 0 and at most 1, but are {fidelities}.")
    if unknown := _unknown(fidelities, kinds):
        warn(f"`fidelities` names {unknown}, which neither Mitiq nor the circuit knows.")
    given = {_key(key): fidelity for key, fidelity in fidelities.items()}
    return [
        1 - given.get(_key(name), given.get(_WIDTHS.get(width, ""), _DEFAULT_FIDELITY**width))
        for name, width in kinds
    ]
