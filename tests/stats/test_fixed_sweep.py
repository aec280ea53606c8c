"""The fixed factories' plans for many values under one limit."""

import re

import numpy as np
import pytest
from fixed_designs import PAPER_NOISE, Given, make_prices, make_sites
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from mitiq_mixed._model.exponential import ExpModel
from mitiq_mixed._model.fit import FitError
from mitiq_mixed._model.points import Data
from mitiq_mixed._model.polynomial import PolyModel
from mitiq_mixed._planning.state import CircuitState, SweepState

RICHARDSON = PolyModel(None)
WEIGHTS = np.array([100 / 87, -1 / 6, 1 / 58])
"""Lagrange's weights at zero for the noise levels 0.1, 1 and 3."""
TIMES = np.outer([1, 4, 0.5], [0.1, 0.001, 0.003])
SPREADS = np.random.default_rng(0).uniform(0.1, 1, (3, 4, 3)) * [[[1]], [[0.2]], [[3]]]
"""By circuit, observable and site."""


class Sweep:
    """Circuits whose points come out at their true means, with the given spreads."""

    def __init__(self, spreads=SPREADS, times=TIMES, noise=PAPER_NOISE, known=True, **costs):
        self.spreads, self.sites, self.known = spreads, make_sites(noise), known
        self.costs = [make_prices(time, **{"minimum": 2} | costs) for time in times]
        self.asked = np.zeros(np.shape(times), dtype=np.int64)
        self.keeps = np.ones(np.shape(times), dtype=bool)
        self.spent, self.rounds = 0.0, 0

    @property
    def state(self):
        circuits = []
        for asked, keeps, spread, costs in zip(
            self.asked, self.keeps, self.spreads, self.costs, strict=True
        ):
            seen = np.broadcast_to((asked > 0) & keeps, spread.shape)
            mean = np.where(seen, np.exp(-0.3 * self.sites.noise), np.nan)
            variance = np.where(seen, spread**2 / np.maximum(asked, 1), np.nan)
            known = seen | self.known
            data = Data(asked.copy(), mean, variance, np.where(known, spread, 1.0), known)
            circuits.append(CircuitState(self.sites, costs, data, np.arange(len(mean)), 1.0, 0.0))
        return SweepState(tuple(circuits), self.spent)

    def finish(self, model=RICHARDSON, **limits):
        self.strategy = Given(model, **limits).on(self.state)
        while np.any(orders := self.strategy.next_shots(self.state)):
            for order, costs in zip(orders, self.costs, strict=True):
                assert np.all((order == 0) | (order >= costs.minimum))
                assert not np.any(order % costs.step)
                self.spent += costs.time(order).sum()
            self.asked += orders
            self.rounds += 1
            assert self.rounds < 30
        return self


def variances(shots):
    return np.sum((WEIGHTS * SPREADS) ** 2 / shots[:, None], axis=2)


@pytest.mark.parametrize(("known", "rounds"), [(True, 1), (False, 3)])
def test_a_budget_leaves_the_least_mean_squared_error(known, rounds):
    sweep = Sweep(known=known).finish(budget=5000)
    importance = np.linalg.norm(WEIGHTS * SPREADS, axis=1)
    least = np.sum(importance * np.sqrt(TIMES)) ** 2 / 5000  # by Cauchy and Schwarz
    assert variances(sweep.asked).sum() <= 1.01 * least
    assert 4990 < sweep.spent <= 5000 * (1 + 1e-12)
    assert sweep.rounds == rounds


@pytest.mark.parametrize(("known", "excess"), [(True, 1.02), (False, 1.1)])
def test_every_value_meets_a_target_at_about_the_least_cost(known, excess):
    solved = minimize(
        lambda logs: np.log(np.exp(logs) @ TIMES.ravel()),
        np.full(9, 14.0),
        constraints={
            "type": "ineq",
            "fun": lambda logs: np.log(1e-4 / variances(np.exp(logs).reshape(3, 3))).ravel(),
        },
    )
    sweep = Sweep(known=known).finish(target_error=0.01)
    assert variances(sweep.asked).max() <= 1e-4
    assert sweep.spent <= excess * np.exp(solved.fun)
    assert sweep.rounds <= (1 if known else 3)


