"""Richardson extrapolation, and polynomials fitted by weighted least squares."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.least_squares import Basis, LeastSquares, require_levels, sites_to_weigh
from mitiq_mixed._model.points import Data, Sites


@dataclass(frozen=True)
class PolyModel:
    """A polynomial in the noise. Its parameters run from the highest power down, as in Mitiq.

    Attributes:
        order: Its degree, or None for Richardson's: the one that passes through every point.
    """

    order: int | None

    linear: ClassVar[bool] = True
    asymptote: ClassVar[None] = None

    @property
    def parameter_count(self) -> int:
        """The fewest noise levels that it can fit."""
        return 2 if self.order is None else self.order + 1

    def linearised(self, sites: Sites, data: Data) -> Basis:
        """Return the functions in which the fit is linear."""
        return self._basis(sites.noise[sites_to_weigh(data)])

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Extrapolate from the sites that have a value.

        Raises:
            FitError: If they are too few, or if Richardson is given two at the same noise.
        """
        basis = self._basis(sites.noise[data.measured])
        curve = LeastSquares.through(basis, sites, data)
        powers = basis.powers()
        parameters = powers @ (curve.gain @ curve.mean)
        posterior = DecayModel().posterior(sites, data)
        return curve.conclude(
            parameters, powers, posterior, DecayModel().fit(sites, data, posterior)
        )

    def _basis(self, noise: Floats) -> "_Lagrange":
        if self.order is not None:
            require_levels(noise, self.parameter_count, f"A polynomial of order {self.order}")
            return _Lagrange(_far_apart(noise, self.parameter_count))
        require_levels(noise, self.parameter_count, "Richardson extrapolation")
        levels, counts = np.unique(noise, return_counts=True)
        if counts.max() > 1:
            raise FitError(
                f"Two points are at the same noise, {levels[counts.argmax()]:g}, so Richardson "
                "extrapolation cannot pass through both. Drop one, or fit a lower order."
            )
        return _Lagrange(noise)


@dataclass(frozen=True)
class _Lagrange:
    """The polynomials that are 1 at one of the `nodes` and 0 at the others.

    Unlike powers, they stay well conditioned when the noise levels span several decades.
    """

    nodes: Floats

    def __call__(self, noise: Floats) -> Floats:
        values = np.ones((*noise.shape, len(self.nodes)))
        for node in self.nodes:
            gaps = self.nodes - node
            values[..., gaps != 0] *= (noise[..., None] - node) / gaps[gaps != 0]
        return values

    def powers(self) -> Floats:
        """Return each polynomial's coefficients as a column, the highest power first."""
        powers = np.zeros((len(self.nodes),) * 2)
        powers[-1] = 1.0
        for node in self.nodes:
            gaps = self.nodes - node
            others = powers[:, gaps != 0]
            powers[:, gaps != 0] = (np.roll(others, -1, axis=0) - node * others) / gaps[gaps != 0]
        return powers


def _far_apart(noise: Floats, count: int) -> Floats:
    """Pick `count` levels, each as far as it can be from those before it (Leja's order)."""
    nodes, distance = [noise.min()], np.ones(len(noise))
    while len(nodes) < count:
        distance *= np.abs(noise - nodes[-1]) / distance.max()
        nodes.append(noise[distance.argmax()])
    return np.array(nodes)
