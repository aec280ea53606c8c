"""A circuit and a way to scale its noise: checked once, priced cheaply, and built on demand."""

import functools
from collections.abc import Callable
from random import Random
from statistics import fmean
from typing import Any

from mitiq.zne.scaling import fold_global

from mitiq_mixed import _checks
from mitiq_mixed._circuits.fingerprint import constants_of, digest
from mitiq_mixed._circuits.folding import Fold, Folding, is_native
from mitiq_mixed._circuits.front_end import FrontEnd, Variants, duplicate, front_end_of
from mitiq_mixed._circuits.pricing import (
    FoldPrices,
    FunctionOfSum,
    Price,
    Translate,
    is_additive,
    key_of,
)
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._limits import MAX_FOLDED_GATES

_KEPT_FOLDS = 4
"""Jobs go out fold by fold, so a few are enough."""

_TWIRLED_GATES, _MOST_TWIRLS = 256, 16
"""The price of twirling is a mean over about so many gates, from at most so many twirls."""


class ScaledCircuits:
    """The scaled versions of one circuit. The user's circuit is never changed.

    Args:
        circuit: A circuit of any type that Mitiq knows.
        scale_noise: Mitiq's folding functions are carried out natively, also with `fidelities`,
            `exclude` or `seed`. Any other function is called as given, and taken at its word.
        may_be_empty: Whether to accept a circuit with no gates, which has scale 1 alone.

    Attributes:
        front_end: The circuit, with what depends on its SDK.
        scale_noise: As it was given.
        gates: The number of gates in the unscaled circuit.
        register: Its qubits.
        name: The name and constants of a `scale_noise` of the user's; empty for native folds.
    """

    def __init__(
        self, circuit: Any, scale_noise: Callable[[Any, float], Any], may_be_empty: bool = False
    ) -> None:
        if not callable(scale_noise):
            raise TypeError(
                "`scale_noise` must be a function of a circuit and a scale, such as "
                f"`mitiq.zne.scaling.fold_global`, but is {scale_noise!r}."
            )
        self.front_end = front_end_of(circuit)
        self.scale_noise = scale_noise
        self._folding = None
        if is_native(scale_noise):
            check_foldable(self.front_end, may_be_empty)
            gates, kinds = self.front_end.gates, self.front_end.kinds
            self._folding = Folding.of(scale_noise if gates else fold_global, gates, kinds)
        self.gates = self.front_end.gates
        self.register = self.front_end.register
        self.name = "" if self._folding else _name_of(scale_noise)
        self._fingerprint: str | None = None
        self._folds: dict[tuple[float, int], Fold] = {}
        self._identities: dict[tuple[float, int], str] = {}
        self._random: dict[float, bool] = {}
        self._by_user: dict[tuple[float, int], Any] = {}
        self._recent: dict[object, Variants] = {}
        self._prices: dict[Translate | None, FoldPrices] = {}
        self._twirl_prices: dict[object, tuple[Price, float]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recent": {}, "_prices": {}, "_twirl_prices": {}}

    def leave_folding_to_mitiq(self) -> None:
        """Call `scale_noise` as given from now on, and take it at its word."""
        self._folding, self.name = None, _name_of(self.scale_noise)
        self._identities.clear()

    def fingerprint(self) -> str:
        """Return a hash of the user's circuit that any process and any release would agree on."""
        if self._fingerprint is None:
            self._fingerprint = digest(self.front_end.content())
        return self._fingerprint

    def realised(self, scale: float, repeat: int = 0, translate: Translate | None = None) -> float:
        """Return the scale that folding achieves on a device when asked for this one."""
        fold = self._fold(scale, repeat)
        return self._prices_on(translate).scale(fold) if fold else float(scale)

    def evaluate(
        self,
        function: Price,
        scale: float,
        repeat: int = 0,
        translate: Translate | None = None,
        twirled: bool = False,
    ) -> float:
        """Return a mode's `noise` or `shot_time` function at one fold.

        The function gets the circuit as it reaches the device. If it does not know those gates,
        it gets the circuit before translation.
        """
        if isinstance(function, FunctionOfSum):
            return function.of_sum(ScaledCircuits.evaluate(self, function.summed, scale, repeat))
        fold = self._fold(scale, repeat)
        if fold is None:
            translate = translate if _suits(function, translate, self.front_end) else None
            circuit = duplicate(self._user_fold(scale, repeat))
            price = function(translate(circuit) if translate else circuit)
        else:
            prices = self._prices_on(translate)
            if prices.is_translated and not prices.suits(function):
                prices, translate = self._prices_on(None), None
            if is_additive(function) and not prices.suits(function):
                # A table of the user's gates alone lacks the parts of one, or of its inverse.
                price = function(self.front_end.copy()) * prices.scale(fold)
            else:
                price = prices.price(function, fold)
        if twirled and (of_paulis := self._twirl_price(function, translate)):
            price += of_paulis * ScaledCircuits.realised(self, scale, repeat, translate)
        return price

    def identity(self, scale: float, repeat: int = 0) -> str:
        """Return a name for the circuit that is made at a scale."""
        key = scale, repeat
        if key not in self._identities:
            if fold := self._fold(scale, repeat):
                made: object = fold.local, fold.whole, fold.extra, fold.skipped
                if (fold.whole or fold.extra) and (mark := self.front_end.fold_mark()):
                    made = made, mark
            else:  # a function may scale the noise by what no content shows, such as metadata
                made = scale, _content(self._user_fold(scale, repeat))
            self._identities[key] = digest(made)[:16]
        return self._identities[key]

    def is_random(self, scale: float) -> bool:
        """Whether a user's `scale_noise` gives different circuits from call to call."""
        if self._fold(scale, 0):
            return False
        if scale not in self._random:
            first, second = self._user_fold(scale, 0), self._call_scaling(scale)
            self._random[scale] = not _are_alike(first, second)
        return self._random[scale]

    def scaled(self, scale: float, repeat: int = 0) -> Any:
        """Return the scaled circuit, in the user's type. It is shared, so do not change it."""
        return self._variants(scale, repeat).circuit

    def build(
        self, scale: float, repeat: int, basis: Basis | None, twirl_seed: int | None = None
    ) -> tuple[Any, frozenset[int]]:
        """Return a new circuit for one job, and the qubits whose bit its twirl has flipped."""
        return self._variants(scale, repeat).build(basis, twirl_seed)

    def check_twirl(self) -> None:
        """Refuse a circuit that cannot be twirled."""
        self._variants(1, 0).twirl(Random(0))

    def _variants(self, scale: float, repeat: int) -> Variants:
        fold = self._fold(scale, repeat)
        key = fold or (scale, repeat)
        if (variants := self._recent.pop(key, None)) is None:
            made = self.front_end.fold(fold) if fold else self._user_fold(scale, repeat)
            variants = Variants(self.front_end, made, by_user=fold is None)
        self._recent[key] = variants
        if len(self._recent) > _KEPT_FOLDS:
            del self._recent[next(iter(self._recent))]
        return variants

    def _fold(self, scale: float, repeat: int) -> Fold | None:
        """Check a scale, and return its fold if the folding is native."""
        scale = _checks.at_least("scale", scale, 1)
        if scale * self.gates > MAX_FOLDED_GATES:
            raise ValueError(
                f"Scale {scale:g} would fold {self.gates:,} gates into {scale * self.gates:,.0f}, "
                f"above the limit of {MAX_FOLDED_GATES:,}. Use smaller scales."
            )
        if self._folding is None:
            return None
        if (scale, repeat) not in self._folds:
            self._folds[scale, repeat] = self._folding.nearest(scale, repeat)
        return self._folds[scale, repeat]

    def _prices_on(self, translate: Translate | None) -> FoldPrices:
        if translate not in self._prices:
            assert self._folding is not None
            self._prices[translate] = FoldPrices(self.front_end, self._folding, translate)
        return self._prices[translate]

    def _twirl_price(self, function: Price, translate: Translate | None) -> float:
        """Return what a twirl adds to a function of the unscaled circuit, on average."""
        key = key_of(function), translate
        if key in self._twirl_prices:
            return self._twirl_prices[key][1]
        variants = self._variants(1, 0)
        seeds = range(min(_TWIRLED_GATES // max(self.gates, 1) + 1, _MOST_TWIRLS))
        circuits = [variants.build(None, seed)[0] for seed in (None, *seeds)]
        try:
            plain, *twirled = map(function, map(translate, circuits) if translate else circuits)
            price = max(fmean(twirled) - plain, 0.0)
        except Exception:  # a function that does not know the Paulis takes them to be free
            price = 0.0
        self._twirl_prices[key] = function, price
        return price

    def _user_fold(self, scale: float, repeat: int) -> Any:
        """Return what the user's function makes. It may be random, so it is made once and kept."""
        if (scale, repeat) not in self._by_user:
            self._by_user[scale, repeat] = self._call_scaling(scale)
        return self._by_user[scale, repeat]

    def _call_scaling(self, scale: float) -> Any:
        scaled = self.front_end.scale_with(self.scale_noise, scale)
        if scaled is None:
            raise TypeError("`scale_noise` returned None. It must return the scaled circuit.")
        return scaled


def check_foldable(front_end: FrontEnd, may_be_empty: bool = False) -> None:
    """Refuse a circuit that has no gates, or one that cannot be undone."""
    front_end.prepare_folding()
    if front_end.gates == 0 and not may_be_empty:
        raise ValueError("`circuit` has no gates to fold. Give a circuit with at least one gate.")


def _suits(function: Price, translate: Translate | None, front_end: FrontEnd) -> bool:
    """Whether a function knows the gates into which a device translates the circuit."""
    if translate is None:
        return False
    translated = translate(front_end.copy())
    try:
        return function(translated) > 0
    except Exception:  # it is the user's, and is tried again on the user's own gates
        return False


def _name_of(function: Any) -> str:
    constants = digest(constants_of(function))[:12]
    while isinstance(function, functools.partial):
        function = function.func
    return f"{getattr(function, '__qualname__', type(function).__qualname__)} {constants}"


def _are_alike(first: Any, second: Any) -> bool:
    """Whether two circuits are the same. `==` is quicker, but not every SDK defines it."""
    return (first == second) is True or digest(_content(first)) == digest(_content(second))


def _content(scaled: Any) -> object:
    """Describe what a user's function made, which need be a circuit only to the user's executor."""
    try:
        return front_end_of(scaled).content()
    except (TypeError, ValueError):
        return scaled
