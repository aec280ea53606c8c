import pickle

import numpy as np
import pytest
from fixed_designs import PAPER_NOISE, make_data, make_sites, weights_of
from hypothesis import given
from hypothesis import strategies as st
from mitiq.zne.inference import ExpFactory
from scipy.optimize import curve_fit

from mitiq_mixed._model.exponential import ExpModel
from mitiq_mixed._model.fit import Z_SCORES, FitError

NOISE = np.array([0.1, 1.0, 3.0, 5.0])


def fell_back(fit):
    return any("does not determine an exponential" in warning for warning in fit.warnings)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("variance", [0.0, 1e-10, np.nan])
@pytest.mark.parametrize("asymptote", [None, 0.25])
@pytest.mark.parametrize(("size", "rate"), [(0.7, 0.3), (-0.5, 1.2), (0.6, 0.05)])
@pytest.mark.parametrize("noise", [(1.0, 2.0, 3.0), (1.0, 3.0, 5.0, 7.0)])
def test_agrees_with_mitiq_on_exact_data(noise, size, rate, asymptote, variance):
    mean = 0.25 + size * np.exp(-rate * np.array(noise))
    theirs = ExpFactory.extrapolate(noise, mean, asymptote, full_output=True)
    fit = ExpModel(asymptote).fit(make_sites(noise), make_data(mean, variance))
    assert fit.value == pytest.approx(theirs[0], abs=1e-6)
    assert fit.parameters == pytest.approx(theirs[2], abs=1e-6)
    assert (fit.std_error is None) == np.isnan(variance)


@given(st.floats(-8, 0.5), st.floats(-6, 6), st.booleans())
def test_exact_data_is_recovered_at_any_rate_and_in_any_unit(log_rate, log_unit, known):
    unit = 10**log_unit
    mean = unit * (0.2 - 0.7 * np.exp(-(10**log_rate) * NOISE))
    fit = ExpModel(0.2 * unit if known else None).fit(make_sites(NOISE), make_data(mean, 0.0))
    assert fit.value == pytest.approx(-0.5 * unit, rel=1e-9)
    assert fit.std_error == 0


@pytest.mark.parametrize("slope", [0.0, 0.01])
def test_a_straight_line_is_the_limit_of_weak_decay(slope):
    fit = ExpModel(None).fit(make_sites(NOISE), make_data(0.9 - slope * NOISE, 0.0))
    assert fit.value == pytest.approx(0.9, abs=1e-12)
    a, b, z = fit.parameters
    assert a + b * np.exp(z * NOISE) == pytest.approx(0.9 - slope * NOISE, abs=1e-7)
    assert np.isfinite(fit.covariance).all()


@pytest.mark.parametrize("asymptote", [None, 0.1])
def test_matches_a_general_weighted_fit(asymptote):
    deviation = np.array([0.01, 0.002, 0.004, 0.001])
    mean = 0.1 + 0.8 * np.exp(-0.4 * NOISE) + deviation * [1, -1, 0.5, 1]
    curve, start = (lambda x, a, b, z: a + b * np.exp(z * x)), [0, 1, -1]
    if asymptote is not None:
        curve, start = (lambda x, b, z: asymptote + np.exp(b + z * x)), [0, -1]
    best, covariance = curve_fit(curve, NOISE, mean, start, deviation, absolute_sigma=True)
    sites, data = make_sites(NOISE), make_data(mean, deviation**2)
    fit = ExpModel(asymptote).fit(sites, data)
    free = slice(-len(best), None)
    assert fit.parameters[free] == pytest.approx(best, rel=1e-5)
    assert fit.covariance[free, free] == pytest.approx(covariance, rel=1e-3)
    grid = np.array([0.0, 2.0])
    assert pickle.loads(pickle.dumps(fit.curve))(grid)[0] == pytest.approx(curve(grid, *best))
    weights = weights_of(ExpModel(asymptote), sites, data)
    assert fit.std_error == pytest.approx(np.sqrt(weights**2 @ deviation**2), rel=1e-12)


def test_the_curve_passes_through_exact_points_beside_noisy_ones():
    mean = np.exp(-0.4 * NOISE) + np.array([0, 0.004, 0, -0.002])
    fit = ExpModel(None).fit(make_sites(NOISE), make_data(mean, [0, 1e-5, 0, 1e-5]))
    assert fit.curve(NOISE)[0][[0, 2]] == pytest.approx(mean[[0, 2]], abs=1e-12)
    assert not fell_back(fit)


@pytest.mark.parametrize("variance", [1e-4, np.nan])
@pytest.mark.parametrize(
    ("asymptote", "mean"),
    [
        (None, [0.13, 0.01, 0.009996]),  # interpolated, this gives 21
        (None, [0.012, -0.003, 0.002]),
        (0.0, [0.05, 0.0001, -0.001]),
        (0.0, [0.05, -0.004, 0.002]),
    ],
)
def test_a_vanished_signal_falls_back_with_a_warning(asymptote, mean, variance):
    fit = ExpModel(asymptote).fit(make_sites([1, 3, 5]), make_data(mean, variance))
    assert fell_back(fit)
    assert abs(fit.value) < 2
    assert fit.error > 0.3 * abs(fit.value)


@pytest.mark.parametrize("asymptote", [None, 0.0])
@pytest.mark.parametrize("noise", [PAPER_NOISE, (1, 3, 5)])
def test_no_wild_values_from_weak_to_steep_decay_and_intervals_hold(noise, asymptote):
    rng, sites, held = np.random.default_rng(0), make_sites(noise), []
    for rate in np.geomspace(1e-3, 2.5, 100):
        mean = 0.9 * np.exp(-rate * sites.noise) + rng.normal(0, 0.005, 3)
        fit = ExpModel(asymptote).fit(sites, make_data(mean, 0.005**2))
        assert abs(fit.value - 0.9) < 1
        assert fit.error >= fit.std_error
        low, high = np.interp([-1.96, 1.96], Z_SCORES, fit.quantiles)
        held.append(low <= 0.9 <= high)
    assert np.mean(held) >= 0.9


def test_too_few_points():
    sites, data = make_sites([1, 3, 5]), make_data([0.5, np.nan, 0.125], 1e-6)
    assert ExpModel(0.0).fit(sites, data).value == pytest.approx(0.5**0.5)
    with pytest.raises(FitError, match="3 different noise levels"):
        ExpModel(None).fit(sites, data)
