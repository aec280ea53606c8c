"""What a design expects of further shots, against conditioning a Gaussian on the pooled data."""

import numpy as np
import pytest
from fixed_designs import make_prices, make_sites

from mitiq_mixed._model.points import Data, WeightedPoints
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.channels import Channels, with_expected_weights
from mitiq_mixed._planning.design import Designer, Representative
from mitiq_mixed._planning.state import CircuitState, ProbeState, SweepState

NOISE, ASKED, PROBES = np.array([0.1, 0.3, 1.0, 3.0]), np.array([400, 100, 900, 300]), 50
SOURCE, REMOVED = np.array([0, 1, 2, 3, 0, 0]), np.array([0.04, 0.08])
"""The site of each point. The last two are weighted."""

ONE_SHOT = np.eye(6)
ONE_SHOT[np.ix_([0, 4, 5], [0, 4, 5])] = [[1, 0.95, 0.9], [0.95, 1.2, 1.4], [0.9, 1.4, 2.5]]
EFFECTS = np.array([[0, 0, 0.3, 0.1, 0, 0], [0, 0, 0.2, 0.2, 0, 0]])
"""How the two errors of one physical probe shot move the points."""


def posterior(shots, probes):
    places = np.r_[0, NOISE, NOISE[0] - REMOVED]
    prior = np.exp(-((places[:, None] - places) ** 2) / 4) + 1e-5 * np.eye(7)
    noise = ONE_SHOT / shots[SOURCE] + EFFECTS.T @ EFFECTS / probes
    return prior - prior[:, 1:] @ np.linalg.solve(prior[1:, 1:] + noise, prior[1:])


def data_of(asked):
    covariance = ONE_SHOT / ASKED[SOURCE]
    weighted = WeightedPoints(SOURCE[4:], REMOVED, np.zeros(2), covariance)
    readout = (EFFECTS.T @ EFFECTS / PROBES)[:4, :4]
    mean, known = np.where(asked > 0, 0.0, np.nan), asked > 0
    return Data(asked, mean, 1 / ASKED + mean, np.ones(4), known, None, np.inf, readout, weighted)


@pytest.mark.parametrize(
    "more", [[5000, 0, 0, 0, 0], [0, 0, 0, 0, 5000], [0, 0, 9000, 9000, 0], [700, 50, 3000, 0, 800]]
)
def test_weighted_shots_and_probes_are_valued_exactly(more):
    data, more = data_of(ASKED), np.array(more, dtype=float)
    circuit = CircuitState(make_sites(NOISE), make_prices(np.ones(4)), data, np.zeros(1), 1.0, 0.0)
    probes = ProbeState(np.array([1]), np.array([False]), make_prices([1.0]), np.array([PROBES]))
    state = SweepState((circuit,), 0.0, probes)
    channels = Channels.of(circuit, data, posterior(ASKED, PROBES), probes, [])
    values = [Representative(0, 0, 1.0, channels, 0.0)]
    designer = Designer(state, Allocator.of(state, None), np.full(5, True), values)
    expected = posterior(ASKED + more[:4], PROBES + more[4])[0, 0]
    assert designer.mse(more[None]) == pytest.approx([expected], rel=1e-5)
    assert expected < posterior(ASKED, PROBES)[0, 0] * (1 - 1e-3)


def test_a_decoder_that_rates_one_fold_is_expected_to_rate_the_next():
    weighted = with_expected_weights(make_sites(NOISE), data_of(ASKED * [1, 0, 1, 1])).weighted
    assert weighted.site.tolist() == [0, 0, 1, 1]
    assert weighted.removed[2:] == pytest.approx(REMOVED * 3**0.5)
    assert np.isnan(weighted.mean[2:]).all()
    known, foreseen = (weighted.covariance[np.ix_(at, at)] for at in ([0, 4, 5], [1, 6, 7]))
    assert foreseen == pytest.approx(known)
