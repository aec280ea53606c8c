"""One Richardson estimator on any points: its weights, variance, best shots and bias."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import factorial

from mitiq_mixed import _checks
from mitiq_mixed.theory import _arrays
from mitiq_mixed.theory._arrays import Floats, Values, plain


def lagrange(noise: Floats) -> Floats:
    """Return the weights for unchecked points."""
    others, own = noise[..., None, :], noise[..., :, None]
    itself = np.eye(noise.shape[-1], dtype=bool)
    weights: Floats = np.prod(others / np.where(itself, others, others - own), axis=-1)
    return weights


def richardson_weights(noise: ArrayLike) -> Floats:
    """Return the weights β_k = Π_{l≠k} λ_l / (λ_l − λ_k).

    Args:
        noise: The points λ_k, in any unit.

    Example:
        >>> richardson_weights([1, 3, 5])
        array([ 1.875, -1.25 ,  0.375])
    """
    return lagrange(_arrays.points("noise", noise))


def variance_factor(noise: ArrayLike) -> Values:
    """Return F = Σ β_k², by which extrapolation from the points λ_k multiplies the variance.

    Example:
        >>> variance_factor([1, 2])
        5.0
    """
    return plain(np.sum(richardson_weights(noise) ** 2, axis=-1))


def richardson_estimate(noise: ArrayLike, values: ArrayLike) -> Values:
    """Return Ô(0) = Σ β_k Ô(λ_k). For two points, (λ_B Ô_A − λ_A Ô_B) / (λ_B − λ_A).

    Args:
        noise: The points λ_k.
        values: The value Ô(λ_k) at each.
    """
    weights = richardson_weights(noise)
    [values] = _arrays.per_point(weights, values=_arrays.finite("values", values))
    return plain(np.sum(weights * values, axis=-1))


def richardson_variance(
    noise: ArrayLike, shots: ArrayLike, *, shot_variance: ArrayLike = 1.0
) -> Values:
    """Return Var[Ô(0)] = Σ β_k² σ_s² / N_k, which is F σ_s² / N_sh at equal shots.

    Args:
        noise: The points λ_k.
        shots: N_k, for each point or for all.
        shot_variance: σ_s², for each point or for all.
    """
    spread, shots = _spread(noise, shot_variance, "shots", shots)
    return plain(np.sum(spread**2 / shots, axis=-1))


def geometric_std(noise: ArrayLike, shots: ArrayLike, *, shot_variance: ArrayLike = 1.0) -> Values:
    """Return Σ |β_k| σ_s / √N_k: the half-width at zero of the fits through all error bars.

    For two points it is the paper's (σ_s / √N_sh) (λ_B + λ_A) / (λ_B − λ_A). It is never below the
    true standard deviation. The arguments are those of `richardson_variance`.

    Example:
        >>> geometric_std([1, 2], shots=1)
        3.0
    """
    spread, shots = _spread(noise, shot_variance, "shots", shots)
    return plain(np.sum(spread / np.sqrt(shots), axis=-1))


def optimal_shots(
    noise: ArrayLike, shot_time: ArrayLike, variance: ArrayLike, *, shot_variance: ArrayLike = 1.0
) -> Floats:
    """Return N*_k = (σ_s² / V) (|β_k| / √τ_k) Σ |β_l| √τ_l, not rounded.

    These shots reach the variance V in the least time.

    Args:
        noise: The points λ_k.
        shot_time: τ_k, the time of one shot of each point's circuit, folding included.
        variance: The target V.
        shot_variance: σ_s², for each point or for all.
    """
    spread, shot_time = _spread(noise, shot_variance, "shot_time", shot_time)
    total = np.sum(spread * np.sqrt(shot_time), axis=-1)
    total, variance = _arrays.together(noise=total, variance=_arrays.positive("variance", variance))
    shots: Floats = spread / np.sqrt(shot_time) * (total / variance)[..., None]
    return shots


def optimal_runtime(
    noise: ArrayLike, shot_time: ArrayLike, variance: ArrayLike, *, shot_variance: ArrayLike = 1.0
) -> Values:
    """Return T* = σ_s² R² / V with R = Σ |β_k| √τ_k: the time that `optimal_shots` take."""
    return _cost_over(noise, shot_time, shot_variance, "variance", variance)


def optimal_variance(
    noise: ArrayLike, shot_time: ArrayLike, runtime: ArrayLike, *, shot_variance: ArrayLike = 1.0
) -> Values:
    """Return V*(T) = σ_s² R² / T, the least variance that the `runtime` T can buy.

    Add `leading_bias` squared for the fixed-time MSE(T). The other arguments are those of
    `optimal_shots`.
    """
    return _cost_over(noise, shot_time, shot_variance, "runtime", runtime)


def leading_bias(noise: ArrayLike, coefficient: ArrayLike) -> Values:
    """Return estimate − truth ≈ (−1)^K a_{K+1} Π λ_k, for a response O(λ) = Σ a_m λ^m.

    The paper omits the sign. Its constant C is the square of this at λ_k = M_k·np. Once a point
    lies beyond λ ≈ 1, the higher terms matter.

    Args:
        noise: The K + 1 points λ_k.
        coefficient: a_{K+1}, the first coefficient that the fit does not remove.
    """
    noise = _arrays.points("noise", noise)
    product, coefficient = _arrays.together(
        noise=np.prod(-noise, axis=-1), coefficient=_arrays.finite("coefficient", coefficient)
    )
    return plain(-coefficient * product)


def exponential_coefficient(order: int, amplitude: ArrayLike = 1.0) -> Values:
    """Return a_{K+1} = (−1)^(K+1) O_0 / (K+1)!, for the response O(λ) = O_0 e^(−λ).

    Args:
        order: K.
        amplitude: O_0.
    """
    power = _checks.whole("order", order, lowest=0) + 1
    return plain((-1) ** power * _arrays.finite("amplitude", amplitude) / factorial(power))


def _spread(
    noise: ArrayLike, shot_variance: ArrayLike, name: str, given: ArrayLike
) -> tuple[Floats, Floats]:
    """Return |β_k| σ_k, and one more positive argument that goes by point."""
    weights = richardson_weights(noise)
    shot_variance, checked = _arrays.per_point(
        weights,
        shot_variance=_arrays.at_least("shot_variance", shot_variance, 0),
        **{name: _arrays.positive(name, given)},
    )
    return np.abs(weights) * np.sqrt(shot_variance), checked


def _cost_over(
    noise: ArrayLike, shot_time: ArrayLike, shot_variance: ArrayLike, name: str, given: ArrayLike
) -> Values:
    """Divide σ_s² R², the product of time and variance, by one of the two."""
    spread, shot_time = _spread(noise, shot_variance, "shot_time", shot_time)
    cost = np.sum(spread * np.sqrt(shot_time), axis=-1) ** 2
    cost, divisor = _arrays.together(noise=cost, **{name: _arrays.positive(name, given)})
    return plain(cost / divisor)
