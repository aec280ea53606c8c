"""A sweep that passes the limit on its values is refused before any circuit is bound."""

import itertools

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from sdks import both_modes, never, paulis

from mitiq_mixed import MixedFactory

IN_CIRQ = cirq.Circuit(cirq.rx(sympy.Symbol("t"))(cirq.q(0)))
IN_QISKIT = QuantumCircuit(1)
IN_QISKIT.rx(Parameter("t"), 0)


@pytest.mark.parametrize(
    ("circuit", "params", "observables", "size"),
    [
        (IN_CIRQ, cirq.Linspace("t", 0, 1, 10**9), 1, 10**9),
        (IN_CIRQ, [cirq.Linspace("t", 0, 1, 10**9)] * 2, 1, 2 * 10**9),
        (IN_CIRQ, {"t": range(10**5), "u": range(10**5)}, 1, 10**10),
        (IN_CIRQ, cirq.Linspace("t", 0, 1, 10**5), 100, 10**7),
        (IN_QISKIT, np.broadcast_to(0.1, (10**9, 1)), 1, 10**9),
        (IN_QISKIT, itertools.count(), 10**4, 1_010_000),
    ],
)
def test_too_many_values(circuit, params, observables, size):
    with pytest.raises(ValueError, match=f"{size:,} values, above the limit"):
        MixedFactory(budget=1).sweep(
            circuit, both_modes(never), [paulis(Z=1)] * observables, params=params
        )
