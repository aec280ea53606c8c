import re
from dataclasses import replace

import numpy as np
import pytest
from fixed_designs import PAPER_NOISE, Given, Run, make_prices
from hypothesis import given, settings
from hypothesis import strategies as st

from mitiq_mixed._model.exponential import ExpModel
from mitiq_mixed._model.fit import FitError
from mitiq_mixed._model.polynomial import PolyModel

RICHARDSON = PolyModel(None)
TIMES = np.array([0.1, 0.001, 0.003])
TRUTH = 0.9 * np.exp(-0.5 * np.array(PAPER_NOISE))
WEIGHTS = np.array([100 / 87, -1 / 6, 1 / 58])
IMPORTANCE = np.abs(WEIGHTS) * np.sqrt(1 - TRUTH**2)
COST = (IMPORTANCE @ np.sqrt(TIMES)) ** 2
"""Variance times time, at the paper's optimum."""


def paper_run(prices=None, truth=TRUTH, **options):
    return Run(PAPER_NOISE, make_prices(TIMES, **{"minimum": 2} | (prices or {})), truth, **options)


def test_without_limits_each_site_runs_once():
    run = paper_run({"minimum": [4, 1, 2]})
    run.finish(Given(RICHARDSON))
    assert np.array_equal(run.orders, [[4, 1, 2]])


def test_given_shots_are_topped_up():
    run = paper_run()
    for shots in [(10, 20, 30), (50, 20, 31)]:
        state = run.finish(strategy := Given(RICHARDSON, shots=shots))
    assert np.array_equal(run.orders, [[10, 20, 30], [40, 0, 0]])
    assert "only 30 of 31 shots at physical scale 3" in strategy.conclude(state).warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": (5, 10, 10)}, "`shots` is 5 at logical scale 1.*at least 10"),
        ({"shots": (10, 10, 12)}, "`shots` is 12 at physical scale 3.*multiple of 5"),
        ({"shots": (50, 10, 10), "max_logical_shots": 49}, "`shots`.*`max_logical_shots`"),
        ({"budget": 100, "max_logical_shots": 9}, "10 logical shots.*`max_logical_shots`"),
        ({"target_error": 0.1, "max_logical_shots": 9}, "`max_logical_shots`"),
    ],
)
def test_impossible_options(options, message):
    with pytest.raises(ValueError, match=message):
        paper_run({"minimum": 10, "step": 5}).finish(Given(RICHARDSON, **options))


@pytest.mark.parametrize("allocation", ["optimal", "equal"])
def test_the_smallest_budget_is_named_and_works(allocation):
    run = paper_run({"per_job": 1 / 3})
    strategy = Given(RICHARDSON, budget=1, allocation=allocation)
    with pytest.raises(ValueError, match="`budget`") as error:
        run.finish(strategy)
    smallest = float(re.search(r"works is (\S+)\.$", str(error.value))[1])
    assert smallest == pytest.approx(1.208, abs=0.0011)
    run.finish(replace(strategy, budget=smallest))
    assert run.asked.min() == 2


def test_known_spreads_give_the_papers_allocation_in_one_round():
    for limit in ({"budget": 600}, {"target_error": np.sqrt(COST / 600)}):
        run = paper_run(stated=True)
        run.finish(Given(RICHARDSON, **limit))
        (order,) = run.orders
        ideal = 600 * IMPORTANCE / np.sqrt(TIMES * COST)
        assert order == pytest.approx(ideal, rel=0.01)


