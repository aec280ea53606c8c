"""What the model makes of what it is told: facts, shared errors and weighted points."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mitiq_mixed import MixedFactory, Point
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.exponential import ExpModel
from mitiq_mixed._model.points import Data, ModeTable, Sites, WeightedPoints
from mitiq_mixed._model.polynomial import PolyModel


def decay(noise):
    return 0.8 * np.exp(-0.4 * noise)


def measured(mode, scale, std_error, **known):
    """Return exact points of `decay`, on a device with γ = 0.2."""
    mode, scale = np.array(mode), np.array(scale, dtype=float)
    noise, one = scale * np.where(mode, 1, 0.2), np.ones(len(scale))
    sites = Sites(mode, scale, noise, 0 * one, 0 * one, ModeTable(**known))
    return sites, Data(one.astype(int), decay(noise), one * std_error**2, one, one > 0)


def test_each_known_thing_narrows_the_interval():
    known, widths = {"from_run": False}, []
    for fact in ({}, {"from_run": True}, {"readout_corrected": (1,)}, {"twirled": (1,)}):
        known |= fact
        quantiles = DecayModel().fit(*measured([1] * 3, [1, 3, 5], 0.001, **known)).quantiles
        assert quantiles[4] < 0.8 < quantiles[12]
        widths.append(quantiles[12] - quantiles[4])
    assert np.all(np.diff(widths) < 0)
    assert widths[-1] < 0.7 * widths[0]


@pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
@pytest.mark.parametrize("exact", [[0], [3], [0, 1, 2], [0, 1, 2, 3]])
@pytest.mark.parametrize("asymptote", [None, 0])
def test_exact_points_are_the_limit_of_precise_ones(exact, asymptote):
    def fit(tiny):
        rows = enumerate(zip((1, 3, 5, 7), (0.8, 0.52, 0.4, 0.25), strict=True))
        points = [Point("physical", s, s, y, tiny if i in exact else 0.005) for i, (s, y) in rows]
        return MixedFactory.combine(points, asymptote=asymptote)

    precise, limit = fit(1e-9), fit(0)
    assert limit.value == pytest.approx(precise.value, abs=0.01 * precise.error)
    assert limit.error == pytest.approx(precise.error, rel=0.01)


@pytest.mark.parametrize("model", [DecayModel(0), ExpModel(0), PolyModel(2)], ids=type)
def test_a_readout_error_that_scales_all_points_scales_the_value(model):
    sites, data = measured([1] * 3, [1, 3, 5], 0.001, readout_corrected=(1,))
    plain = model.fit(sites, data)
    fit = model.fit(sites, replace(data, readout_covariance=np.outer(*[0.05 * data.mean] * 2)))
    assert fit.parts.calibration == pytest.approx(0.05 * fit.value, rel=0.1)
    assert fit.readout_error == fit.calibration_error
    assert fit.parts.shot_noise < 2 * plain.parts.shot_noise < fit.parts.calibration
    assert math.hypot(*fit.parts) == pytest.approx(fit.error)
    assert fit.error > plain.error


def test_an_uncertain_gamma_costs_that_share_of_the_anchors_correction():
    sites, data = measured([0, 1, 1, 1], [1, 1, 3, 5], 1e-4, mismatch=0.0)
    sites = replace(sites, gain_error=0.1 * sites.noise * sites.logical)
    richardson = PolyModel(None).fit(sites, data)
    weight = np.prod([x / (x - 0.2) for x in (1, 3, 5)])
    slope = 0.4 * decay(0.2)
    assert richardson.calibration_error == pytest.approx(weight * slope * 0.02, rel=0.1)
    assert richardson.readout_error == 0


def with_weights(data, unseen):
    """Add three weighted points of the first site, whose decoder misses a share of the errors."""
    removed, count = 0.2 * np.array([0.3, 0.6, 0.9]), len(data.mean)
    covariance = np.diag(np.r_[0, data.variance[1:], data.variance[0] * np.array([0.1, 0.5, 3])])
    shared = [0, count, count + 1, count + 2]
    covariance[np.ix_(shared, shared)] += data.variance[0]
    mean = decay(0.2 - (1 - unseen) * removed)
    return replace(data, weighted=WeightedPoints(np.zeros(3, dtype=int), removed, mean, covariance))


@pytest.mark.parametrize("unseen", [0, 0.5, 1])
@pytest.mark.parametrize("calibrated", [(), (0,)])
def test_the_folds_show_what_a_decoder_does_not_see(unseen, calibrated):
    sites, data = measured([0, 0, 0, 1, 1], [1, 3, 5, 1, 3], 5e-4, calibrated_decoder=calibrated)
    fit = DecayModel().fit(sites, with_weights(data, unseen))
    assert fit.quantiles[4] < 0.8 < fit.quantiles[12]
    assert ["calibrated" in text for text in fit.warnings] == [True] * bool(calibrated and unseen)
    if calibrated and not unseen:
        assert fit.error < 0.5 * DecayModel().fit(sites, data).error


def test_the_joint_distribution_lists_the_truth_the_sites_and_the_weighted_points():
    sites, data = measured([0, 0, 1, 1], [1, 3, 1, 3], 1e-3, calibrated_decoder=(0,))
    data = with_weights(data, unseen=0)
    expected = np.r_[0.8, data.mean, data.weighted.mean]
    data.mean[1] = data.weighted.mean[1] = np.nan
    mean, covariance = DecayModel().posterior(sites, data).joint()
    assert np.all(np.abs(mean - expected) < 2 * np.sqrt(np.diag(covariance)))
    assert covariance[1, 1] < 1.1e-6 < covariance[2, 2]
