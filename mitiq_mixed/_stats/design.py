"""Which sites to measure next, and how much: the best linear estimator for a time."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from mitiq_mixed._stats.state import Bools, Floats, Prices

D = dict(tol=0.003, depth=3e-4)


@dataclass(frozen=True)
class Design:
    shots: Floats
    shot_variance: float
    mse: float


class Designer:
    def __init__(self, joint, spread, prices: Prices, scale, logical, room):
        self.size = joint[0, 0] if joint[0, 0] > 0 else 1e-300
        values, vectors = np.linalg.eigh(joint / self.size)
        root = np.sqrt(np.maximum(values, 0.0))[:, None] * vectors.T
        self.target, self.columns = root[:, 0], root[:, 1:]
        self.spread = np.where(prices.exact, 0.0, spread) / np.sqrt(self.size)
        self.price = prices.per_shot + prices.per_job / prices.job_size
        self.opening = prices.time(prices.minimum)
        self.fixed = self.opening - np.where(prices.exact, 0, prices.minimum) * self.price
        self.least = prices.minimum
        self.exact = prices.exact
        self.scale, self.counted, self.room = scale, logical & ~prices.exact, room

    def solve(self, time: float, allowed: Bools) -> Design:
        time = time - self.fixed[allowed].sum()
        if time <= 0 or not allowed.any():
            return Design(np.zeros(len(allowed)), 0.0, self.size if time > 0 else np.inf)
        design = self._solve(time, allowed, self.price)
        if design.shots[self.counted].sum() > self.room:
            low, high = np.log(time / self.room) + np.array([-8.0, 8.0])
            for _ in range(9):
                surcharge = np.exp((low + high) / 2)
                design = self._solve(
                    time + surcharge * self.room, allowed, self.price + surcharge * self.counted
                )
                if design.shots[self.counted].sum() > self.room:
                    low = np.log(surcharge)
                else:
                    high = np.log(surcharge)
        return design

    def _solve(self, time, allowed, price):
        price = np.maximum(price[allowed], 1e-300)
        cost = self.spread[allowed] * np.sqrt(price / time) + 1e-9
        columns = self.columns[:, allowed]
        matrix = np.vstack([np.hstack([columns, -columns]), np.tile(cost, 2)])
        norms = np.sqrt(np.sum(matrix**2, axis=0))
        halves, distance = nnls(matrix / norms, np.append(self.target, 0.0), maxiter=2000)
        share = cost * (halves / norms).reshape(2, -1).sum(axis=0)
        shots = np.zeros(len(allowed))
        shots[allowed] = share / (share.sum() or 1.0) * time / price
        return Design(shots, self.size * share.sum() ** 2, self.size * distance**2)

    def best(self, time: float, allowed: Bools) -> Design:
        allowed = allowed & (self.opening <= time)
        used = self.solve(time + self.fixed[allowed].sum(), allowed).shots > 0
        design = self.solve(time, used)
        while used.sum() > 1:
            trials = []
            for site in np.flatnonzero(used):
                fewer = used.copy()
                fewer[site] = False
                trial = self.solve(time, fewer)
                trials.append(
                    (trial.mse / (1 + D["tol"] + D["depth"] * self.scale[site]), site, trial)
                )
            loss, site, trial = min(trials, key=lambda t: t[:2])
            if loss > design.mse:
                break
            used[site], design = False, trial
        return design
