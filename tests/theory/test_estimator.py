import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mitiq_mixed import theory

gaps = st.lists(st.floats(0.2, 3), min_size=1, max_size=5)
noises = gaps.map(np.cumsum).flatmap(lambda noise: st.permutations(noise.tolist())).map(np.array)
sizes = st.lists(st.floats(0.01, 100), min_size=5, max_size=5).map(np.array)


@given(noises, sizes)
def test_a_polynomial_is_recovered_up_to_the_leading_bias(noise, coefficients):
    fitted = np.polynomial.Polynomial(coefficients[: len(noise)])(noise)
    assert theory.richardson_estimate(noise, fitted) == pytest.approx(coefficients[0], abs=1e-4)
    beyond = theory.richardson_estimate(noise, 0.7 * noise ** len(noise))
    assert beyond == pytest.approx(theory.leading_bias(noise, 0.7), rel=1e-6)


@given(noises, st.floats(1e-9, 1e9))
def test_the_unit_of_noise_does_not_matter(noise, unit):
    assert theory.richardson_weights(unit * noise) == pytest.approx(
        theory.richardson_weights(noise)
    )


@given(st.floats(0.01, 5), st.floats(0.01, 5), st.floats(0.1, 4), st.integers(1, 10**6))
def test_two_points_follow_the_papers_formulas(a, gap, sigma, shots):
    b, options = a + gap, {"shots": shots, "shot_variance": sigma**2}
    assert theory.richardson_estimate([a, b], [0.8, 0.3]) == pytest.approx(
        b / (b - a) * 0.8 - a / (b - a) * 0.3
    )
    assert theory.richardson_variance([a, b], **options) == pytest.approx(
        sigma**2 / shots * (b**2 + a**2) / (b - a) ** 2
    )
    assert theory.geometric_std([a, b], **options) == pytest.approx(
        sigma / math.sqrt(shots) * (b + a) / (b - a)
    )


def test_the_variance_is_the_scatter_of_sampled_estimates():
    noise, shots, variances = [0.1, 1, 3], np.array([50, 400, 10]), np.array([0.5, 1, 2])
    values = np.random.default_rng(1).normal(0, np.sqrt(variances / shots), (40_000, 3))
    assert theory.richardson_estimate(noise, values).var() == pytest.approx(
        theory.richardson_variance(noise, shots, shot_variance=variances), rel=0.03
    )


@given(noises, sizes, sizes, sizes)
def test_optimal_shots_reach_the_variance_and_no_others_do_so_sooner(noise, times, spreads, rival):
    times, spreads, rival = (array[: len(noise)] for array in (times, spreads, rival))
    spread = {"shot_variance": spreads}
    shots = theory.optimal_shots(noise, times, 1e-4, **spread)
    runtime = theory.optimal_runtime(noise, times, 1e-4, **spread)
    assert shots @ times == pytest.approx(runtime)
    assert theory.richardson_variance(noise, shots, **spread) == pytest.approx(1e-4)
    assert theory.optimal_variance(noise, times, runtime, **spread) == pytest.approx(1e-4)
    rival = rival * runtime / (rival @ times)
    assert theory.richardson_variance(noise, rival, **spread) >= 1e-4 * (1 - 1e-9)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_the_leading_bias_is_that_of_a_weak_decay(order):
    noise = 0.002 * np.arange(1, order + 2)
    bias = theory.richardson_estimate(noise, 0.5 * np.expm1(-noise))
    coefficient = theory.exponential_coefficient(order, 0.5)
    assert theory.leading_bias(noise, coefficient) == pytest.approx(bias, rel=0.01, abs=0)


def test_designs_stack_and_single_numbers_are_floats():
    designs, targets = np.array([[1, 2], [1, 3]]), np.array([[1.0], [0.5], [0.25]])
    shots = theory.optimal_shots(designs, 1, targets)
    assert shots == pytest.approx(np.array([[6, 3], [3, 1]]) / targets[..., None])
    assert theory.optimal_runtime(designs, 1, targets) == pytest.approx([9, 4] / targets)
    assert type(theory.variance_factor([1, 2])) is float


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: theory.richardson_weights([1, 2, 1]), ValueError, "`noise` has two points"),
        (lambda: theory.richardson_weights([0, 1]), ValueError, "`noise` must be positive"),
        (lambda: theory.richardson_weights([1, math.nan]), ValueError, "`noise` must be finite"),
        (lambda: theory.richardson_weights([]), ValueError, "`noise` must list"),
        (lambda: theory.richardson_weights(2), ValueError, "`noise` must list"),
        (lambda: theory.richardson_weights([[1], [1, 2]]), ValueError, "`noise` has rows"),
        (lambda: theory.variance_factor(["1", "2"]), TypeError, "`noise` must be a real"),
        (lambda: theory.richardson_estimate([1, 2], [1j, 0]), TypeError, "`values` must be a real"),
        (lambda: theory.richardson_estimate([1], [1, 2]), ValueError, "2 numbers for 1 points"),
        (lambda: theory.richardson_variance([1, 2], 0), ValueError, "`shots` must be positive"),
        (lambda: theory.geometric_std([1, 2], 1, shot_variance=-1), ValueError, "`shot_variance`"),
        (lambda: theory.optimal_shots([1, 2], [1, 0], 1), ValueError, "`shot_time`"),
        (lambda: theory.optimal_runtime([1, 2], 1, 0), ValueError, "`variance`"),
        (lambda: theory.optimal_variance([1, 2], 1, math.inf), ValueError, "`runtime`"),
        (lambda: theory.leading_bias([[1], [2]], [1, 2, 3]), ValueError, "do not broadcast"),
        (lambda: theory.exponential_coefficient(1.5), ValueError, "`order`"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
