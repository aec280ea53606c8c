"""The paper's two designs against each other: all logical, and one logical anchor."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mitiq_mixed import _checks
from mitiq_mixed._limits import MAX_POINTS
from mitiq_mixed.theory import _arrays
from mitiq_mixed.theory._arrays import Floats, Values, plain
from mitiq_mixed.theory._estimator import lagrange

Accounting = Literal["flat", "folded", "optimal"]
Equal = Literal["shots", "variance", "time"]


def design_noise(
    gamma: ArrayLike, order: int, *, scales: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Return the points λ_k of the all-logical and of the mixed design, in units of np.

    They are γM_k, and γM_0 followed by M_1, …, M_K. `variance_factor` turns them into F_L and
    F_mix, whose ratio is N_L / N_mix at equal variance.

    Args:
        gamma: γ = p_L / p, above 0 and at most 1.
        order: K, for K + 1 points.
        scales: The rising fold scales M_0, …, M_K. By default M_k = k + 1.

    Example:
        >>> design_noise(0.1, 2)
        (array([0.1, 0.2, 0.3]), array([0.1, 2. , 3. ]))
    """
    gamma, scales = _gamma(gamma), _scales(order, scales)
    return gamma[..., None] * scales, np.where(scales == scales[0], gamma[..., None], 1) * scales


def runtime_ratio(
    gamma: ArrayLike,
    order: int,
    *,
    time_ratio: ArrayLike = 0.0,
    accounting: Accounting = "flat",
    scales: ArrayLike | None = None,
) -> Values:
    """Return T_L / T_mix at equal variance. Above 1, the mixed design is the faster.

    Args:
        gamma: γ = p_L / p, above 0 and at most 1.
        order: K, for K + 1 points.
        time_ratio: τ_p / τ_L, the time of a physical shot over that of a logical one.
        accounting: "flat" for equal shots on circuits of equal length:
            (F_L / F_mix) (K + 1) τ_L / (τ_L + K τ_p). "folded" for equal shots on circuits M_k
            times as long: (F_L / F_mix) Σ M_k τ_L / (M_0 τ_L + Σ_{k>0} M_k τ_p). "optimal" for
            the best shots on those: T*_L / T*_mix = R_L² / R_mix².
        scales: The rising fold scales M_0, …, M_K. By default M_k = k + 1.

    Example:
        >>> round(runtime_ratio(0.1, 2, accounting="folded"), 1)
        93.8
    """
    _checks.one_of("accounting", accounting, ("flat", "folded", "optimal"))
    gamma, time_ratio = _arrays.together(gamma=_gamma(gamma), time_ratio=_time_ratio(time_ratio))
    logical, mixed = _pair(gamma, order, scales, time_ratio)
    return plain(logical.cost(accounting) / mixed.cost(accounting))


def geometric_runtime_ratio(gamma: ArrayLike, *, time_ratio: ArrayLike = 0.0) -> Values:
    """Return T_L / T_mix = 9 ((1 − γ) / (1 + γ))² · 2τ_L / (τ_L + τ_p), which tends to 18.

    This is the paper's two-point picture: λ = (γ, 2γ)·np against (γ, 1)·np, at equal
    `geometric_std`. The first factors are N_L / N_mix. The arguments are those of `runtime_ratio`.
    """
    gamma, time_ratio = _arrays.together(gamma=_gamma(gamma), time_ratio=_time_ratio(time_ratio))
    return plain(9 * ((1 - gamma) / (1 + gamma)) ** 2 * 2 / (1 + time_ratio))


def mse_ratio(
    gamma: ArrayLike,
    order: int,
    eta: ArrayLike,
    *,
    equal: Equal = "shots",
    shot_ratio: ArrayLike = 1.0,
    time_ratio: ArrayLike = 0.0,
    scales: ArrayLike | None = None,
) -> Values:
    """Return MSE_L / MSE_mix = (η γ^(2K+2) + v_L) / (η γ² + v_mix). Above 1, mixing wins.

    Args:
        gamma: γ = p_L / p, above 0 and at most 1.
        order: K, for K + 1 points.
        eta: η = C N_L / σ_s², the weight of bias against shot noise, with
            C = a_{K+1}² (np)^(2K+2) Π M_k². At equal time, N_L stands for T / τ_L.
        equal: What the designs share, which sets their variances v in units of σ_s² / N_L.
            "shots": F_L and F_mix / α. "variance": F_L for both. "time": R_L² / τ_L and
            R_mix² / τ_L, with optimal shots.
        shot_ratio: α = N_mix / N_L, for `equal="shots"`.
        time_ratio: τ_p / τ_L, for `equal="time"`.
        scales: The rising fold scales M_0, …, M_K. By default M_k = k + 1.
    """
    gamma, logical, mixed = _variances(gamma, order, equal, shot_ratio, time_ratio, scales)
    _, eta = _arrays.together(gamma=mixed, eta=_arrays.at_least("eta", eta, 0))
    return plain((eta * gamma ** (2 * order + 2) + logical) / (eta * gamma**2 + mixed))


