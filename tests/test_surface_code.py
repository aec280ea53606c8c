import math
import runpy
from pathlib import Path

import cirq
import pytest

from mitiq_mixed import calibrate

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "surface_code.py"))
A, B = cirq.LineQubit.range(2)
MEMORY = cirq.Circuit([cirq.X(A)] * 30)


@pytest.mark.parametrize(
    ("distance", "error", "budget", "expected"),
    [(3, 0.001, 6, 0.37), (5, 0.001, 6, 0.04), (3, 0.003, 2, 1)],
)
def test_the_calibrated_gamma_of_a_round(distance, error, budget, expected):
    found = calibrate(MEMORY, EXAMPLE["surface_code_device"](distance, error, 1), budget=budget)
    gamma = found.logical.noise / found.physical.noise
    doubt = math.hypot(found.logical.noise_uncertainty, found.physical.noise_uncertainty)
    assert abs(gamma / expected - 1) < 2 * doubt < 0.25
    # Two of the three Pauli errors flip Z, and each flip moves its mean by 2.
    assert found.physical.noise == pytest.approx(30 * 4 / 3 * error, rel=0.1)


def test_the_mixed_value_is_nearer_the_truth_than_the_raw_physical_one(capsys):
    values = EXAMPLE["main"](distance=3, error=0.001, depth=100, budget=1)
    assert values["ideal"] == -1  # 67 of the gates flip the qubit
    physical = -((1 - 4 / 3 * 0.001) ** 100) * (1 - 2 * 0.001) ** 2
    assert values["raw physical"] == pytest.approx(physical, abs=0.015)
    assert abs(values["mixed"] + 1) < abs(physical + 1) / 4
    assert "Pauli gates on one qubit" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("circuit", "observable"),
    [(MEMORY + cirq.H(A), cirq.Z(A)), (MEMORY + cirq.X(B), cirq.Z(A)), (MEMORY, cirq.X(A))],
)
def test_what_the_code_cannot_run_is_refused(circuit, observable):
    device = EXAMPLE["surface_code_device"](3, 0.001, 1)
    with pytest.raises(ValueError, match="I, X, Y and Z gates on one qubit, measured in Z"):
        device.logical.evaluate(circuit, observable, shots=10)
