"""Which sites to measure next, and how much: the best linear estimator for a given time.

With the best shots for weights β, the mean squared error is bias² + (Σ|β|σ√τ)²/T. Averaged over
the posterior, bias² is a quadratic form in β. With β = u − v and u, v ≥ 0 the whole is a
non-negative least-squares problem, whose solution is sparse: it picks points and shots together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._planning.adaptive.base import FOLD_GAIN, SITE_GAIN
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.state import State


@dataclass(frozen=True)
class Design:
    """Shots for each site, not yet whole, and the mean squared error that they would leave."""

    shots: Floats
    mse: float


class Designer:
    """Finds designs for the rest of a run.

    Args:
        state: The run so far.
        allocator: What its orders cost, and the cap on logical shots.
        joint: The covariance of the true value and every site's mean.
        allowed: The sites that may be used.
        negligible: A squared error that is not worth lowering.

    Attributes:
        mse: The mean squared error as it stands.
    """

    def __init__(
        self, state: State, allocator: Allocator, joint: Floats, allowed: Bools, negligible: float
    ) -> None:
        prices = allocator.costs
        self._allowed, self._negligible = allowed, negligible
        self._capped, self._shots_left = allocator.capped, allocator.shots_left
        self._hurdle = 1 + SITE_GAIN + FOLD_GAIN * state.sites.scale

        self.mse = max(joint[0, 0], np.finfo(float).tiny)
        values, vectors = np.linalg.eigh(joint / self.mse)
        root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
        self._truth, self._means = np.append(root[:, 0], 0.0), root[:, 1:]
        self._spread = np.where(prices.exact, 0.0, state.data.spread) / np.sqrt(self.mse)

        # The cost of an order is about `fixed` plus `price` for each shot.
        self._price = allocator.bulk_cost
        self._minimum_cost = allocator.minimum_cost
        self._fixed = self._minimum_cost - prices.minimum * self._price * ~prices.exact

    def best(self, time: float) -> Design:
        """Return the design for `time`, without the sites that do not earn their keep."""
        design = self.ideal(time)
        used = design.shots > 0
        # First come down to as many sites as can be paid for, by what each is worth as it is.
        while used.sum() > 1 and self._minimum_cost[used].sum() > time:
            _, used, _ = self._without_one(used, lambda fewer: self._solve(time, fewer))

        def net_of_overhead(sites: Bools) -> Design:
            return self._solve(max(time - self._fixed[sites].sum(), 1e-9 * time), sites)

        design = net_of_overhead(used)
        while used.sum() > 1:
            loss, fewer, smaller = self._without_one(used, net_of_overhead)
            if loss > self._loss(design):
                break
            used, design = fewer, smaller
        return design

    def ideal(self, time: float) -> Design:
        """Return the design for `time`, were there no overhead for using a site."""
        return self._solve(time, self._allowed & (self._minimum_cost <= time))

    def _without_one(
        self, used: Bools, solve: Callable[[Bools], Design]
    ) -> tuple[float, Bools, Design]:
        """Drop the site that is missed least. Return the loss, the sites left and their design."""
        trials = []
        for site in np.flatnonzero(used):
            fewer = used & (np.arange(len(used)) != site)
            design = solve(fewer)
            trials.append((self._loss(design) / self._hurdle[site], fewer, design))
        return min(trials, key=lambda trial: trial[0])

    def _loss(self, design: Design) -> float:
        return design.mse + self._negligible

    def _solve(self, time: float, used: Bools) -> Design:
        if time <= 0 or not used.any():
            return Design(np.zeros(len(used)), self.mse)
        design = self._priced(time, used, self._price)
        if design.shots[self._capped].sum() > self._shots_left:
            # A cap acts like a surcharge on each logical shot, paid from an allowance to match.
            low, high = np.log(time / self._shots_left) + np.array([-8.0, 8.0])
            for _ in range(9):
                middle = (low + high) / 2
                price = self._price + np.exp(middle) * self._capped
                design = self._priced(time + np.exp(middle) * self._shots_left, used, price)
                too_many = design.shots[self._capped].sum() > self._shots_left
                low, high = (middle, high) if too_many else (low, middle)
        return design

    def _priced(self, time: float, used: Bools, price: Floats) -> Design:
        cost = self._spread[used] * np.sqrt(price[used] / time) + 1e-9
        means = self._means[:, used]
        matrix = np.vstack([np.hstack([means, -means]), np.tile(cost, 2)])
        norms = np.sqrt(np.sum(matrix**2, axis=0))
        halves, distance = nnls(matrix / norms, self._truth, maxiter=5000)
        share = cost * (halves / norms).reshape(2, -1).sum(axis=0)
        shots = np.zeros(len(used))
        shots[used] = share / (share.sum() or 1.0) * time / price[used]
        return Design(shots, self.mse * distance**2)