@pytest.mark.parametrize(("per_job", "rounds"), [(0, 3), (10, 2), (100, 1)])
def test_job_overhead_means_fewer_rounds(per_job, rounds):
    run = paper_run({"per_job": per_job})
    run.finish(Given(RICHARDSON, budget=600))
    assert len(run.orders) == rounds
    assert run.spent == pytest.approx(600, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_a_pilot_finds_the_optimum_in_any_unit(unit):
    run = paper_run(unit=unit)
    run.finish(Given(RICHARDSON, budget=600))
    assert np.sum(IMPORTANCE**2 / run.asked) <= 1.01 * COST / 600
    run = paper_run(unit=unit)
    strategy = Given(RICHARDSON, target_error=unit * np.sqrt(COST / 600))
    assert strategy.conclude(run.finish(strategy)).std_error <= strategy.target_error
    assert run.spent == pytest.approx(600, rel=0.12)


def test_a_pilot_without_variance_does_not_starve_its_point():
    truth, times = np.array([0.99, 0.6, 0.2]), np.array([1.0, 1.0, 3.0])
    importance, unlucky = np.abs(WEIGHTS) * np.sqrt(1 - truth**2), 0
    ideal = 1000 * importance[0] / (importance @ np.sqrt(times))
    for seed in range(30):
        run, seen = Run(PAPER_NOISE, make_prices(times, minimum=2), truth, seed), []
        run.finish(Given(RICHARDSON, budget=1000), seen.append)
        unlucky += seen[1].mean[0] == 1
        assert run.asked[0] > 0.7 * ideal
    assert unlucky > 10


def test_least_squares_shots_converge_on_the_best_pair_of_points():
    noise, times = np.array([0.1, 1, 2, 3, 5]), np.array([0.1, 0.001, 0.002, 0.003, 0.005])
    run = Run(noise, make_prices(times, minimum=2), 0 * noise, stated=True)
    strategy = Given(PolyModel(1), budget=1000)
    # By Elfving's theorem, the best design for a line has two points.
    costs = [
        (noise[j] * times[i] ** 0.5 + noise[i] * times[j] ** 0.5) / (noise[j] - noise[i])
        for i, j in zip(*np.triu_indices(5, 1), strict=True)
    ]
    assert strategy.conclude(run.finish(strategy)).std_error ** 2 <= 1.01 * min(costs) ** 2 / 1000


def test_points_held_at_their_minimum_do_not_mislead_a_single_round():
    noise, times = np.array([0.1, 0.3, 1, 3]), np.array([0.64, 0.98, 0.002, 0.003])
    run = Run(noise, make_prices(times, minimum=2, per_job=30.0), 0 * noise)
    run.finish(Given(PolyModel(1), budget=510))
    (order,) = run.orders
    # The line through the two physical points has weights 3/2 and −1/2.
    assert order[2] / order[3] == pytest.approx(3 * (0.003 / 0.002) ** 0.5, rel=0.05)
    assert order[2:] @ times[2:] > 0.9 * (510 - 4 * 30)


def test_equal_allocation():
    run = paper_run({"step": [2, 3, 3], "minimum": [2, 3, 3]})
    run.finish(Given(RICHARDSON, budget=10.4, allocation="equal"))
    assert np.array_equal(run.orders, [[96, 96, 96]])
    run = paper_run(stated=True)
    run.finish(Given(RICHARDSON, target_error=0.01, allocation="equal"))
    assert np.array_equal(run.orders, [[np.ceil(IMPORTANCE @ IMPORTANCE / 1e-4)] * 3])


@pytest.mark.parametrize("allocation", ["optimal", "equal"])
def test_a_target_beyond_the_cap_stops_with_a_warning(allocation):
    run = paper_run()
    strategy = Given(RICHARDSON, None, 0.001, None, allocation, 500)
    assert "`max_logical_shots`" in strategy.forecast(run.state).notes[0]
    assert "`max_logical_shots`=500" in strategy.conclude(run.finish(strategy)).warnings[-1]
    assert run.asked[0] == 500


def test_drift_does_not_make_a_target_spend_for_ever():
    run, strategy = paper_run(), Given(RICHARDSON, target_error=0.01)
    state = run.finish(strategy, lambda data: {"variance": data.variance + 1e-4})
    assert "drift" in strategy.conclude(state).warnings[-1]
    assert run.spent < 20 * COST / 0.01**2


@pytest.mark.parametrize("limit", [{"budget": 600}, {"target_error": 0.01}])
def test_sites_that_keep_few_shots_or_none(limit):
    strategy = Given(RICHARDSON, **limit)
    assert paper_run(acceptance=(1, 1, 0.002)).finish(strategy).circuits[0].data.measured.all()
    run = paper_run(acceptance=(1, 1, 0))
    assert run.finish(strategy).circuits[0].data.measured.tolist() == [[True, True, False]]
    assert run.asked[2] * TIMES[2] <= 60
    assert isinstance(strategy.conclude(paper_run(acceptance=0).finish(strategy)), FitError)


def test_a_larger_budget_tops_the_run_up():
    run = paper_run()
    for budget in (100, 50, 110, 1000):
        run.finish(Given(RICHARDSON, budget=budget))
        assert run.spent == pytest.approx(max(budget, 100), rel=1e-3)


@pytest.mark.parametrize("limit", [{"budget": 600}, {"target_error": 0.01}])
def test_the_forecast_is_what_the_run_does(limit):
    run, strategy = paper_run({"per_job": 0.1}, stated=True), Given(RICHARDSON, **limit)
    forecast = strategy.forecast(run.state)
    fit = strategy.conclude(run.finish(strategy))
    assert np.array_equal(forecast.shots, run.asked)
    assert (forecast.time.sum(), forecast.std_error) == pytest.approx((run.spent, fit.std_error))
    assert forecast.error >= forecast.std_error


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["optimal", "equal"]))
def test_every_run_ends_within_its_limits(seed, has_budget, allocation):
    rng, noise = np.random.default_rng(seed), np.array([0.1, 0.3, 1, 3])
    exact = (noise < 1) & (rng.random() < 0.15) | (noise >= 1) & (rng.random() < 0.15)
    step = np.where(exact, 1, rng.choice([1, 1, 3, 50], 4))
    prices = make_prices(
        np.where(exact, 0.0, 10 ** rng.uniform(-3, 0, 4)),
        per_job=rng.choice([0.0, 0.1, 30.0]),
        circuits=rng.integers(1, 4),
        job_size=rng.choice([np.inf, 1000.0]),
        step=step,
        minimum=np.where(exact, 1, 2 * step),
        exact=exact,
    )
    acceptance = np.where(exact, 1.0, rng.choice([1, 1, 1, 0.3, 0], 4))
    truth = 0.9 * np.exp(-rng.uniform(0, 1) * noise)
    run = Run(noise, prices, truth, seed, acceptance=acceptance, stated=rng.random() < 0.3)
    model = rng.choice([RICHARDSON, PolyModel(1), ExpModel(None), ExpModel(0.0)])
    cap = rng.choice([None, int(10 ** rng.uniform(2.5, 5))])
    budget = prices.time(np.where(exact, 1, 150)).sum() * 10 ** rng.uniform(0, 3) + 1
    limits = (budget, None) if has_budget else (None, 10 ** rng.uniform(-2.5, -0.5))
    strategy = Given(model, *limits, None, allocation, cap)
    state = run.finish(strategy)
    assert run.asked.all()
    assert np.all(run.asked[exact] == 1)
    assert cap is None or run.asked[(noise < 1) & ~exact].sum() <= cap
    assert allocation == "optimal" or len(set(run.asked[~exact])) <= 1
    if has_budget:
        assert run.spent <= budget
    elif cap is None and run.data.measured.sum() >= model.parameter_count:
        assert strategy.conclude(state).std_error <= strategy.target_error


def test_the_scatter_of_an_exponential_matches_std_error():
    """To first order, the value is a weighted sum of the points, whose scatter is known."""
    shots = np.array([2000, 20000, 20000])
    std = np.sqrt((1 - TRUTH**2) / shots)
    slopes = np.transpose([TRUTH / 0.9, -TRUTH * PAPER_NOISE])  # by the value, and by the rate
    weights = np.linalg.pinv(slopes / std[:, None])[0] / std
    scatter = np.linalg.norm(weights * std)
    strategy = Given(ExpModel(0.0), shots=tuple(shots))
    states = [paper_run(seed=seed).finish(strategy) for seed in range(30)]
    values, errors = np.transpose([(f.value, f.std_error) for f in map(strategy.conclude, states)])
    expected = [0.9 + weights @ (state.circuits[0].data.mean[0] - TRUTH) for state in states]
    assert np.sqrt(np.mean((values - expected) ** 2)) < 0.15 * scatter
    assert errors.mean() == pytest.approx(scatter, rel=0.03)
