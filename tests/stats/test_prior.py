"""The prior, on measurements of simulated devices that it was not fitted to.

`python examples/benchmarks/cases.py > tests/stats/curves.jsonl` writes them. Their true values come
from density matrices, or from sums of decays.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.points import Data, ModeTable, Sites
from mitiq_mixed._model.prior import FITTED

CASES = list(map(json.loads, Path(__file__).with_name("curves.jsonl").read_text().splitlines()))

WORST = {
    "one curve": (-3.69, -6.13),
    "correcting": (-2.88, -5.28),
    "detecting": (-3.25, -5.98),
    "damping": (-3.09, -5.64),
    "cancelling": (-1.49, -3.8),
    "bare": (-1.68, -4.3),
    "elsewhere": (-0.42, -3.08),
}
"""The mean logs of the intervals' score and of the miss, each a little above the prior's own."""


def misses(case, prior):
    """Return the value, its interval's ends and the least noisy point, less the true value."""
    mode, *where, mean, variance, spread = np.transpose(case["points"])
    known = {name: tuple(x) if isinstance(x, list) else x for name, x in case["modes"].items()}
    sites = Sites(mode.astype(int), *where, ModeTable(**known))
    data = Data(np.ones(len(mean), dtype=int), mean, variance, spread, spread > 0)
    model = DecayModel(case["asymptote"], None, case["likely_asymptote"], prior=prior)
    posterior = model.posterior(sites, data)
    low, high = np.interp([-1.96, 1.96], Z_SCORES, posterior.quantiles)
    return np.array([posterior.value, low, high, mean[sites.noise.argmin()]]) - case["truth"]


def faults(kind, prior=FITTED):
    """Return the ways in which a prior falls short on one kind of device."""
    value, low, high, raw = np.transpose([misses(c, prior) for c in CASES if c["kind"] == kind])
    # An honest 95% interval has the least width plus 40 times its miss.
    score = high - low + 40 * (np.maximum(low, 0) + np.maximum(-high, 0))
    checks = {
        # Of 60 intervals that hold nine times in ten, fewer than 50 do so with a chance of 3%.
        "intervals hold": np.mean((low < 0) & (high > 0)) >= 5 / 6,
        "intervals are narrow": np.mean(np.log(score)) < WORST[kind][0],
        "values are near": np.mean(np.log(np.abs(value))) < WORST[kind][1],
        "values beat the least noisy point": np.mean(np.log(np.abs(value / raw))) < np.log(0.7),
    }
    return [name for name, passed in checks.items() if not passed]


@pytest.mark.parametrize("kind", WORST)
def test_the_prior_is_honest_and_sharp(kind):
    assert faults(kind) == []


def test_all_kinds_together_hold_about_as_often_as_stated():
    _, low, high, _ = np.transpose([misses(case, FITTED) for case in CASES])
    assert np.mean((low < 0) & (high > 0)) >= 0.93


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        ("one curve", {"bend": 1e-6, "others": 1e-9, "inverses": 1e-6}),
        ("one curve", {"bend": 10, "others": 10}),
        ("correcting", {"mismatch": 1e-3, "own": 1e-9}),
        ("detecting", {"own": 1e3, "remainder": 1}),
        ("elsewhere", {"drift": 1e-6, "scatter": 1e-9, "readout_elsewhere": 1e-6}),
    ],
)
def test_a_worse_prior_would_be_noticed(kind, damage):
    assert faults(kind, FITTED._replace(**damage))
