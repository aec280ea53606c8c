"""Where a calibration measures: a small pilot, then rounds at the depths that tell the most."""

import math
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.calibration.curve import Decay, DecayFit, scatter_variance
from mitiq_mixed._model.calibration.fit import best_fit
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.rounds import Limits, Remainder, RoundPlanner
from mitiq_mixed._planning.state import State

_PILOT_SHARE = 0.06
"""The pilot's share of the budget. Three more rounds then use it up."""

_NEGLIGIBLE_SHARE = 0.02
"""A share of the budget that is not worth a round: it would take 1% off the error."""

_MAX_DEEPENING = 10
"""A round goes at most this many times deeper than its mode has a value."""

_PORTIONS = 25
"""A round's time is handed out in this many portions."""

_MIN_GAIN = 1e-3
"""A portion must take this share off a mode's variance."""

_EXACT_ENOUGH = 1e-4
"""A variance of log γ below which gains count less: the floor of its error takes over."""

_ROUGH_LOG_GAMMA = 0.4
"""While log γ has a standard deviation s above this, nothing else is worth measuring.

The fit refuses a γ that is open by a factor of 10, and (1 + 2s) / (1 − 2s) is 10 at s = 0.41.
"""


@dataclass(frozen=True)
class Probe:
    """The circuits of a calibration.

    Attributes:
        depth: Each site's noise, in units of the user's circuit in that mode.
        ideal: The value without noise.
        asymptote: The value that strong noise is expected to leave.
    """

    depth: Floats
    ideal: float
    asymptote: float

    def decay(self, state: State) -> Decay:
        """Return the points that have a value and an error, as shares of the full signal."""
        sites, data = state.sites, state.data
        usable, height = _usable(data), self.ideal - self.asymptote
        signal, variance = (data.mean - self.asymptote) / height, data.variance / height**2
        columns = sites.mode[usable], self.depth[usable], signal[usable], variance[usable]
        return Decay(*columns, sites.modes)


