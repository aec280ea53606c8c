"""An estimator's pubs as the circuits and observables of a sweep, and the way back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable

from mitiq_mixed._circuits.observables import PauliSum, pauli_sum
from mitiq_mixed._result import MixedResult, NoFit


@dataclass
class BoundCircuit:
    """One circuit at one set of parameter values, with all that is asked of it.

    Attributes:
        circuit: The circuit, bound.
        origin: Where it first occurs, in the user's words.
        observables: Its distinct observables.
        precisions: Those of its pubs that state one.
    """

    circuit: Any
    origin: str
    observables: list[PauliSum] = field(default_factory=list)
    precisions: set[float] = field(default_factory=set)


class Pubs:
    """Broadcast pubs, in which each distinct value occurs once.

    Attributes:
        circuits: The distinct bound circuits.
    """

    def __init__(self, pubs: Iterable[Any], precision: float | None) -> None:
        self.circuits: list[BoundCircuit] = []
        self._pubs: list[Any] = []
        self._places: list[list[tuple[int, int]]] = []  # each value's circuit and column, by pub
        self._rows: dict[tuple[int, bytes], int] = {}
        self._columns: dict[tuple[int, int], int] = {}
        self._observables: dict[object, PauliSum] = {}
        for number, given in enumerate(pubs):
            try:
                self._add(EstimatorPub.coerce(given, precision), f"`pubs[{number}]`")
            except (TypeError, ValueError) as error:
                error.args = (f"pubs[{number}]: {error}",)
                raise

    def arrange(self, results: Sequence[Sequence[MixedResult | NoFit]]) -> list[NDArray[Any]]:
        """Return an array of results in each pub's shape, from those of `circuits`."""
        return [
            np.fromiter((results[i][j] for i, j in places), object).reshape(pub.shape)
            for pub, places in zip(self._pubs, self._places, strict=True)
        ]

    def pub_results(self, arranged: Sequence[NDArray[Any]]) -> list[Any]:
        """Return Qiskit's result for each pub. A value with no fit is NaN."""
        results = []
        for pub, array in zip(self._pubs, arranged, strict=True):
            fitted = np.empty(pub.shape, object)
            evs, stds = np.full(pub.shape, np.nan), np.full(pub.shape, np.nan)
            for index, result in np.ndenumerate(array):
                if isinstance(result, MixedResult):
                    fitted[index], evs[index], stds[index] = result, result.value, result.error
            metadata = {
                "target_precision": pub.precision,
                "circuit_metadata": pub.circuit.metadata,
                "mixed_results": fitted,
            }
            results.append(PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata))
        return results

    def _add(self, pub: Any, name: str) -> None:
        self._pubs.append(pub)  # which keeps its circuit's id in use
        bindings, observables = pub.parameter_values, pub.observables
        values = bindings.as_array(pub.circuit.parameters)
        if not np.isfinite(values).all():
            raise ValueError("The parameter values hold NaN or infinity. Give finite numbers.")
        circuit = _unmeasured(pub.circuit)
        read = np.empty(observables.shape, object)
        rows = np.zeros(bindings.shape, int)
        for index in np.ndindex(observables.shape):
            read[index] = self._read(observables[index])
        for index in np.ndindex(bindings.shape if pub.size else (0,)):
            key = id(pub.circuit), values[index].tobytes()
            if key not in self._rows:
                self._rows[key] = len(self.circuits)
                origin = f"{name} with the parameter values at {list(index)}" if index else name
                self.circuits.append(BoundCircuit(bindings.bind(circuit, index), origin))
            rows[index] = self._rows[key]
            if pub.precision:
                self.circuits[rows[index]].precisions.add(pub.precision)
        self._places.append([self._place(int(row), each) for row, each in np.broadcast(rows, read)])

    def _read(self, terms: dict[str, float]) -> PauliSum:
        """Return one object for equal observables, so that the sweep knows them to be the same."""
        key = tuple(sorted(terms.items()))
        if key not in self._observables:
            # An estimator's observables are always on the qubits of the circuit as it is.
            read = pauli_sum(SparseObservable.from_list(list(key)))
            self._observables[key] = replace(read, is_laid_out=True)
        return self._observables[key]

    def _place(self, row: int, observable: PauliSum) -> tuple[int, int]:
        own = self.circuits[row].observables
        column = self._columns.setdefault((row, id(observable)), len(own))
        if column == len(own):
            own.append(observable)
        return row, column


def _unmeasured(circuit: Any) -> Any:
    """Return a circuit without its final measurements, which an estimator has no use for."""
    if not circuit.get_instructions("measure"):
        return circuit
    return circuit.remove_final_measurements(inplace=False)
