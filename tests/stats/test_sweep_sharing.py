"""What the values of a sweep teach each other, against exact curves and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mitiq_mixed._model.curves import TabulatedCurve
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.points import Data, Sites, WeightedPoints
from mitiq_mixed._model.sweep.relation import Relation, common_bias, shared_data
from mitiq_mixed._model.sweep.sharing import regress, relations_in
from mitiq_mixed._planning.state import CircuitState

NOISE = np.array([0.1, 0.3, 1.0, 3.0, 5.0])
SHOTS = np.array([400, 40, 20_000, 8_000, 3_000])
SITES = Sites(np.array([0, 0, 1, 1, 1]), np.array([1.0, 3, 1, 3, 5]), NOISE, 0 * NOISE, 0 * NOISE)


def decays(rng, shape):
    """Return exact means by circuit, observable and site, with rates within 5% of each other."""
    rates = 0.5 * np.exp(0.05 * rng.normal(size=(*shape, 1)))
    return rng.uniform(-1, 1, (*shape, 1)) * np.exp(-rates * NOISE)


def shared(exact, errors, samples=None, sizes=1.0, offsets=0.0):
    """Return each value's data after sharing, for standard normal `errors` of the means."""
    sizes, offsets = (np.broadcast_to(x, exact.shape[1])[:, None] for x in (sizes, offsets))
    spread = sizes * np.ones_like(NOISE)
    circuits = [
        CircuitState(
            sites=SITES,
            prices=None,
            data=Data(SHOTS, offsets + sizes * mean, spread**2 / SHOTS, spread, spread > 0),
            observables=np.arange(len(mean)),
            unit=1.0,
            spent=0.0,
            shot_sample=np.eye(len(mean)) if samples is None else samples,
        )
        for mean in exact + errors / np.sqrt(SHOTS)
    ]
    models = [[DecayModel(likely_asymptote=offset) for offset in offsets[:, 0]]] * len(exact)
    relations = relations_in(circuits, models)
    return [
        shared_data(circuits[c].data.row(row), relations.get((c, row), []), NOISE)[0]
        for c, row in np.ndindex(exact.shape[:2])
    ]


def scores(runs, weights=(1, 0, 0, 0, 0)):
    """Return the RMS miss of a sum of points over its shot noise, and over its stated error."""
    misses, variances = [], []
    for exact, found in runs:
        for truth, data in zip(exact.reshape(-1, len(NOISE)), found, strict=True):
            covariance = np.diag(data.variance) if data.covariance is None else data.covariance
            misses.append((data.mean - truth) @ weights)
            variances.append(weights @ covariance @ weights)
    squares = np.square(misses)
    own = np.square(weights) @ (1 / SHOTS)
    return np.sqrt(squares.mean() / own), np.sqrt(np.mean(squares / variances))


def repeated(make, shape, repeats):
    rng = np.random.default_rng(1)
    exacts = [make(rng, shape) for _ in range(repeats)]
    return [(exact, shared(exact, rng.normal(size=exact.shape))) for exact in exacts]


def test_alike_values_fall_below_their_shot_noise_and_say_by_how_much():
    runs = repeated(decays, (10, 4), 10)
    for weights in ((1, 0, 0, 0, 0), (1.5, -0.5, 0, 0, 0)):
        over_shot_noise, over_stated = scores(runs, weights)
        assert over_shot_noise < 0.65
        assert 0.6 < over_stated < 1.2


def test_anchors_that_the_cheap_points_do_not_predict_lose_nothing():
    def unrelated(rng, shape):
        exact = decays(rng, shape)
        exact[..., :2] = rng.uniform(-1, 1, (*shape, 1))
        return exact

    over_shot_noise, over_stated = scores(repeated(unrelated, (8, 1), 30))
    assert over_shot_noise < 1.12
    assert 0.85 < over_stated < 1.15


def test_one_odd_value_is_not_drawn_to_the_others():
    rng = np.random.default_rng(2)
    exact = decays(rng, (30, 2))
    exact[7, 1, :2] += 0.5  # ten times its shot noise
    odd = shared(exact, np.zeros_like(exact))[15]
    assert abs(odd.mean[0] - exact[7, 1, 0]) < 1.5 * np.sqrt(odd.variance[0])


def test_copies_of_one_observable_are_no_new_evidence():
    rng, runs = np.random.default_rng(3), []
    for _ in range(40):
        exact = np.repeat(decays(rng, (1, 1)), 20, axis=1)
        errors = np.broadcast_to(rng.normal(size=len(NOISE)), exact.shape)
        runs.append((exact, shared(exact, errors, np.tile(rng.normal(size=256), (20, 1)))))
    assert scores(runs)[1] < 1.35  # as independent evidence, they would score about 3


