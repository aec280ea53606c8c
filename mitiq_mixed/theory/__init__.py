"""The closed forms of Babukhin and Pogosov's paper, as pure functions.

Numbers and arrays broadcast as in NumPy. Where an argument has a value for each point, the points
lie along its last axis.
"""

from mitiq_mixed.theory._advice import Advice, Design, advise
from mitiq_mixed.theory._designs import (
    break_even_eta,
    design_noise,
    geometric_runtime_ratio,
    mse_ratio,
    runtime_ratio,
)
from mitiq_mixed.theory._estimator import (
    exponential_coefficient,
    geometric_std,
    leading_bias,
    optimal_runtime,
    optimal_shots,
    optimal_variance,
    richardson_estimate,
    richardson_variance,
    richardson_weights,
    variance_factor,
)

__all__ = [
    "Advice",
    "Design",
    "advise",
    "break_even_eta",
    "design_noise",
    "exponential_coefficient",
    "geometric_runtime_ratio",
    "geometric_std",
    "leading_bias",
    "mse_ratio",
    "optimal_runtime",
    "optimal_shots",
    "optimal_variance",
    "richardson_estimate",
    "richardson_variance",
    "richardson_weights",
    "runtime_ratio",
    "variance_factor",
]
