"""Sites, data and simulated runs for the tests of fixed designs."""

from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._model.least_squares import weighting_in
from mitiq_mixed._model.points import Data, ModeTable, Sites
from mitiq_mixed._planning.fixed import FixedStrategy
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.state import CircuitState, CostModel, SweepState

PAPER_NOISE = (0.1, 1.0, 3.0)


def make_prices(per_shot, **changes):
    defaults = {"per_job": 0.0, "circuits": 1, "calls": 1, "job_size": np.inf}
    defaults |= {"step": 1, "minimum": 1, "exact": False, "per_shot": per_shot}
    return CostModel(**{k: np.full(len(per_shot), changes.get(k, v)) for k, v in defaults.items()})


def make_sites(noise, gain_error=0.0):
    """Return sites that are logical below noise 1, with γ = 0.1."""
    noise = np.array(noise, dtype=float)
    logical = noise < 1
    scale = np.where(logical, noise / 0.1, noise)
    return Sites(
        1 * ~logical, scale, noise, gain_error * noise * logical, 0 * noise, ModeTable(mismatch=0)
    )


def make_data(mean, variance):
    """Return the data of shots that each have a spread of 1."""
    mean, variance = np.array(mean, dtype=float), np.full(len(mean), variance, dtype=float)
    asked = np.ceil(1 / np.where(variance > 0, variance, 1)).astype(np.int64)
    spread = np.where(np.isnan(variance), np.nan, 1.0)
    return Data(asked, mean, variance, spread, ~np.isnan(variance))


def weights_of(model, sites, data):
    """Return the β with which `model` fits `data`."""
    return weighting_in(model.linearised(sites, data), sites, data.measured)(data.variance)


@dataclass
class Given:
    """The strategy of the factories with given points, made from their options for any state."""

    model: object
    budget: float | None = None
    target_error: float | None = None
    shots: tuple | None = None
    allocation: str = "optimal"
    max_logical_shots: int | None = None

    def on(self, state):
        models = [[self.model] * len(circuit.observables) for circuit in state.circuits]
        limits = Limits(self.budget, self.target_error, self.max_logical_shots)
        shots = self.shots and [self.shots] * len(models)
        return FixedStrategy(models, limits, shots, self.allocation == "equal")

    def forecast(self, state):
        return self.on(state).forecast(state)[0]

    def conclude(self, state):
        return self.on(state).conclude(state)[0][0]


@dataclass
class Run:
    """A device whose shots are ±`unit` with the given means, and what has been bought from it."""

    noise: tuple
    prices: CostModel
    truth: np.ndarray
    seed: int = 0
    unit: float = 1.0
    acceptance: float | tuple = 1.0
    stated: bool = False

    def __post_init__(self):
        self.rng, self.sites = np.random.default_rng(self.seed), make_sites(self.noise)
        self.asked, self.kept, self.ups = np.zeros((3, len(self.noise)), dtype=np.int64)
        self.truth, self.spent, self.orders = np.array(self.truth), 0.0, []

    @property
    def data(self):
        kept, exact = np.where(self.kept > 0, self.kept, np.nan), self.prices.exact
        mean = np.where(exact & (self.asked > 0), self.truth, 2 * self.ups / kept - 1)
        single = np.maximum((1 - mean**2) * kept / np.maximum(kept - 1, 1), 4 / (kept + 2))
        if self.stated:
            single = 1 - self.truth**2
        known = ~np.isnan(single)
        acceptance = (self.kept + 0.5) / (self.asked + 0.5)
        spread = np.where(known, self.unit * np.sqrt(single / acceptance), 1.0)
        variance = np.where(exact, 0.0, self.unit**2 * single / kept)
        return Data(self.asked.copy(), self.unit * mean, variance, spread, known | exact)

    @property
    def state(self):
        return self._state_with(self.data)

    def _state_with(self, data):
        rows = (data.mean[None], data.variance[None], data.spread[None], data.spread_known[None])
        data = Data(data.asked, *rows)
        circuit = CircuitState(self.sites, self.prices, data, np.array([0]), 1.0, self.spent)
        return SweepState((circuit,), self.spent)

    def finish(self, strategy, observe=lambda data: None):
        """Place orders until there are none, checking each, and return the last state.

        `observe` sees the data before each round, and may return fields to change in it.
        """
        while True:
            state = self._state_with(replace(self.data, **observe(self.data) or {}))
            [order] = strategy.on(state).next_shots(state)
            if not order.any():
                return state
            assert order.dtype == np.int64
            assert np.all((order == 0) | (order >= self.prices.minimum))
            assert not np.any(order % self.prices.step)
            self.orders.append(order)
            assert len(self.orders) < 30
            self.spent += self.prices.time(order).sum()
            kept = self.rng.binomial(order, self.acceptance)
            self.asked += order
            self.kept += kept
            self.ups += self.rng.binomial(kept, (1 + self.truth) / 2)
