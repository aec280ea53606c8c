import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from fixed_designs import PAPER_NOISE, make_data, make_sites, weights_of
from hypothesis import given
from hypothesis import strategies as st
from mitiq.zne.inference import PolyFactory, RichardsonFactory

from mitiq_mixed._model.fit import Z_SCORES, FitError
from mitiq_mixed._model.polynomial import PolyModel

RICHARDSON = PolyModel(None)


def rational_weights(noise, variance, order):
    """Solve the normal equations without rounding."""
    x, w = np.array([Fraction(v) for v in noise]), np.array([1 / Fraction(v) for v in variance])
    design = np.array([x**power for power in range(order + 1)])
    system = np.hstack([(design * w) @ design.T, design * w])
    for row in range(order + 1):
        system[row] /= system[row, row]
        for other in set(range(order + 1)) - {row}:
            system[other] -= system[other, row] * system[row]
    return system[0, order + 1 :].astype(float)


def test_the_papers_ising_design():
    sites, data = make_sites(PAPER_NOISE), make_data([-0.436440, -0.269239, -0.080024], 1e-4)
    weights = [1.14942529, -0.16666667, 0.01724138]
    assert weights_of(RICHARDSON, sites, data) == pytest.approx(weights, abs=5e-9)
    fit = RICHARDSON.fit(sites, data)
    assert fit.value == pytest.approx(-0.45816, abs=5e-6)
    assert fit.std_error == pytest.approx(0.01 * math.hypot(*weights))


@pytest.mark.filterwarnings("ignore")
@given(st.integers(0, 2**32), st.integers(2, 6), st.sampled_from([0.0, 1e-4, np.nan]))
def test_agrees_with_mitiq(seed, size, variance):
    rng = np.random.default_rng(seed)
    noise, mean = 1 + rng.uniform(0.5, 2, size).cumsum(), rng.uniform(-1, 1, size)
    order = int(rng.integers(size))
    for model, theirs in [
        (RICHARDSON, RichardsonFactory.extrapolate(noise, mean, full_output=True)),
        (PolyModel(order), PolyFactory.extrapolate(noise, mean, order, full_output=True)),
    ]:
        fit = model.fit(make_sites(noise), make_data(mean, variance))
        assert fit.value == pytest.approx(theirs[0], rel=1e-9, abs=1e-9)
        assert fit.parameters == pytest.approx(theirs[2], rel=1e-9, abs=1e-9)
        assert (fit.std_error is None) == np.isnan(variance)


@given(st.integers(0, 2**32), st.integers(1, 7))
def test_weights_stay_accurate_over_decades_of_noise_and_variance(seed, order):
    rng = np.random.default_rng(seed)
    noise, variance = np.r_[0.001, 0.003, 0.005, 1:40:6], 10 ** rng.uniform(-12, -2, 10)
    weights = weights_of(PolyModel(order), make_sites(noise), make_data(0 * noise, variance))
    expected = rational_weights(noise, variance, order)
    assert weights == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("exact", [[0], [1, 3], [0, 1, 2], [0, 1, 3, 4]])
def test_exact_points_are_the_limit_of_precise_ones(exact):
    noise, variance = [0.1, 0.3, 1, 3, 5], np.array([1e-3, 1e-4, 1e-2, 1e-3, 1e-4])
    variance[exact] = 0
    weights = weights_of(PolyModel(2), make_sites(noise), make_data(np.zeros(5), variance))
    assert weights == pytest.approx(rational_weights(noise, variance + 1e-40, 2), abs=1e-12)


def test_covariance_and_curve_match_numpy():
    noise, variance = np.array([0.1, 1, 3, 5]), np.array([1e-3, 1e-4, 4e-4, 1e-5])
    mean = np.exp(-0.2 * noise)
    fit = PolyModel(2).fit(make_sites(noise), make_data(mean, variance))
    parameters, covariance = np.polyfit(noise, mean, 2, w=variance**-0.5, cov="unscaled")
    assert fit.covariance == pytest.approx(covariance)
    values, band = pickle.loads(pickle.dumps(fit.curve))(np.array([0.0, 2.0]))
    assert values == pytest.approx(np.polyval(parameters, [0, 2]))
    assert band**2 == pytest.approx([covariance[2, 2], [4, 2, 1] @ covariance @ [4, 2, 1]])


def test_sites_without_a_value_are_left_out():
    sites, data = make_sites([1, 2, 3]), make_data([0.8, np.nan, 0.4], [1e-4, np.nan, 1e-4])
    assert weights_of(RICHARDSON, sites, data) == pytest.approx([1.5, 0, -0.5])
    fit = RICHARDSON.fit(sites, data)
    assert (fit.value, fit.std_error) == pytest.approx((1.0, 0.01 * 2.5**0.5))


@pytest.mark.parametrize(
    ("order", "noise", "mean", "message"),
    [
        (None, [1, 3], [0.5, np.nan], "2 different noise levels"),
        (None, [1, 3], [np.nan, np.nan], "has them at 0"),
        (None, [1, 1, 3], [0.5, 0.5, 0.2], "same noise"),
        (2, [1, 1, 3], [0.5, 0.5, 0.2], "3 different noise levels"),
    ],
)
def test_data_that_cannot_carry_the_model(order, noise, mean, message):
    with pytest.raises(FitError, match=message):
        PolyModel(order).fit(make_sites(noise), make_data(mean, 1e-4))


@pytest.mark.parametrize(
    ("model", "noise", "deviation", "gain_error"),
    [
        (RICHARDSON, PAPER_NOISE, 1e-2, 0.0),
        (RICHARDSON, PAPER_NOISE, 5e-4, 0.0),
        (RICHARDSON, PAPER_NOISE, 1e-3, 0.2),
        (PolyModel(1), (1, 3, 5), 3e-3, 0.0),
    ],
)
def test_intervals_hold_when_bias_or_calibration_dominates(model, noise, deviation, gain_error):
    rng, sites, held = np.random.default_rng(0), make_sites(noise, gain_error), []
    for _ in range(100):
        actual = sites.noise + sites.gain_error * rng.normal()
        rates = rng.uniform(0.1, 0.8) * np.array([0.7, 1.3])
        mean = 0.4 * np.exp(-np.outer(actual, rates)).sum(axis=1) + rng.normal(0, deviation, 3)
        fit = model.fit(sites, make_data(mean, deviation**2))
        assert fit.error >= fit.std_error
        assert fit.quantiles + fit.quantiles[::-1] == pytest.approx(2 * fit.value)
        low, high = np.interp([-1.96, 1.96], Z_SCORES, fit.quantiles)
        held.append(low <= 0.8 <= high)
    assert np.mean(held) >= 0.9
