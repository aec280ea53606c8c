import numpy as np
import pytest

from mitiq_mixed._model.points import Sites
from mitiq_mixed._reduce.summary import SiteFacts, summarise
from mitiq_mixed._reduce.tally import JobTable


def summary_of(*sites, weight=np.nan, dependent=False):
    """Each site is a list of jobs: (round, shots asked, shots kept, mean, variance)."""
    scale, no = 1.0 + 2 * np.arange(len(sites)), np.zeros(len(sites), dtype=bool)
    rows = np.array([(site, *job) for site, jobs in enumerate(sites) for job in jobs], dtype=float)
    cell, number, asked, kept = rows.T[:4]
    jobs = JobTable(
        cell.astype(int), number.astype(int), asked, kept, asked > 0, rows[:, 4:5], rows[:, 5:]
    )
    facts = SiteFacts(no, no | dependent, np.nan * scale, 1 + 0 * scale)
    axis = Sites(1 * ~no, scale, scale, 0 * scale, 0 * scale)
    return summarise(axis, jobs, facts, np.full((1, 1), weight), np.zeros(1))


def test_equal_shots_get_the_variance_of_one_odd_shot():
    variance = summary_of([(0, 98, 98, 1.0, 0.0)], weight=1.0).data.variance.item()
    assert variance == pytest.approx(np.var([1] * 99 + [-1], ddof=1) / 98)


def test_the_size_of_an_odd_shot_is_inferred_from_other_points():
    rare = (0, 10**5, 10**5, 0.9, 1 - 0.9**2)
    variance = summary_of([(0, 998, 998, 1.0, 0.0)], [rare]).data.variance[0, 0]
    assert variance == pytest.approx(4 / 1000 / 998, rel=0.15)


def test_acceptance_is_carried_to_deeper_folds():
    [spread] = summary_of([(0, 10**6, 500_000, 0.3, 1.0)], []).data.spread
    assert spread**2 == pytest.approx([1 / 0.5, 1 / 0.5**3], rel=1e-4)


def test_drift_does_not_average_away_with_shots():
    summary = summary_of([(0, 10**6, 10**6, 0.5, 1), (1, 10**6, 10**6, 0.6, 1)])
    assert summary.scatter.drifted.all()
    assert summary.data.variance.item() == pytest.approx(np.var([0.5, 0.6], ddof=1) / 2)


def test_jobs_that_agree_keep_their_shot_noise():
    summary = summary_of([(0, 100, 100, 0.5, 1), (1, 300, 300, 0.6, 1)])
    assert not summary.scatter.drifted.any()
    assert summary.data.variance.item() == pytest.approx(1 / 400)


def twirled_jobs(rng, offsets, sizes=(100, 1000), count=20):
    """Two rounds of jobs, each with an offset of its own of standard deviation 0.2."""
    return [
        (number, n, n, offset + rng.normal(0, np.sqrt(0.04 + 1 / n)), 1.0)
        for number, (offset, n) in enumerate(zip(offsets, sizes, strict=True))
        for _ in range(count)
    ]


@pytest.mark.parametrize("dependent", [True, False])
def test_scatter_within_a_round_is_variance_and_not_drift(dependent):
    rng = np.random.default_rng(0)
    found = [summary_of(twirled_jobs(rng, (0, 0)), dependent=dependent) for _ in range(200)]
    best = 1 / (20 / (0.04 + 1 / 100) + 20 / (0.04 + 1 / 1000))
    assert np.mean([s.data.variance for s in found]) == pytest.approx(best, rel=0.1)
    assert np.mean([s.data.mean**2 for s in found]) == pytest.approx(best, rel=0.4)
    assert sum(s.scatter.drifted.any() for s in found) <= 3


@pytest.mark.parametrize("dependent", [True, False])
def test_drift_is_seen_beneath_twirls(dependent):
    summary = summary_of(twirled_jobs(np.random.default_rng(0), (0, 1)), dependent=dependent)
    assert summary.scatter.drifted.all()
    assert summary.data.variance.item() == pytest.approx(0.5**2, rel=0.5)


def test_a_slow_drift_within_one_round_is_seen():
    jobs = [(0, 1000, 1000, 0.01 * k, 1.0) for k in range(50)]
    assert summary_of(jobs).scatter.drifted.all()


def test_one_job_of_dependent_shots_has_no_known_error():
    assert np.isnan(summary_of([(0, 100, 100, 0.5, 1)], dependent=True).data.variance).all()