class CalibrationPlanner(RoundPlanner):
    """Buys the shots that most lower the errors of each γ and offset."""

    max_round_overhead = math.inf  # It takes rounds to get deep, whatever they cost.

    def __init__(self, probe: Probe, budget: float, state: State) -> None:
        super().__init__([state], state.spent, Limits(budget))
        self._probe, self._budget, self._state = probe, budget, state
        self._usable = _usable(state.data)
        by_depth = np.argsort(probe.depth)
        modes = range(len(state.sites.modes.names))
        self._ladders = [by_depth[state.sites.mode[by_depth] == mode] for mode in modes]

    def _smallest_run(self) -> float:
        return float(sum(self.allocator.minimum_cost[ladder[:2]].sum() for ladder in self._ladders))

    def _pilot(self) -> Ints:
        """Share the time among each mode's two shallowest sites and, if it can, a deeper one."""
        depth, noise, cost = self._probe.depth, self._state.sites.noise, self.allocator.minimum_cost
        shallow, deeper = np.zeros((2, len(depth)), dtype=bool)
        for ladder in self._ladders:
            shallow[ladder[:2]] = True
            # The stated noise is a first guess at where this mode matches physical scale 3.
            match = np.interp(3.0, noise[ladder], depth[ladder])
            goal = np.clip(match, 3 * depth[ladder[1]], _MAX_DEEPENING * depth[ladder[1]])
            deeper[ladder[np.abs(depth[ladder] - goal).argmin()]] = True
        chosen = shallow | deeper if cost[shallow | deeper].sum() < self.time_left / 3 else shallow
        time = min(max(_PILOT_SHARE * self._budget, 1.5 * cost[chosen].sum()), self.time_left)
        return self.allocator.in_proportion(chosen / self.allocator.bulk_cost, time)

    def _retry(self) -> Ints:
        return self.allocator.up_to(self._many_more(self._lacking()), self.time_left)

    def _remainder(self) -> Remainder | None:
        if self.time_left < _NEGLIGIBLE_SHARE * self._budget or self._lacking().any():
            return None
        # The depths are chosen for one round at a time. Those so far stand in for its overhead.
        return Remainder(self.allocator.asked, self.time_left)

    def _time_to_next_plan(self, remainder: Remainder) -> float:
        # Exact sites may have cost nothing so far.
        return max(super()._time_to_next_plan(remainder), _PILOT_SHARE * self._budget)

    def _buy(self, remainder: Remainder, time: float) -> Ints:
        """Choose the round's shots one portion after another, each where it tells the most."""
        costs, asked = self.allocator.costs, self.allocator.asked
        fit = best_fit(self._probe.decay(self._state))
        signal, slopes = fit.predict(self._state.sites.mode, self._probe.depth)
        covariance, targets = fit.covariance, _targets(fit)
        variance, scatter = self._shot_variance(signal) * ~costs.exact, scatter_variance(signal)

        def precision(shots: Floats) -> Floats:
            return np.asarray(shots / (variance + scatter * np.maximum(shots, 1e-9)))

        portion = np.maximum(time / _PORTIONS / self.allocator.bulk_cost, costs.minimum)
        portion[costs.exact] = 1.0
        wanted, used, allowed = np.zeros_like(portion), 0.0, self._within_reach()
        for _ in range(_PORTIONS):
            cost = costs.time(np.ceil(wanted + portion)) - costs.time(np.ceil(wanted))
            added = precision(asked + wanted + portion) - precision(asked + wanted)
            # The share of each mode's variance that would go, were the portion measured at a site.
            # Taking shares keeps a mode that is too good to measure from getting all the time.
            pull = slopes @ covariance
            weight = added / (1 + added * np.sum(pull * slopes, axis=1).clip(min=0))
            gain = weight * sum(
                np.sum((pull @ rows.T) ** 2, axis=1)
                / (np.trace(rows @ covariance @ rows.T) + _EXACT_ENOUGH)
                for rows in targets
            )
            gain *= allowed & (used + cost <= (1 + 2 / _PORTIONS) * time)
            site = np.argmax(gain / np.maximum(cost, time / _PORTIONS))
            if gain[site] < _MIN_GAIN:
                break
            covariance = covariance - weight[site] * np.outer(pull[site], pull[site])
            wanted[site] += portion[site]
            used += cost[site]
        return self.allocator.in_proportion(wanted, min(used, time))

    def _lacking(self) -> Bools:
        """Return the shallow sites without a value, in the modes that have fewer than two."""
        lacking = np.zeros_like(self._usable)
        for ladder in self._ladders:
            lacking[ladder[:2]] = self._usable[ladder].sum() < 2
        return lacking & ~self._usable

    def _within_reach(self) -> Bools:
        """Return the sites not much deeper than a value, short of any that kept no shot at all."""
        allowed = np.zeros_like(self._usable)
        rejected = (self.allocator.asked > 0) & ~self._state.data.measured
        for ladder in self._ladders:
            depth = self._probe.depth[ladder]
            deepest = depth[self._usable[ladder]].max()
            too_deep = depth.min(where=rejected[ladder] & (depth > deepest), initial=np.inf)
            allowed[ladder] = (depth <= _MAX_DEEPENING * deepest) & (depth < too_deep)
        return allowed

    def _shot_variance(self, signal: Floats) -> Floats:
        """Return σ² of one shot asked at each site.

        Where it is unknown it grows as the signal fades, or as the run expects shots to be lost.
        """
        variance = (self._state.data.spread / (self._probe.ideal - self._probe.asymptote)) ** 2
        faded = (1 - signal.clip(0, 1) ** 2).clip(min=1e-9)
        for ladder in self._ladders:
            known, unknown = ladder[self._usable[ladder]], ladder[~self._usable[ladder]]
            between = np.interp(faded, np.maximum.accumulate(faded[known]), variance[known])
            guess = between * np.maximum(faded / faded[known].max(), 1)
            is_deeper = self._probe.depth > self._probe.depth[known[-1]]
            variance[unknown] = np.maximum(guess, variance * is_deeper)[unknown]
        return variance


def _targets(fit: DecayFit) -> list[Floats]:
    """Return for each logical mode what moves an extrapolation: log γ, and offsets over noise."""
    physical, units = fit.decay.modes.physical, np.eye(len(fit.parameters))
    noise = np.exp(fit.decay.per_mode(fit.parameters)[0])
    offsets = (fit.decay.per_mode(units)[1] / noise).T
    targets = []
    for mode in fit.decay.logical_modes:
        log_gamma = fit.log_gamma(mode)
        # While γ is rough, a noise that may be far too small would inflate the offsets.
        is_rough = log_gamma @ fit.covariance @ log_gamma > _ROUGH_LOG_GAMMA**2
        targets.append(np.vstack([log_gamma, *offsets[[] if is_rough else [mode, physical]]]))
    return targets or [np.vstack([units[physical], offsets[physical]])]


def _usable(data: Data) -> Bools:
    return np.asarray(data.measured & ~np.isnan(data.variance))
