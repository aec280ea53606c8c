"""The strategy of `calibrate`: a small pilot, then rounds at the depths that tell the most."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.calibration.curve import Decay, DecayFit, scatter_variance
from mitiq_mixed._model.calibration.fit import CalibrationFit, best_fit, calibration_of
from mitiq_mixed._model.fit import Z_SCORES, Fit, FitError
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.quantiles import with_student_tails
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.rounds import Limits, Remainder, RoundPlanner
from mitiq_mixed._planning.state import Forecast, SweepState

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
class CalibrationStrategy:
    """Spends a budget on learning each γ and offset from one value whose answer is known.

    Attributes:
        depth: Each site's noise, in units of the user's circuit in that mode.
        ideal: The value without noise.
        asymptote: The value that strong noise is expected to leave.
        gates: The number of gates in the user's circuit.
        budget: The device time to spend.
    """

    depth: Floats
    ideal: float
    asymptote: float
    gates: int
    budget: float

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each part of the state; all zeros ends the run."""
        return _CalibrationPlanner(self, state).next_shots()

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return the pilot, stretched to the whole budget. No error can be foreseen."""
        planner = _CalibrationPlanner(self, state)
        whole = planner.allocator.in_proportion(np.concatenate(planner.next_shots()), self.budget)
        return [
            Forecast(shots, part.prices.time(shots), np.nan, np.nan)
            for part, shots in zip(state.parts, state.split(whole), strict=True)
        ]

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return the `CalibrationFit`: what the data says of the modes."""
        [circuit] = state.circuits
        data = circuit.data.row(0)
        try:
            found: CalibrationFit = calibration_of(self.decay(circuit.sites, data), self.gates)
        except FitError as error:
            return [[error]]
        # Two standard deviations must hold 95% even if the variances rest on a few bare floats.
        dof = np.broadcast_to(data.dof, data.mean.shape)[data.measured].sum()
        tails = np.interp(2, Z_SCORES, with_student_tails(Z_SCORES, 1.0, dof)) / 2
        noise, offset = tails * found.noise_uncertainty, tails * found.offset_uncertainty
        return [[replace(found, noise_uncertainty=noise, offset_uncertainty=offset)]]

    def decay(self, sites: Sites, data: Data) -> Decay:
        """Return the points that have a value and an error, as shares of the full signal."""
        usable, height = _usable(data), self.ideal - self.asymptote
        signal, variance = (data.mean - self.asymptote) / height, data.variance / height**2
        columns = sites.mode[usable], self.depth[usable], signal[usable], variance[usable]
        return Decay(*columns, sites.modes)