def break_even_eta(
    gamma: ArrayLike,
    order: int,
    *,
    equal: Equal = "shots",
    shot_ratio: ArrayLike = 1.0,
    time_ratio: ArrayLike = 0.0,
    scales: ArrayLike | None = None,
) -> Values:
    """Return (v_L − v_mix) / (γ² (1 − γ^(2K))). Mixing has the smaller MSE for η below it.

    This is the paper's condition on C / σ_s², times N_L. It is 0 where mixing never wins, as at
    equal variance, and infinite where it always does. The arguments are those of `mse_ratio`.
    """
    gamma, logical, mixed = _variances(gamma, order, equal, shot_ratio, time_ratio, scales)
    with np.errstate(divide="ignore", invalid="ignore"):  # at γ = 1 the biases are equal
        limit = (logical - mixed) / (gamma**2 * (1 - gamma ** (2 * order)))
    return plain(np.where(logical > mixed, limit, 0.0))


@dataclass(frozen=True)
class _Side:
    """One design: its weights β_k, its scales M_k, and each point's τ / τ_L before folding."""

    weights: Floats
    scales: Floats
    unfolded: Floats

    @property
    def factor(self) -> Values:
        return np.sum(self.weights**2, axis=-1)

    def cost(self, accounting: Accounting) -> Values:
        """Return time times variance, in units of σ_s² τ_L."""
        times = self.unfolded * (1 if accounting == "flat" else self.scales)
        if accounting == "optimal":
            return np.sum(np.abs(self.weights) * np.sqrt(times), axis=-1) ** 2
        return self.factor * np.sum(times, axis=-1)


def _pair(
    gamma: Floats, order: int, scales: ArrayLike | None, time_ratio: Floats
) -> tuple[_Side, _Side]:
    scales = _scales(order, scales)
    _, mixed = design_noise(gamma, order, scales=scales)
    unfolded = np.where(scales == scales[0], 1, time_ratio[..., None])
    return (
        _Side(lagrange(scales), scales, np.ones_like(scales)),
        _Side(lagrange(mixed), scales, unfolded),
    )


def _variances(
    gamma: ArrayLike,
    order: int,
    equal: Equal,
    shot_ratio: ArrayLike,
    time_ratio: ArrayLike,
    scales: ArrayLike | None,
) -> tuple[Floats, ...]:
    """Return γ, v_L and v_mix, all of one shape."""
    _checks.one_of("equal", equal, ("shots", "variance", "time"))
    gamma, shot_ratio, time_ratio = _arrays.together(
        gamma=_gamma(gamma),
        shot_ratio=_arrays.positive("shot_ratio", shot_ratio),
        time_ratio=_time_ratio(time_ratio),
    )
    if equal != "shots" and (shot_ratio != 1).any():
        raise ValueError(f'`shot_ratio` has no effect at equal {equal}. Pass `equal="shots"`.')
    if equal != "time" and time_ratio.any():
        raise ValueError(f'`time_ratio` has no effect at equal {equal}. Pass `equal="time"`.')
    logical, mixed = _pair(gamma, order, scales, time_ratio)
    if equal == "time":
        variances = logical.cost("optimal"), mixed.cost("optimal")
    else:
        variances = logical.factor, (mixed if equal == "shots" else logical).factor / shot_ratio
    return np.broadcast_arrays(gamma, *variances)


def _gamma(given: ArrayLike) -> Floats:
    gamma = _arrays.positive("gamma", given)
    return _arrays.require("gamma", gamma, gamma <= 1, "at most 1, as logical over physical noise")


def _time_ratio(given: ArrayLike) -> Floats:
    return _arrays.at_least("time_ratio", given, 0)


def _scales(order: int, given: ArrayLike | None) -> Floats:
    count = _checks.whole("order", order) + 1
    if count > MAX_POINTS:
        raise ValueError(f"`order` must be below {MAX_POINTS}, but is {order}.")
    if given is None:
        return np.arange(1, count + 1, dtype=np.float64)
    scales = _arrays.at_least("scales", given, 1)
    if scales.shape != (count,) or (np.diff(scales) <= 0).any():
        raise ValueError(
            f"`scales` must be {count} rising numbers for `order` {order}, but is {given!r}."
        )
    return scales
