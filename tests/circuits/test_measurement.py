import functools
import pickle
import tracemalloc
from collections import Counter

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, SparseObservable, random_density_matrix
from qiskit.transpiler import CouplingMap
from sdks import paulis

from mitiq_mixed import Counts, Diagonal
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Bitstrings, read_bits
from mitiq_mixed._sdks import front_end_of

A, B, C = cirq.LineQubit.range(3)
IDLE = cirq.Circuit(cirq.I.on_each(A, B, C))
PAULI = {
    "I": np.eye(2),
    "X": cirq.unitary(cirq.X),
    "Y": cirq.unitary(cirq.Y),
    "Z": np.diag([1, -1]),
}
MATRIX = PAULI | {
    letter: (PAULI["I"] + sign * PAULI[pauli]) / 2
    for pauli, letters in {"Z": "01", "X": "+-", "Y": "rl"}.items()
    for letter, sign in zip(letters, (1, -1), strict=True)
}

sums = st.dictionaries(
    st.text("IIXYZ01+-rl", min_size=3, max_size=3), st.integers(-4, 4), min_size=1, max_size=6
)


def measurement(*observables, circuit=IDLE):
    return Measurement.of(observables, front_end_of(circuit))


def matrix_of(terms):
    return sum(c * functools.reduce(np.kron, map(MATRIX.get, word)) for word, c in terms.items())


def shots_of(table):
    table = np.array(table, np.uint8)
    return Bitstrings(table, np.ones(len(table), np.int64), tuple(range(table.shape[1])))


def letters(found):
    return ["".join(pauli for _, pauli in basis) for basis in found.bases]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(sums, min_size=1, max_size=3), st.integers(0, 99))
