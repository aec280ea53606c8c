"""The methods that can be compared, each as something that turns a budget into a value."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mitiq.zne import inference

from mitiq_mixed._factories.adaptive import MixedFactory
from mitiq_mixed._factories.base import BaseFactory
from mitiq_mixed._factories.classic import MixedPolyFactory, MixedRichardsonFactory
from mitiq_mixed._model.points import ModeTable


@dataclass(frozen=True)
class Contender:
    """A factory that measures, given a budget, and the way from its points to a value."""

    factory: Callable[[float], BaseFactory]
    extrapolate: Callable[[BaseFactory], float] = BaseFactory.reduce


def standard(modes: ModeTable, asymptote: float | None) -> dict[str, Contender]:
    """Return the contenders that `compare` knows by name."""
    built_in = [
        inference.LinearFactory([1, 3]),
        inference.RichardsonFactory([1, 3, 5]),
        inference.PolyFactory([1, 3, 5, 7], order=2),
        inference.ExpFactory([1, 3, 5], asymptote=asymptote),
    ]
    contenders = {}
    for mode in modes.names:
        contenders[f"unmitigated ({mode})"] = Contender(partial(_equal_shots, mode, [1]), _raw)
        for factory in built_in:
            contenders[f"{type(factory).__name__} ({mode})"] = _of_mitiq(factory, mode)
        contenders[f"MixedFactory ({mode})"] = Contender(partial(_adaptive, asymptote, mode))
    physical = modes.names[modes.physical]
    anchors = [mode for mode in modes.names if mode != physical]
    for anchor in anchors:
        name = "paper's design" if len(anchors) == 1 else f"paper's design with {anchor}"
        contenders[name] = Contender(partial(_papers_design, anchor, physical))
    contenders["MixedFactory"] = Contender(partial(_adaptive, asymptote, None))
    return contenders


def users(modes: ModeTable, factories: object) -> dict[str, Contender]:
    """Return contenders for a user's own factories."""
    if not isinstance(factories, Mapping):
        raise TypeError(f"`factories` must be a dict of factories by name, but is {factories!r}.")
    contenders: dict[str, Contender] = {}
    for name, factory in factories.items():
        if isinstance(factory, inference.BatchedFactory):
            contenders |= {f"{name} ({mode})": _of_mitiq(factory, mode) for mode in modes.names}
        elif callable(factory):
            contenders[str(name)] = Contender(factory)
        else:
            raise TypeError(
                f"`factories[{name!r}]` cannot be held to a budget. Give one of Mitiq's factories "
                "with fixed scale factors, or a function from a budget to a mixed factory, such "
                "as `lambda budget: MixedExpFactory([1], [1, 3], budget=budget)`."
            )
    return contenders


def _of_mitiq(factory: Any, mode: str) -> Contender:
    """Measure at a Mitiq factory's scale factors, with equal shots, and let it fit the values.

    Our run does the measuring, so the budget holds and every method gets the same circuits.
    """
    scales = list(factory.get_scale_factors())
    return Contender(partial(_equal_shots, mode, scales), partial(_mitiqs_fit, factory, scales))


def _equal_shots(mode: str, scales: list[float], budget: float) -> BaseFactory:
    factory = MixedPolyFactory([], scales, order=0, budget=budget, allocation="equal")
    return factory._in_modes({"physical": mode})


def _papers_design(anchor: str, physical: str, budget: float) -> BaseFactory:
    factory = MixedRichardsonFactory([1], [1, 3], budget=budget)
    return factory._in_modes({"logical": anchor, "physical": physical})


def _adaptive(asymptote: float | None, only: str | None, budget: float) -> BaseFactory:
    return MixedFactory(budget=budget, asymptote=asymptote, only=only)


def _raw(measured: BaseFactory) -> float:
    return _values(measured, [1])[1]


def _mitiqs_fit(factory: Any, scales: list[float], measured: BaseFactory) -> float:
    values = _values(measured, scales)
    fresh = copy.deepcopy(factory)
    value = float(fresh.run_classical(lambda scale, **_: values[scale]).reduce())
    if not math.isfinite(value):
        raise inference.ExtrapolationError(f"The fit gave {value}.")
    return value


def _values(measured: BaseFactory, scales: list[float]) -> dict[float, float]:
    if len(measured.points) < len(scales):
        raise inference.ExtrapolationError("A point has no value: none of its shots was kept.")
    return dict(zip(scales, measured.get_expectation_values(), strict=True))