class _CalibrationPlanner(RoundPlanner):
    """Buys the shots that most lower the errors of each γ and offset."""

    max_round_overhead = math.inf  # It takes rounds to get deep, whatever they cost.

    def __init__(self, strategy: CalibrationStrategy, state: SweepState) -> None:
        super().__init__(state, Limits(strategy.budget))
        [circuit] = state.circuits
        self._strategy, self._budget, self._depth = strategy, strategy.budget, strategy.depth
        self._sites, self._data = circuit.sites, circuit.data.row(0)
        self._own = Allocator.of(replace(state, probes=None), None)
        self._usable = _usable(self._data)
        by_depth = np.argsort(self._depth)
        modes = range(len(circuit.sites.modes.names))
        self._ladders = [by_depth[circuit.mode[by_depth] == mode] for mode in modes]

    def _smallest_run(self) -> Ints:
        order = self.nothing.copy()
        if not self._own.asked.any():
            order[np.concatenate([ladder[:2] for ladder in self._ladders])] = 1
        return self.allocator.rounded(order)

    def _pilot(self) -> Ints:
        """Share the time among each mode's two shallowest sites and, if it can, a deeper one."""
        depth, noise, cost = self._depth, self._sites.noise, self._own.minimum_cost
        shallow, deeper = np.zeros((2, len(depth)), dtype=bool)
        for ladder in self._ladders:
            shallow[ladder[:2]] = True
            # The stated noise is a first guess at where this mode matches physical scale 3.
            match = np.interp(3.0, noise[ladder], depth[ladder])
            goal = np.clip(match, 3 * depth[ladder[1]], _MAX_DEEPENING * depth[ladder[1]])
            deeper[ladder[np.abs(depth[ladder] - goal).argmin()]] = True
        chosen = shallow | deeper if cost[shallow | deeper].sum() < self.time_left / 3 else shallow
        time = min(max(_PILOT_SHARE * self._budget, 1.5 * cost[chosen].sum()), self.time_left)
        return self.allocator.in_proportion(self._padded(chosen / self._own.bulk_cost), time)

    def _retry(self) -> Ints:
        return self.allocator.up_to(
            self._many_more(self._padded(self._lacking()) > 0), self.time_left
        )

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
        costs, asked = self._own.costs, self._own.asked
        fit = best_fit(self._strategy.decay(self._sites, self._data))
        signal, slopes = fit.predict(self._sites.mode, self._depth)
        covariance, targets = fit.covariance, _targets(fit)
        variance, scatter = self._shot_variance(signal) * ~costs.exact, scatter_variance(signal)

        def precision(shots: Floats) -> Floats:
            return np.asarray(shots / (variance + scatter * np.maximum(shots, 1e-9)))

        portion = np.maximum(time / _PORTIONS / self._own.bulk_cost, costs.minimum)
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
        shots = self._with_probes(wanted)
        used += (shots * self.allocator.bulk_cost)[self.is_probe].sum()
        return self.allocator.in_proportion(shots, min(used, time))

    def _with_probes(self, wanted: Floats) -> Floats:
        """Add the probes that suit the `wanted` shots.

        An offset is read from the shallowest value, in which the probes' error weighs as much as
        its own. So the two get shots in proportion to σ/√τ.
        """
        shots, data, allocator = self._padded(wanted), self._data, self.allocator
        if data.readout_covariance is None or not wanted.any():
            return shots
        for probe in np.flatnonzero(self.is_probe):
            ladder, asked = self._ladders[self.mode[probe]], allocator.asked[probe]
            site = ladder[self._usable[ladder]][0]
            ratio = asked * data.readout_covariance[site, site] / data.spread[site] ** 2
            ratio *= allocator.bulk_cost[site] / allocator.bulk_cost[probe]
            shots[probe] = max((data.asked[site] + wanted[site]) * math.sqrt(ratio) - asked, 0.0)
        return shots

    def _padded(self, own: Floats | Bools) -> Floats:
        """Return an array over the circuit's sites, with a zero for each probe."""
        return np.append(own, np.zeros(self.is_probe.sum()))

    def _lacking(self) -> Bools:
        """Return the shallow sites without a value, in the modes that have fewer than two."""
        lacking = np.zeros_like(self._usable)
        for ladder in self._ladders:
            lacking[ladder[:2]] = self._usable[ladder].sum() < 2
        return lacking & ~self._usable

    def _within_reach(self) -> Bools:
        """Return the sites not much deeper than a value, short of any that kept no shot at all."""
        allowed = np.zeros_like(self._usable)
        rejected = (self._own.asked > 0) & ~self._data.measured
        for ladder in self._ladders:
            depth = self._depth[ladder]
            deepest = depth[self._usable[ladder]].max()
            too_deep = depth.min(where=rejected[ladder] & (depth > deepest), initial=np.inf)
            allowed[ladder] = (depth <= _MAX_DEEPENING * deepest) & (depth < too_deep)
        return allowed

    def _shot_variance(self, signal: Floats) -> Floats:
        """Return σ² of one shot asked at each site.

        Where it is unknown it grows as the signal fades, or as the run expects shots to be lost.
        """
        variance = (self._data.spread / (self._strategy.ideal - self._strategy.asymptote)) ** 2
        faded = (1 - signal.clip(0, 1) ** 2).clip(min=1e-9)
        for ladder in self._ladders:
            known, unknown = ladder[self._usable[ladder]], ladder[~self._usable[ladder]]
            between = np.interp(faded, np.maximum.accumulate(faded[known]), variance[known])
            guess = between * np.maximum(faded / faded[known].max(), 1)
            is_deeper = self._depth > self._depth[known[-1]]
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