def test_sums_of_paulis_and_projectors_agree_with_their_matrices(observables, seed):
    operators = [SparseObservable.from_list(list(terms.items())) for terms in observables]
    found = measurement(*operators, circuit=QuantumCircuit(3))
    state = random_density_matrix(8, seed=seed)
    matrices = list(map(matrix_of, observables))
    truth = [np.trace(state.data @ matrix).real for matrix in matrices]
    assert found.constants == pytest.approx([np.trace(matrix).real / 8 for matrix in matrices])
    assert found.constants + found.expectations(state) == pytest.approx(truth)
    for matrix, (low, high) in zip(matrices, found.bounds, strict=True):
        eigenvalues = np.linalg.eigvalsh(matrix)
        assert low - 1e-9 <= eigenvalues[0] <= eigenvalues[-1] <= high + 1e-9

    total = found.constants.copy()
    for group, basis in enumerate(found.bases):
        turn = QuantumCircuit(3)
        for qubit, pauli in basis:
            turn.u(
                *{"X": (np.pi / 2, 0, np.pi), "Y": (np.pi / 2, 0, np.pi / 2), "Z": (0, 0, 0)}[
                    pauli
                ],
                qubit,
            )
        exact = {
            bits: round(p * 1e12) for bits, p in state.evolve(turn).probabilities_dict().items()
        }
        means, variances = found.reduce(
            group, read_bits(Counts(exact, [2, 1, 0]), range(3), found.register)
        )
        assert (variances + means**2 <= found.weights[group] ** 2 + 1e-9).all()
        total += means
    assert total == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize(
    ("rows", "width"), [(0, 3), (1, 1), (500, 3), (900, 9), (50, 64), (99, 130)]
)
def test_equal_outcomes_are_merged(rows, width):
    rng = np.random.default_rng(1)
    table = np.zeros((rows, width), np.uint8)
    table[:, [0, width // 2, -1]] = rng.integers(2, size=(rows, 3))
    repeats = rng.integers(3, size=rows)
    merged = Bitstrings(table, repeats, tuple(range(width))).merged()
    expected = Counter(map(bytes, table.repeat(repeats, axis=0)))
    assert list(zip(map(bytes, merged.table), merged.repeats, strict=True)) == sorted(
        expected.items()
    )


def test_the_last_measurement_of_a_qubit_is_the_one_read():
    twice = Bitstrings(np.array([[1, 1, 0], [0, 1, 0]], np.uint8), np.array([2, 3]), (0, 2, 0))
    bits = read_bits(twice, [0, 2], measurement(paulis(Z=1)).register)
    assert (bits.table.tolist(), bits.repeats.tolist(), bits.qubits) == ([[0, 1]], [5], (0, 2))


def test_observables_that_share_a_basis_share_a_group():
    parity = Diagonal(lambda bits: bits.sum(axis=1) % 2, [0, 1])
    found = measurement(3 * cirq.Z(A), 3 * cirq.X(B), paulis(XX=1), paulis(ZZ=1, II=2), parity)
    assert letters(found) == ["XX", "ZZ"]
    assert found.weights.tolist() == [[0, 3, 1, 0, 0], [3, 0, 0, 1, 0.5]]
    assert found.constants.tolist() == [0, 0, 0, 2, 0.5]
    assert found.pauli_groups is None


def test_an_observable_is_split_only_to_save_a_basis():
    assert letters(measurement(paulis(ZI=1, IZ=2), paulis(XI=1.5))) == ["ZZ", "X"]
    # Alone, these two would pair the four terms in different ways.
    first, second = paulis(XI=4, IX=3, ZI=2, IZ=1), paulis(XI=4, IZ=3, ZI=2, IX=1)
    assert len(measurement(first, second).bases) == 2


def test_one_pauli_sum_is_grouped_largest_first():
    found = measurement(paulis(IZ=-2, ZI=1, XI=3, II=5))
    assert found.pauli_groups == (((((0, "X"),), 3), (((1, "Z"),), -2)), ((((0, "Z"),), 1),))
    assert pickle.loads(pickle.dumps(found)).fingerprint() == found.fingerprint()
    assert measurement(paulis(II=5, XI=3, ZI=1, IZ=-2)).fingerprint() == found.fingerprint()
    assert measurement(paulis(II=5, XI=3, ZI=1, IZ=2)).fingerprint() != found.fingerprint()


def test_many_observables_on_many_outcomes_take_little_memory():
    qubits = cirq.LineQubit.range(127)
    table = np.random.default_rng(0).integers(2, size=(40_000, 127), dtype=np.uint8)
    heavy = Diagonal(lambda bits: bits.sum(axis=1), range(127))
    circuit = cirq.Circuit(cirq.I.on_each(qubits))
    found = measurement(*map(cirq.Z, qubits), heavy, circuit=circuit)
    bits = shots_of(table)
    tracemalloc.start()
    means, variances = found.reduce(0, bits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    values = np.column_stack([1 - 2.0 * table, table.sum(axis=1)])
    assert means == pytest.approx(values.mean(axis=0))
    assert variances == pytest.approx(values.var(axis=0, ddof=1))
    assert peak < values.nbytes / 3
    assert np.isnan(found.weights[0, -1])
    assert found.bounds[-1].tolist() == [-np.inf, np.inf]
    assert found.has_constant.tolist() == [True] * 127 + [False]


def test_a_sample_of_shots_shows_how_observables_are_correlated():
    found = measurement(cirq.Z(A), cirq.Z(A) - 2 * cirq.Z(B), cirq.X(A))
    bits = Bitstrings(np.array([[0, 0], [1, 1]], np.uint8), np.array([9000, 3000]), (0, 1))
    covariance = 0.75 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]])
    for shots, tolerance in [(256, 0.2), (20_000, 1e-9)]:
        sample = found.sample(letters(found).index("ZZ"), bits, shots)
        assert sample.shape == (3, min(shots, 12_000))
        assert sample @ sample.T == pytest.approx(covariance, abs=tolerance)


def test_the_probability_of_bitstrings_on_100_qubits_is_not_expanded():
    ghz = SparseObservable.from_list([("0" * 100, 1), ("1" * 100, 1)])
    found = measurement(ghz, circuit=QuantumCircuit(100))
    assert found.bounds.tolist() == [[0, 1]]
    assert found.constants.tolist() == [2.0**-99]
    means, variances = found.reduce(0, shots_of([[0] * 100, [1] * 100, [1] * 99 + [0], [0] * 100]))
    assert (*means, *variances) == pytest.approx((0.75, 0.25))


def test_what_is_the_same_for_every_outcome_takes_no_shots():
    whole = SparseObservable.from_list([("+", 0.1), ("-", 0.1)])
    flat = Diagonal(lambda bits: np.full(len(bits), 0.3), [0])
    found = measurement(whole, flat, circuit=QuantumCircuit(1))
    assert (found.bases, found.constants.tolist()) == ((), [0.1, 0.3])


def test_terms_are_regrouped_into_bases_that_were_measured():
    found = measurement(paulis(ZII=1, IXI=0.5))
    yyy, zzz, xxx = (tuple((qubit, pauli) for qubit in range(3)) for pauli in "YZX")
    again = found.regrouped([yyy, xxx, zzz])
    assert again.bases == (xxx, zzz)
    assert again.weights.tolist() == [[0.5], [1]]
    assert again.reduce(0, shots_of([[0, 1, 0]]))[0] == [-0.5]
    assert again.fingerprint() == found.fingerprint()
    assert found.regrouped([yyy, zzz]) is None


