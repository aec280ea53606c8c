"""Reading what a user asks to have measured: one value, or many circuits and observables."""

import math
from collections.abc import Iterator, Sequence, ValuesView
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import cirq
import numpy as np

from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._limits import MAX_VALUES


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
    values: dict[str, list[Any]] = {}
    if params is None:
        listed = _listed("circuits", circuits)
    elif _is_list(circuits):
        raise ValueError("`params` goes with one circuit. Give that, or a list of bound circuits.")
    else:
        bound, values = _bind(circuits, params)
        listed = _listed("params", bound)
    for index, circuit in enumerate(listed):
        if _sdk(circuit) != _sdk(listed[0]):
            raise TypeError(
                f"`circuits[{index}]` is from {_sdk(circuit)}, but `circuits[0]` is from "
                f"{_sdk(listed[0])}. A sweep runs on one device: write its circuits in one SDK."
            )
    columns = None if observables is None else _listed("observables", observables)
    if (size := len(listed) * len(columns or [None])) > MAX_VALUES:
        raise ValueError(f"This sweep has {size:,} values, above the limit of {MAX_VALUES:,}.")
    plottable = {
        name: [float(number) for number in numbers]
        for name, numbers in values.items()
        if all(isinstance(number, Real) and math.isfinite(number) for number in numbers)
    }
    return Experiment(listed, columns and [columns] * len(listed), params=plottable)


def _is_list(value: object) -> bool:
    # Circuits and sums of Paulis are iterable too, so the kinds of list are named.
    return (
        isinstance(value, list | tuple | np.ndarray | Iterator | ValuesView)
        or comes_from(value, "qiskit", "PauliList")
        or comes_from(value, "pandas", "Series")
    )


def _listed(name: str, value: Any) -> list[Any]:
    items = list(value) if _is_list(value) else [value]
    if not items:
        raise ValueError(f"`{name}` is empty, so there is nothing to measure. Give at least one.")
    return items


def _sdk(circuit: object) -> str:
    known = (name for name in ("cirq", "qiskit") if comes_from(circuit, name))
    return next(known, type(circuit).__module__.partition(".")[0])


def _bind(circuit: Any, params: Any) -> tuple[list[Any], dict[str, list[Any]]]:
    if isinstance(circuit, cirq.AbstractCircuit):
        from mitiq_mixed._cirq.parameters import bind
    elif comes_from(circuit, "qiskit", "QuantumCircuit"):
        from mitiq_mixed._qiskit.parameters import bind
    else:
        raise TypeError(
            f"`params` needs a Cirq or Qiskit circuit, but this is a {type(circuit).__name__}. "
            "Bind the parameters yourself, and give a list of circuits."
        )
    return bind(circuit, params)
