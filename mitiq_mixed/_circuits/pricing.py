"""The scale, noise and time of a circuit's folds as they reach one device.

Many such functions are a sum over a circuit's gates, so that two folds give all the others.
"""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mitiq_mixed._circuits.folding import Fold, Folding
from mitiq_mixed._circuits.front_end import FrontEnd, duplicate

Method = TypeVar("Method", bound=Callable[..., float])

# Not an attribute of the method, which `functools.wraps` would pass on to any wrapper.
_ADDITIVE: list[Callable[..., float]] = []


def additive(method: Method) -> Method:
    """Mark a method, or a class's `__call__`, as a sum over the gates of its circuit."""
    _ADDITIVE.append(method)
    return method


def is_additive(function: Any) -> bool:
    """Whether a function is marked, or names a marked one as its `_multiple_of`."""
    while hasattr(type(function), "_multiple_of"):
        function = function._multiple_of
    return getattr(function, "__func__", type(function).__call__) in _ADDITIVE


class FunctionOfSum(ABC):
    """A function of a circuit that depends on nothing but a sum over its gates."""

    @property
    @abstractmethod
    def summed(self) -> Callable[[Any], float]:
        """The function, marked as additive, that gives the sum."""

    @abstractmethod
    def of_sum(self, total: float) -> float:
        """Return the value for a circuit with this sum."""

    def __call__(self, circuit: Any) -> float:
        """Return the value for a circuit."""
        return self.of_sum(self.summed(circuit))


Translate = Callable[[Any], Any]
"""Returns a circuit as it reaches a device: the same object if the device takes it as it is."""

Price = Callable[[Any], float]
"""A mode's `noise` or `shot_time` function."""


def key_of(function: object) -> object:
    """Return a key for a function that may not be hashable. Keep the function along with it."""
    return function if inspect.ismethod(function) else id(function)


class FoldPrices:
    """Works out functions of native folds, and keeps no circuit beyond scales 1 and 3."""

    def __init__(self, front_end: FrontEnd, folding: Folding, translate: Translate | None) -> None:
        self._front_end, self._folding = front_end, folding
        self._translate = translate
        self._plain, self._folded = folding.whole(0), folding.whole(1)
        self._circuits: dict[Fold, Any] = {}
        self._values: dict[object, tuple[object, dict[Fold, Any]]] = {}

    @functools.cached_property
    def is_translated(self) -> bool:
        """Whether the device gets other gates than those that folding makes."""
        if self._translate is None:
            return False
        circuit = self._front_end.export(self._front_end.fold(self._folded))
        self._circuits[self._folded] = translated = self._translate(circuit)
        return translated is not circuit

    def scale(self, fold: Fold) -> float:
        """Return the factor by which a fold multiplies the noise.

        After translation, an inverse may take more gates than its gate, and routing may add swaps
        that are not folded. The entangling gates tell by how much a whole fold then multiplies the
        noise, and all physical gates tell how much of a whole fold a partial one is.
        """
        if self._folding.weights or not self.is_translated:
            return self._folding.scale_of(fold)
        size = self._front_end.size
        plain, folded = self._value(size, self._plain), self._value(size, self._folded)
        if not (plain.physical and folded.physical > plain.physical):
            return self._folding.scale_of(fold)
        column = 0 if plain.entangling else 1
        entangling, physical = self._sum(size, fold)
        if not fold.extra:
            return float((entangling, physical)[column] / plain[column])
        folds = (physical - plain.physical) / (folded.physical - plain.physical)
        return float(1 + folds * (folded[column] / plain[column] - 1))

    def price(self, function: Price, fold: Fold) -> Any:
        """Return a function of the folded circuit."""
        if is_additive(function):
            return float(self._sum(function, fold))
        return self._value(function, fold)

    def suits(self, function: Price) -> bool:
        """Whether a function knows the gates that reach the device, inverses included."""
        try:
            return all(self.price(function, fold) > 0 for fold in (self._plain, self._folded))
        except Exception:  # it is the user's, and is tried again on the user's own gates
            return False

    def _sum(self, sums: Callable[[Any], Any], fold: Fold) -> Any:
        """Return a sum over gates, to which each whole fold adds the same."""
        if not self._is_linear:
            return self._value(sums, fold)
        # Short of a router, the order of gates does not count, and global folds are built quickest.
        local = fold.local and (self.is_translated or bool(fold.skipped))
        plain, folded = (replace(whole, local=local) for whole in (self._plain, self._folded))
        start = self._value(sums, replace(fold, whole=0) if fold.extra else plain)
        if not fold.whole:
            return start
        return start + fold.whole * np.subtract(self._value(sums, folded), self._value(sums, plain))

    @functools.cached_property
    def _is_linear(self) -> bool:
        """Whether each whole fold adds the same gates. A router may treat each differently."""
        if not self.is_translated:
            return True
        sizes = [self._value(self._front_end.size, self._folding.whole(k)) for k in range(3)]
        return not np.diff(sizes, n=2, axis=0).any()

    def _value(self, function: Callable[[Any], Any], fold: Fold) -> Any:
        _, values = self._values.setdefault(key_of(function), (function, {}))
        if fold not in values:
            values[fold] = function(self._circuit(fold))
        return values[fold]

    def _circuit(self, fold: Fold) -> Any:
        translate = self._translate if self.is_translated else None
        if (circuit := self._circuits.get(fold)) is None:
            circuit = self._front_end.export(self._front_end.fold(fold))
            circuit = translate(circuit) if translate else circuit
            if fold not in (self._plain, self._folded):
                return circuit
            self._circuits[fold] = circuit
        return duplicate(circuit)