def test_given_shots_go_to_each_point_of_each_circuit():
    assert Sweep().finish(shots=(10, 20, 30)).asked.tolist() == [[10, 20, 30]] * 3
    with pytest.raises(ValueError, match="`shots` takes 30 logical shots"):
        Sweep().finish(shots=(10, 20, 30), max_logical_shots=29)


def test_equal_allocation():
    sweep = Sweep().finish(budget=100, allocation="equal")
    assert np.all(sweep.asked == 100 // TIMES.sum())
    sweep = Sweep().finish(target_error=0.01, allocation="equal")
    needed = variances(np.ones((3, 3))).max(axis=1) / 1e-4
    assert np.all(sweep.asked == sweep.asked[:, :1])
    assert sweep.asked[:, 0] == pytest.approx(needed, rel=0.02)


@pytest.mark.parametrize("allocation", ["optimal", "equal"])
def test_the_smallest_budget_is_named_and_works(allocation):
    sweep = Sweep(minimum=500, per_job=1.0)
    with pytest.raises(ValueError, match="`budget`") as error:
        sweep.finish(budget=100, allocation=allocation)
    smallest = float(re.search(r"works is (\S+)\.$", str(error.value))[1])
    assert smallest == pytest.approx(9 + 500 * TIMES.sum(), rel=1e-3)
    assert sweep.finish(budget=smallest, allocation=allocation).asked.min() == 500


@pytest.mark.parametrize("limit", [{"budget": 900}, {"target_error": 0.05}])
def test_a_circuit_that_keeps_no_shot_does_not_cost_the_others(limit):
    sweep = Sweep(known=False)
    sweep.keeps[1] = False
    fits = sweep.finish(**limit).strategy.conclude(sweep.state)
    assert [[isinstance(fit, FitError) for fit in row] for row in fits] == [
        [failed] * 4 for failed in (False, True, False)
    ]
    assert variances(sweep.asked)[[0, 2]].max() <= 0.05**2


def test_the_forecast_is_what_the_run_does():
    sweep = Sweep(per_job=0.1)
    forecasts = Given(RICHARDSON, budget=900).on(sweep.state).forecast(sweep.state)
    sweep.finish(budget=900)
    assert np.array_equal([forecast.shots for forecast in forecasts], sweep.asked)
    assert np.all([forecast.jobs == 1 for forecast in forecasts])
    expected = np.sqrt(variances(sweep.asked).mean(axis=1))
    assert [forecast.std_error for forecast in forecasts] == pytest.approx(expected)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["optimal", "equal"]))
def test_every_sweep_ends_within_its_limits(seed, has_budget, allocation):
    rng, noise = np.random.default_rng(seed), (0.1, 0.3, 1, 3)
    step, times = rng.choice([1, 1, 50]), 10 ** rng.uniform(-3, 0, (3, 4))
    costs = {"step": step, "minimum": step * rng.choice([2, 40]), "per_job": rng.choice([0, 30.0])}
    sweep = Sweep(10 ** rng.uniform(-1, 0, (3, 2, 4)), times, noise, rng.random() < 0.3, **costs)
    cap = rng.choice([None, int(6 * costs["minimum"] * 10 ** rng.uniform(0, 3))])
    budget = (costs["minimum"] * times.sum() + 361) * 10 ** rng.uniform(0, 3)
    limit = {"budget": budget} if has_budget else {"target_error": 10 ** rng.uniform(-2.5, -1)}
    model = rng.choice([RICHARDSON, PolyModel(1), ExpModel(0.0)])
    sweep.finish(model, allocation=allocation, max_logical_shots=cap, **limit)
    assert sweep.asked.all()
    assert cap is None or sweep.asked[:, :2].sum() <= cap
    assert allocation == "optimal" or np.all(sweep.asked == sweep.asked[:, :1])
    if has_budget:
        assert sweep.spent <= budget * (1 + 1e-12)
    elif cap is None:
        fits = sweep.strategy.conclude(sweep.state)
        assert max(fit.std_error for row in fits for fit in row) <= limit["target_error"]