def test_circuits_share_a_measurement_only_if_their_qubits_are_alike():
    a, b, c = cirq.NamedQubit.range(3, prefix="q")
    circuits = [cirq.X.on_each(a, b), cirq.Y.on_each(a, b), cirq.X.on_each(b, c)]
    front_ends = [front_end_of(cirq.Circuit(gates)) for gates in circuits]
    first, second, third = Measurement.of_each([[cirq.Z(b)]] * 3, front_ends)
    assert first is second
    assert (first.bases, third.bases) == ((((1, "Z"),),), (((0, "Z"),),))
    with pytest.raises(ValueError, match=r"`observables\[1\]` on `circuits\[2\]`.*lacks: q0"):
        Measurement.of_each([[cirq.Z(b), cirq.Z(a)]] * 3, front_ends)


def test_a_diagonal_gets_signed_bits_of_its_own_in_the_order_of_its_qubits():
    def function(bits):
        bits *= -1
        return bits @ [10, 1]

    found = measurement(Diagonal(function, [2, 0]), Diagonal(function, [0, 2]))
    assert found.bounds.tolist() == [[-11, 0]] * 2
    assert (found.constants + found.reduce(0, shots_of([[0, 1, 1]]))[0]).tolist() == [-10, -1]
    state = np.diag(np.eye(8)[0b011])
    assert (found.constants + found.expectations(state)).tolist() == [-10, -1]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda bits: bits.sum(), r"shape \(\)"),
        (lambda bits: bits.sum(axis=0), r"shape \(2,\)"),
        (lambda bits: bits, r"shape \(4, 2\)"),
        (lambda bits: bits[:, 0] / bits[:, 0], "NaN for the bits 00"),
        (lambda bits: 1 / bits[:, 1], "inf for the bits 00"),
        (lambda bits: 1j * bits[:, 0], "1j for the bits 10"),
        (lambda bits: bits[:, 2], "raised IndexError"),
        (lambda bits: None, "returned None"),
        (lambda bits: ["even"] * len(bits), "returned .'even'"),
        (lambda bits: bits[:, 0] - bits[:, 0].mean(), "that row alone"),
    ],
)
def test_a_bad_function_is_named_by_its_index(function, cause):
    with pytest.raises((TypeError, ValueError), match=rf"`observables\[1\]`.*{cause}"):
        measurement(cirq.Z(A), Diagonal(function, [0, 1]))


@pytest.mark.parametrize(
    "function",
    [
        lambda bits: 1 / bits.sum(axis=1),  # infinite only for an outcome that will not occur
        lambda bits: [int("".join(map(str, row)), 2) ** 2 for row in bits],
        lambda bits: bits.sum(axis=1, keepdims=True),
        lambda bits: np.exp(1j * np.pi * bits[:, 0]),
        lambda bits: (bits == 0).all(axis=1).squeeze(),
    ],
)
def test_an_unusual_function_is_accepted(function):
    found = measurement(Diagonal(function, range(40)), circuit=QuantumCircuit(40))
    ones = np.ones((1, 40), int)
    assert found.reduce(0, shots_of(ones))[0] == pytest.approx(
        np.ravel(function(ones)).astype(complex)
    )


@pytest.mark.parametrize(
    ("function", "qubits", "cause"),
    [
        ([0, 1], sum, "must be a function"),
        (sum, 3, "must be a list"),
        (sum, [], "one qubit or more"),
        (sum, [1, 1], "each qubit once"),
        (np.ravel, [3], r"lacks: \[3\]"),
    ],
)
def test_a_bad_diagonal(function, qubits, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        measurement(Diagonal(function, qubits))


def laid_out(layout, width):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    return transpile(circuit, coupling_map=CouplingMap.from_line(width), initial_layout=layout)


def is_one_zero(bits):
    return (bits == [1, 0]).all(axis=1)


def test_projectors_and_functions_follow_a_layout():
    circuit = laid_out([3, 1], width=4)
    projector = SparseObservable("01")
    before = projector, Diagonal(is_one_zero, [0, 1])
    after = projector.apply_layout(circuit.layout), Diagonal(is_one_zero, [3, 1])
    found = measurement(*before, *after, circuit=circuit)
    assert found.constants + found.expectations(DensityMatrix(circuit)) == pytest.approx(1)


def test_a_diagonal_that_fits_both_numberings_is_warned_about():
    with pytest.warns(UserWarning, match=r"give \[1, 0\]"):
        measurement(Diagonal(is_one_zero, [0, 1]), circuit=laid_out([1, 0], width=2))
