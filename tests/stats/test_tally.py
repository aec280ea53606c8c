import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mitiq_mixed._reduce.tally import JobTable, Tally
from mitiq_mixed._run.job_rules import top_up

jobs = st.lists(st.tuples(st.integers(1, 10**6), st.floats(-1e3, 1e3)), min_size=2, max_size=8)


def total(sized_means):
    sizes, means = np.array(sized_means, dtype=float).T
    cell, unknown = np.zeros(len(sizes), dtype=int), np.full((len(sizes), 1), np.nan)
    return Tally(JobTable(cell, cell, sizes, sizes, sizes > 0, means[:, None], unknown), 1, 1)


@given(jobs)
def test_mean_and_scatter_match_numpy(sized_means):
    sizes, means = np.array(sized_means).T
    centre, tally = np.average(means, weights=sizes), total(sized_means)
    assert tally.mean.item() == pytest.approx(centre, abs=1e-9)
    assert tally.scatter.item() == pytest.approx(sizes @ (means - centre) ** 2, 1e-9, 1e-9)


def test_a_small_variance_survives_a_large_mean():
    assert total([(1, 1e12 - 0.25), (1, 1e12 + 0.25)]).shot_variance.item() == 0.125


@given(
    st.lists(st.tuples(st.floats(1e-3, 1e3), st.integers(0, 1000)), min_size=1, max_size=9),
    st.integers(0, 10**12),
    st.integers(1, 4),
)
def test_shares_add_up_and_starve_nobody(groups, spare, minimum):
    weights, have = np.array(groups).T
    shares = top_up(spare + minimum * len(groups), weights, have, minimum)
    assert shares.sum() == spare + minimum * len(groups)
    assert shares.min() >= minimum