def test_a_few_values_are_left_as_they_are():
    exact = decays(np.random.default_rng(4), (3, 1))
    for truth, data in zip(exact[:, 0], shared(exact, 0.0), strict=True):
        assert np.array_equal(data.mean, truth)
        assert np.array_equal(data.variance, 1 / SHOTS)


def test_no_size_or_offset_of_an_observable_is_special():
    rng = np.random.default_rng(5)
    exact, errors = decays(rng, (6, 3)), rng.normal(size=(6, 3, len(NOISE)))
    sizes, offsets = np.array([1e6, 1.0, 1e-6]), np.array([-7e7, 3.0, 0.0])
    plain, scaled = shared(exact, errors), shared(exact, errors, None, sizes, offsets)
    for index, (one, other) in enumerate(zip(plain, scaled, strict=True)):
        size, offset = sizes[index % 3], offsets[index % 3]
        assert (other.mean - offset) / size == pytest.approx(one.mean, abs=1e-4)
        assert other.variance / size**2 == pytest.approx(one.variance, rel=1e-2)


def test_a_relation_between_two_points_is_a_weighted_mean():
    data = Data(SHOTS[:2], np.array([1.0, 0.4]), np.array([0.09, 0.01]), np.ones(2), np.ones(2))
    # Twice the second point says 0.8, with a variance of 4·0.01 + 0.05, as large as the first's.
    moved, shot_share = shared_data(data, [Relation(0, np.array([1, -2.0]), 0, 0.05, 0)], NOISE[:2])
    assert (moved.mean[0], moved.variance[0]) == pytest.approx((0.9, 0.045))
    assert shot_share == pytest.approx((0.09 + 0.04) / 4 / 0.045)


def test_the_regression_finds_the_variance_that_shot_noise_does_not_explain():
    values = 0.5 * np.random.default_rng(6).normal(size=200)
    fit = regress(values, 0.05 * np.eye(200), np.eye(200)[None], np.array([0.5]))
    total = np.mean(values**2)
    assert fit.sizes[0] == pytest.approx(total - 0.05, rel=0.03)
    assert fit.shift == pytest.approx(-0.05 / total * values, rel=0.03)
    assert fit.gain == pytest.approx(0.05**2 / total, rel=0.03)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(0.01, 3), st.floats(0.05, 41))
def test_a_tabulated_curve_follows_a_decay(rate, noisiest):
    table = TabulatedCurve.of(lambda noise: (np.exp(-rate * noise), 0 * noise + 0.1), noisiest)
    noise = np.linspace(0, 1, 50) ** 2 * 1.05 * noisiest
    values, errors = table(noise)
    assert values[0] == pytest.approx(1, abs=1e-12)
    assert values == pytest.approx(np.exp(-rate * noise), abs=1e-3)
    assert errors == pytest.approx(0.1)


@pytest.mark.parametrize("bias", [0.0, 0.15])
def test_the_anchors_show_a_bias_of_the_physical_points(bias):
    rng = np.random.default_rng(0)
    exact = rng.uniform(-1, 1, (48, 1)) * np.exp(-0.1 * NOISE)
    exact += bias * rng.normal(size=(48, 1)) * (NOISE >= 1)
    mean, spread = exact + rng.normal(size=exact.shape) / np.sqrt(SHOTS), np.ones_like(exact)
    data = Data(SHOTS, mean, spread / SHOTS, spread, spread > 0)
    circuit = CircuitState(SITES, None, data, np.arange(48), unit=1.0, spent=0.0)
    assert common_bias([circuit], [[DecayModel()] * 48]) == pytest.approx(bias, abs=0.06)


def test_weighted_points_move_with_the_site_whose_shots_they_share():
    covariance = np.array([[0.09, 0, 0.09], [0, 0.01, 0], [0.09, 0, 0.2]])
    weighted = WeightedPoints(np.array([0]), np.array([0.05]), np.array([1.1]), covariance)
    data = Data(SHOTS[:2], np.array([1.0, 0.4]), np.array([0.09, 0.01]), np.ones(2), np.ones(2))
    data = replace(data, weighted=weighted, readout_covariance=np.full((2, 2), 1e-4))
    moved, _ = shared_data(data, [Relation(0, np.array([1, -2.0]), 0, 0.05, 0)], NOISE[:2])
    # The weighted point is the plain one plus independent noise, of variance 0.11.
    assert moved.weighted.mean == pytest.approx([1.0])
    assert moved.weighted.covariance[2] == pytest.approx([0.045, 0.01, 0.045 + 0.11])
    assert np.array_equal(moved.readout_covariance, data.readout_covariance)
