import itertools
import re

import numpy as np
import pytest
from fixed_designs import make_prices
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.rounds import budget_too_small


def spend(importance, prices, time, **options):
    return Allocator(prices, **options).spend(importance, time)


def reach(importance, prices, variance, **options):
    return Allocator(prices, **options).reach(importance, variance)


def limits(size, asked=0, logical=False, cap=None):
    return {
        "asked": np.full(size, asked),
        "logical": np.full(size, logical),
        "max_logical_shots": cap,
    }


def variance(importance, shots):
    return np.sum(importance[importance > 0] ** 2 / shots[importance > 0])


@st.composite
def problems(draw):
    """Draw importances, prices and limits with every complication at once."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(1, 6))
    step = rng.choice([1, 1, 3, 100], size)
    exact = rng.random(size) < 0.1
    prices = make_prices(
        np.where(exact, 0.0, 10 ** rng.uniform(-4, 0, size)),
        per_job=rng.choice([0.0, 0.1, 30.0], size),
        circuits=rng.integers(1, 4, size),
        calls=rng.choice([1, 1, 4], size),
        job_size=rng.choice([np.inf, 100.0, 1000.0], size),
        step=np.where(exact, 1, step),
        minimum=np.where(exact, 1, step * rng.choice([1, 2, 4, 500], size)),
        exact=exact,
    )
    importance = 10 ** rng.uniform(-3, 1, size) * (rng.random(size) > 0.15)
    asked = prices.minimum * rng.choice([0, 1, 20], size) * draw(st.booleans())
    cap = draw(st.none() | st.integers(1, 20_000))
    return importance, prices, limits(size, asked, rng.random(size) < 0.5, cap)


def logical_room(order, prices, asked, logical, max_logical_shots):
    if max_logical_shots is None:
        return np.inf
    counted = logical & ~prices.exact
    return max(max_logical_shots - asked[counted].sum(), 0) - order[counted].sum()


def assert_valid(order, importance, prices, options):
    assert order.dtype == np.int64
    assert np.all((order == 0) | (order >= prices.minimum))
    assert not np.any(order % prices.step)
    assert not order[importance == 0].any()
    assert np.all((order <= (options["asked"] == 0))[prices.exact])
    assert logical_room(order, prices, **options) >= 0


@settings(max_examples=300)
@given(problems(), st.floats(-2, 6))
def test_spend_uses_the_time_and_never_exceeds_it(problem, exponent):
    importance, prices, options = problem
    order = spend(importance, prices, 10**exponent, **options)
    assert_valid(order, importance, prices, options)
    assert prices.time(order).sum() <= 10**exponent
    for site in np.flatnonzero((importance > 0) & ~prices.exact):
        more = order.copy()
        more[site] = max(order[site] + prices.step[site], prices.minimum[site])
        too_dear = prices.time(more).sum() > 10**exponent * (1 - 1e-9)
        assert too_dear or logical_room(more, prices, **options) < 0


@settings(max_examples=300)
@given(problems(), st.floats(-7, 0))
def test_reach_meets_the_variance_unless_the_cap_forbids_it(problem, exponent):
    importance, prices, options = problem
    order = reach(importance, prices, 10**exponent, **options)
    assert_valid(order, importance, prices, options)
    total = options["asked"] + order
    if options["max_logical_shots"] is None:
        assert variance(importance * ~prices.exact, total) <= 10**exponent * (1 + 1e-12)
    assert not reach(importance, prices, 10**exponent, **options | {"asked": total}).any()


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(1, 20), st.floats(100, 1e4), st.sampled_from([0.0, 5.0]))
def test_within_a_percent_of_the_continuous_optimum(seed, size, fewest, per_job):
    rng = np.random.default_rng(seed)
    importance, per_shot = 10 ** rng.uniform(-2, 1, size), 10 ** rng.uniform(-4, 0, size)
    ideal = importance / np.sqrt(per_shot)
    ideal *= fewest / ideal.min()
    prices = make_prices(per_shot, per_job=per_job)
    time, least = ideal @ per_shot + size * per_job, variance(importance, ideal)
    assert variance(importance, spend(importance, prices, time, **limits(size))) <= 1.01 * least
    assert prices.time(reach(importance, prices, least, **limits(size))).sum() <= 1.01 * time


@pytest.mark.parametrize("seed", range(12))
def test_a_cap_is_shared_as_a_general_solver_would(seed):
    rng = np.random.default_rng(seed)
    importance, per_shot = rng.uniform(0.2, 2, 4), np.array([1, 5, 0.1, 0.3])
    logical, cap, time = np.array([True, True, False, seed % 2 == 0]), rng.integers(1e3, 9e3), 2e4
    solved = minimize(
        lambda logs: np.log(variance(importance, np.exp(logs))),
        np.full(4, 5.0),
        constraints=[
            {"type": "ineq", "fun": lambda logs: 1 - np.exp(logs) @ per_shot / time},
            {"type": "ineq", "fun": lambda logs: 1 - np.exp(logs) @ logical / cap},
        ],
        tol=1e-10,
    )
    prices, options = make_prices(per_shot), limits(4, 0, logical, cap)
    order = spend(importance, prices, time, **options)
    assert variance(importance, order) <= 1.01 * np.exp(solved.fun)
    assert prices.time(reach(importance, prices, 1.01 * np.exp(solved.fun), **options)).sum() < time


@pytest.mark.parametrize("seed", range(20))
def test_overheads_and_job_sizes_come_close_to_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    importance, asked = rng.uniform(0.2, 2, 3), rng.integers(5, 30, 3)
    prices = make_prices(rng.uniform(0.5, 2, 3), per_job=rng.uniform(0, 12), job_size=20.0)
    orders = np.array(list(itertools.product(range(0, 41), repeat=3)))
    orders = orders[prices.time(orders).sum(axis=1) <= 50]
    least = np.sum(importance**2 / (asked + orders), axis=1).min()
    order = spend(importance, prices, 50.0, **limits(3, asked))
    assert variance(importance, asked + order) <= 1.05 * least


def test_shots_follow_the_papers_rule_and_count_those_already_asked():
    importance, prices = np.array([2.0, 1.0]), make_prices([4.0, 1.0])
    assert spend(importance, prices, 500.0, **limits(2)).tolist() == [100, 100]
    assert spend(importance, prices, 300.0, **limits(2, [50, 0])).tolist() == [50, 100]
    assert spend(importance, prices, 400.0, **limits(2, [0, 900])).tolist() == [100, 0]
    assert reach(importance, prices, 0.05, **limits(2)).tolist() == [100, 100]


def test_thousands_of_like_sites_share_what_does_not_go_round():
    prices, options = make_prices(np.ones(3000), minimum=100), limits(3000, asked=100)
    order = spend(np.ones(3000), prices, 100_000.0, **options)
    assert np.bincount(order)[[0, 100]].tolist() == [2000, 1000]
    # A site with 200 shots leaves 1/200 of variance less than one with 100.
    assert reach(np.ones(3000), prices, 30 - 999.5 / 200, **options).sum() == 100_000


def test_the_most_important_site_gets_its_minimum_first():
    order = spend(np.array([1.0, 2.0]), make_prices([1.0, 1.0], minimum=10), 15.0, **limits(2))
    assert order.tolist() == [0, 15]


def test_best_effort_under_a_cap_stops_when_physical_shots_no_longer_matter():
    options = limits(2, 0, [True, False], 100)
    order = reach(np.array([1.0, 0.1]), make_prices([1.0, 0.01]), 1e-6, **options)
    assert order[0] == 100
    assert 0.1**2 / order[1] == pytest.approx(0.02 / 100, rel=0.03)


@given(st.floats(1e-12, 1e12))
def test_the_printed_budget_works(needed):
    message = str(budget_too_small(needed / 2, needed))
    assert "`budget`" in message
    assert needed <= float(re.search(r"works is (\S+)\.$", message)[1]) <= needed * 1.0011
