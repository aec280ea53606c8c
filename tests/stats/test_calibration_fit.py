from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mitiq_mixed._model.calibration.curve import Decay
from mitiq_mixed._model.calibration.fit import calibration_of
from mitiq_mixed._model.fit import FitError
from mitiq_mixed._model.points import ModeTable

DEPTH = np.array([0, 2, 6, 14, 30, 70, 0, 2, 6, 10.0])
LOGICAL = np.arange(len(DEPTH)) < 6
MODE, MODES = 1 * ~LOGICAL, ModeTable()


def decay(shape, noise=0.2, gamma=0.1, offsets=(0, 0), std=1e-3):
    signal = np.exp(-np.where(LOGICAL, *offsets)) * shape(
        DEPTH * noise * np.where(LOGICAL, gamma, 1)
    )
    return Decay(MODE, DEPTH, signal, np.full(len(DEPTH), std**2), MODES)


def exponential(noise):
    return np.exp(-noise)


def test_one_exponential_gives_back_its_numbers():
    found = calibration_of(decay(exponential, offsets=(0.01, 0.08), std=1e-5), gates=1000)
    assert found.noise == pytest.approx([0.02, 0.2], rel=0.02)
    assert found.offset == pytest.approx([0.01, 0.08], abs=1e-4)
    assert np.hypot(*found.noise_uncertainty) == pytest.approx(found.error / found.value)
    assert not found.warnings


@settings(max_examples=40)
@given(
    noise=st.floats(0.02, 0.5),
    gamma=st.floats(0.03, 2),
    slow_share=st.floats(0, 0.7),
    slow_rate=st.floats(0, 0.5),
    offset=st.floats(0, 0.2),
)
def test_gamma_holds_for_any_mixture_of_two_decays(noise, gamma, slow_share, slow_rate, offset):
    def mixture(noise):
        return (1 - slow_share) * np.exp(-noise) + slow_share * np.exp(-slow_rate * noise)

    found = calibration_of(decay(mixture, noise, gamma, (0, offset)), gates=1000)
    assert abs(found.value - gamma) < 2 * found.error < 0.3 * gamma
    assert not found.warnings


def test_scatter_beyond_shot_noise_widens_the_error_and_warns():
    smooth = decay(exponential)
    rough = Decay(MODE, DEPTH, smooth.signal + 0.03 * (-1) ** np.arange(10), smooth.variance, MODES)
    found = calibration_of(rough, gates=1000)
    assert found.error > 5 * calibration_of(smooth, gates=1000).error
    assert "smooth curve" in found.warnings[0]


@pytest.mark.parametrize(
    "logical_shape",
    [
        lambda noise: np.exp(-noise - 2 * noise**2),  # pairs of faults pass a detecting code
        lambda noise: 0.4 + 0.6 * np.exp(-noise / 0.6),
    ],
)
def test_modes_with_shapes_of_their_own_warn_only_if_they_claim_one_curve(logical_shape):
    depth = np.array([0, 2, 6, 14, 30, 70, 0, 2, 4, 6, 10, 14.0])
    mode = np.repeat([0, 1], 6)
    signal = np.where(mode, np.exp(-0.2 * depth), logical_shape(0.02 * depth))
    points = Decay(mode, depth, signal, np.full(12, 1e-3**2), MODES)
    found = calibration_of(points, gates=1000)
    assert abs(found.value - 0.1) < 2 * found.error < 0.04
    assert not found.warnings
    one_curve = replace(points, modes=ModeTable(mismatch=0))
    assert "one smooth curve" in calibration_of(one_curve, gates=1000).warnings[0]


def test_a_signal_above_its_ideal_value_warns():
    found = calibration_of(decay(exponential, offsets=(-0.2, -0.2)), gates=1000)
    assert "Check `ideal`" in found.warnings[0]
    assert found.offset.tolist() == [0, 0]


def test_a_signal_stuck_at_a_floor_is_not_taken_for_slow_decay():
    with pytest.raises(FitError, match="physical mode's signal is gone"):
        calibration_of(decay(lambda noise: 0.3 + 0.7 * np.exp(-noise), 10, 0.002), gates=1000)


def test_a_mode_needs_two_depths():
    full = decay(exponential)
    with pytest.raises(FitError, match="physical mode has values at fewer than two"):
        calibration_of(Decay(MODE[:7], DEPTH[:7], full.signal[:7], full.variance[:7], MODES), 1000)
