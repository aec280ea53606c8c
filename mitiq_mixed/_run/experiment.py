"""Reading what a user asks to have measured: one value, or many circuits and observables."""

import math
from collections.abc import Iterator, Sequence, Sized, ValuesView
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from mitiq_mixed._circuits.sdk import comes_from, home_of
from mitiq_mixed._limits import MAX_VALUES
from mitiq_mixed._sdks import sdk_of, sdk_of_circuit


@dataclass(frozen=True)
class Experiment:
    """The values to measure.

    Attributes:
        circuits: The circuits, with their parameters bound.
        observables: Those of each circuit; None if the executors return values of their own.
        is_sweep: Whether the user expects arrays rather than one value.
        params: Each parameter's value in each circuit.
    """

    circuits: Sequence[Any]
    observables: Sequence[Sequence[Any]] | None
    is_sweep: bool = True
    params: dict[str, list[float]] = field(default_factory=dict)

    @contextmanager
    def naming(self, index: int) -> Iterator[None]:
        """Have an error in the block say which circuit it is about."""
        try:
            yield
        except (TypeError, ValueError) as error:
            if len(self.circuits) > 1:
                error.args = (f"circuits[{index}]: {error}",)
            raise


def one_value(circuit: Any, observable: Any) -> Experiment:
    """Return the experiment of `execute_with_zne`."""
    return Experiment([circuit], None if observable is None else [[observable]], is_sweep=False)


def one_or_many(circuits: Any, observables: Any, params: Any) -> Experiment:
    """Return a sweep if the arguments hold a list or parameters, and else one value."""
    if params is None and not (_is_list(circuits) or _is_list(observables)):
        return one_value(circuits, observables)
    return sweep_of(circuits, observables, params)


def sweep_of(circuits: Any, observables: Any, params: Any) -> Experiment:
    """Return the experiment that measures every observable on every circuit."""
    columns = None if observables is None else _listed("observables", observables)
    width = len(columns or [None])
    if params is None:
        listed, values = _listed("circuits", circuits, width), {}
        _check_one_sdk(listed)
    elif _is_list(circuits):
        raise ValueError("`params` goes with one circuit. Give that, or a list of bound circuits.")
    else:
        sdk = sdk_of_circuit(circuits)
        _check_size(sdk.count_points(params) * width)
        points = _listed("params", sdk.points(circuits, params), width)
        listed = [sdk.bound(circuits, point) for point in points]
        values = {name: [point[name] for point in points] for name in points[0]}
    plottable = {
        name: [float(number) for number in numbers]
        for name, numbers in values.items()
        if all(isinstance(number, Real) and math.isfinite(number) for number in numbers)
    }
    return Experiment(listed, columns and [columns] * len(listed), params=plottable)


def _is_list(value: object) -> bool:
    # Circuits and sums of Paulis are iterable too, so the kinds of list are named.
    kinds = list, tuple, np.ndarray, Iterator, ValuesView, *sdk_of(value).list_types
    return isinstance(value, kinds) or comes_from(value, "pandas", "Series")


def _listed(name: str, value: Any, values_each: int = 1) -> list[Any]:
    """Return the items of an argument, taking no more from an iterator than the limit allows."""
    if not _is_list(value):
        return [value]
    if isinstance(value, Sized):
        _check_size(len(value) * values_each)
    items = list(islice(value, MAX_VALUES // values_each + 1))
    _check_size(len(items) * values_each, "at least ")
    if not items:
        raise ValueError(f"`{name}` is empty, so there is nothing to measure. Give at least one.")
    return items


def _check_size(values: int, bound: str = "") -> None:
    if values > MAX_VALUES:
        raise ValueError(
            f"This sweep has {bound}{values:,} values, above the limit of {MAX_VALUES:,}. Split it "
            "into several sweeps."
        )


def _check_one_sdk(circuits: Sequence[Any]) -> None:
    packages = [home_of(circuit) for circuit in circuits]
    for index, package in enumerate(packages):
        if package != packages[0]:
            raise TypeError(
                f"`circuits[{index}]` is from {package}, but `circuits[0]` is from "
                f"{packages[0]}. A sweep runs on one device: write its circuits in one SDK."
            )
