"""The strategy of `MixedFactory`: plan all that is left, buy a part of it, and plan again."""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._stats.allocation import budget_too_small, spend
from mitiq_mixed._stats.decay import DecayModel
from mitiq_mixed._stats.design import Designer
from mitiq_mixed._stats.state import Ints, State
from mitiq_mixed._stats.strategy import Fit, Forecast

CANDIDATE_SCALES = (1, 3, 5, 7, 9, 13, 17, 23, 31, 41)
S = dict(pilot=0.05, growth=4.0, phys=0.25)


@dataclass(frozen=True)
class AdaptiveStrategy:
    """Chooses points and shots from the data."""

    model: DecayModel
    budget: float | None
    target_error: float | None
    max_logical_shots: int | None

    def next_shots(self, state: State) -> Ints:
        """Return the next round's order."""
        sites, prices, data = state.sites, state.prices, state.data
        nothing = np.zeros_like(data.asked)
        allowed = self._allowed(state)
        left = np.inf if self.budget is None else self.budget - state.spent
        if not data.asked.any():
            needed = np.sort(prices.time(prices.minimum)[allowed])[:2].sum()
            if needed > left:
                raise budget_too_small(left, needed)
            first = allowed & (
                sites.scale <= np.where(sites.logical & allowed[~sites.logical].any(), 1, 5)
            )
            time = (
                S["pilot"] * left
                if self.target_error is None
                else min(S["pilot"] * left, prices.time(100 * first).sum())
            )
            share = np.where(sites.logical, 1.0, S["phys"]) * first
            time = min(left, max(time, prices.time(prices.minimum * first).sum()))
            return self._order(state, share / np.maximum(prices.per_shot, 1e-30), time)
        posterior = self.model.posterior(sites, data)
        if self.target_error is not None and posterior.error <= self.target_error:
            return nothing
        horizon = left if self.target_error is None else min(left, 15 * state.spent)
        design = self._designer(state, posterior).best(horizon, allowed)
        if design.mse > (0.99 if self.budget else 0.5) * posterior.error**2:
            return nothing
        time = (S["growth"] - 1) * state.spent
        if self.target_error is not None:
            time = min(time, state.spent * (1.1 * (posterior.error / self.target_error) ** 2 - 1))
        return self._order(state, design.shots, left if left < 1.6 * time else time)

    def forecast(self, state: State) -> Forecast:
        """Return what a run is expected to do."""
        designer = self._designer(state, self.model.posterior(state.sites, state.data))
        time = self.budget or state.prices.per_shot.max() * 1e3
        design = designer.best(time, self._allowed(state))
        shots = self._order(state, design.shots, time)
        return Forecast(shots, state.prices.time(shots), design.shot_variance**0.5, design.mse**0.5)

    def conclude(self, state: State) -> Fit:
        """Return the fit."""
        return self.model.fit(state.sites, state.data)

    def _room(self, state):
        if self.max_logical_shots is None:
            return np.inf
        return max(self.max_logical_shots - int(state.data.asked[state.sites.logical].sum()), 0)

    def _allowed(self, state):
        sites, prices = state.sites, state.prices
        useful = sites.noise[sites.logical].min(initial=np.inf) < sites.noise[~sites.logical].min(
            initial=np.inf
        )
        allowed = ~sites.logical | (useful & (prices.minimum <= self._room(state)))
        return allowed & ~(prices.exact & (state.data.asked > 0))

    def _designer(self, state, posterior):
        return Designer(
            posterior.joint(),
            state.data.spread,
            state.prices,
            state.sites.scale,
            state.sites.logical,
            self._room(state),
        )

    def _order(self, state, shots, time):
        importance = np.where(state.prices.exact, shots > 0, shots * np.sqrt(state.prices.per_shot))
        room = None if self.max_logical_shots is None else self._room(state)
        return spend(
            importance,
            state.prices,
            time,
            asked=np.zeros_like(state.data.asked),
            logical=state.sites.logical,
            max_logical_shots=room,
        )
