"""The allocation that gives a circuit's points equally many shots."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._planning.allocation import Allocator


@dataclass(frozen=True)
class EqualAllocator(Allocator):
    """Brings all sites of a circuit that have shot noise to the same total.

    A budget gives all circuits the same total too. A target gives each the total that it needs.

    Attributes:
        circuits: How many circuits there are. They have equally many sites.
    """

    circuits: int = 1

    def rounded(self, shots: Floats | Ints) -> Ints:
        """Return the order that gives a circuit's sites what the neediest of them wants."""
        return self._towards(self._totals(shots), shots)

    def spend(self, importance: Floats, time: float) -> Ints:
        """Return the largest order that costs `time` at most."""
        return self.up_to(MAX_SHOTS - self.asked, time)

    def reach(self, importance: Floats, variance: float) -> Ints:
        """Return the cheapest order that leaves `variance`, or the largest under the cap."""
        # The paper's optimum, with each circuit as one site.
        of_circuit = np.linalg.norm(self._table(importance), axis=1)
        root_time = np.sqrt(self._table(self.bulk_cost).sum(axis=1))
        level = of_circuit @ root_time / variance
        totals = np.ceil(
            np.minimum(level * of_circuit / np.where(root_time > 0, root_time, 1), MAX_SHOTS)
        )
        shots = np.repeat(totals, len(importance) // self.circuits) - self.asked
        return self.up_to(np.maximum(shots, self.asked == 0), math.inf)

    def in_proportion(self, shots: Floats | Ints, time: float) -> Ints:
        """Return as much of `shots` as `time` allows."""
        return self.up_to(shots, time)

    def up_to(self, shots: Floats | Ints, time: float) -> Ints:
        """Return `shots` made equal, with no total above the highest that the limits allow."""
        totals = self._totals(shots)

        def order(ceiling: int) -> Ints:
            return self._towards(np.minimum(totals, ceiling), shots)

        def is_too_high(ceiling: int) -> bool:
            return not self.allows(order(ceiling), time)

        highest = int(totals.max())  # often far too high, so find the power of 2 first
        bits = bisect_left(range(highest.bit_length()), True, key=lambda n: is_too_high(2**n))
        allowed = bisect_left(range(min(2**bits, highest) + 1), True, key=is_too_high)
        return order(allowed - 1) if allowed else np.zeros_like(self.asked)

    def _totals(self, shots: Floats | Ints) -> Ints:
        """Return for each circuit the least total that can be ordered and holds `shots`."""
        wanted = self._table((self.asked + np.ceil(shots)) * (shots > 0)).max(axis=1)
        totals = np.where(
            wanted > self._table(self.asked).max(axis=1), np.maximum(wanted, self._lowest()), wanted
        )
        return np.asarray(totals + -totals % self._step(), dtype=np.int64)

    def _towards(self, totals: Ints, shots: Floats | Ints) -> Ints:
        """Return the order that reaches `totals`, and runs the exact sites among `shots`."""
        costs, totals = self.costs, totals // self._step() * self._step()
        # Short of a total that all can reach, sites may only catch up with those ahead.
        ahead = self._table(self.asked).max(axis=1)
        totals = np.where(totals >= self._lowest(), totals, np.minimum(totals, ahead))
        order = np.repeat(totals, len(shots) // self.circuits) - self.asked
        order = order // costs.step * costs.step * (order >= costs.minimum)
        return np.where(costs.exact, costs.minimum * (self.asked == 0) * (shots > 0), order)

    def _lowest(self) -> Ints:
        return np.asarray(self._table(self.asked + self.costs.minimum).max(axis=1))

    def _step(self) -> Ints:
        return np.asarray(np.lcm.reduce(np.maximum(self._table(self.costs.step), 1), axis=1))

    def _table(self, values: Floats | Ints) -> Floats | Ints:
        """Return `values` with a row for each circuit, and 0 at exact sites."""
        return (values * ~self.costs.exact).reshape(self.circuits, -1)
