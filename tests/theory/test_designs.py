import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mitiq_mixed import theory

gammas, orders, ratios = st.floats(0.001, 0.99), st.integers(1, 4), st.floats(0, 2)


def papers_weights(gamma, scales):
    """Return |β^L| and |β^mix| as the paper writes them out."""

    def product(own, among):
        return math.prod(m / abs(m - own) for m in among if m != own)

    physical = [gamma / abs(m - gamma) * product(m, scales[1:]) for m in scales[1:]]
    logical = [product(m, scales) for m in scales]
    return np.array(logical), np.array([product(gamma, scales[1:]), *physical])


@given(gammas, orders, ratios, st.sampled_from([1, 2]))
def test_the_runtime_ratios_are_the_papers(gamma, order, ratio, step):
    scales = 1 + step * np.arange(order + 1)
    logical, mixed = papers_weights(gamma, scales)
    shots, roots = (logical @ logical) / (mixed @ mixed), np.sqrt(scales)
    expected = {
        "flat": shots * (order + 1) / (1 + order * ratio),
        "folded": shots * scales.sum() / (1 + ratio * scales[1:].sum()),
        "optimal": (logical @ roots / (mixed[0] + mixed[1:] @ roots[1:] * ratio**0.5)) ** 2,
    }
    for accounting, value in expected.items():
        options = {"time_ratio": ratio, "accounting": accounting, "scales": scales}
        assert theory.runtime_ratio(gamma, order, **options) == pytest.approx(value)


@pytest.mark.parametrize("accounting", ["flat", "folded", "optimal"])
def test_identical_modes_gain_nothing(accounting):
    options = {"time_ratio": 1, "accounting": accounting, "scales": [2, 3, 7]}
    assert theory.runtime_ratio(1, 2, **options) == pytest.approx(1)


@given(gammas, ratios)
def test_the_geometric_ratio_equates_the_geometric_widths(gamma, ratio):
    shots = (theory.geometric_std([1, 2], 1) / theory.geometric_std([gamma, 1], 1)) ** 2
    assert theory.geometric_runtime_ratio(gamma, time_ratio=ratio) == pytest.approx(
        2 * shots / (1 + ratio)
    )


@given(gammas, orders, st.floats(0.01, 10), st.floats(0.001, 2))
def test_the_mse_ratio_is_bias_and_variance_added_up(gamma, order, alpha, ratio):
    noise, shots, scales = 0.8, 5000, np.arange(1, order + 2)
    a = theory.exponential_coefficient(order)
    eta = a**2 * noise ** (2 * order + 2) * np.prod(scales**2) * shots
    designs = noise * np.array(theory.design_noise(gamma, order))
    bias = theory.leading_bias(designs, a) ** 2

    mse = bias + theory.richardson_variance(designs, [[shots], [alpha * shots]])
    assert theory.mse_ratio(gamma, order, eta, shot_ratio=alpha) == pytest.approx(mse[0] / mse[1])
    mse = bias + theory.optimal_variance(designs, [scales, [1, *ratio * scales[1:]]], shots)
    at_equal_time = theory.mse_ratio(gamma, order, eta, equal="time", time_ratio=ratio)
    assert at_equal_time == pytest.approx(mse[0] / mse[1])


@given(
    gammas,
    orders,
    st.floats(0.05, 1).map(lambda alpha: {"shot_ratio": alpha})
    | ratios.map(lambda ratio: {"equal": "time", "time_ratio": ratio}),
)
def test_mixing_wins_just_below_the_break_even_point(gamma, order, options):
    eta = theory.break_even_eta(gamma, order, **options)
    assert theory.mse_ratio(gamma, order, 1.01 * eta + 1e-6, **options) < 1
    assert eta == 0 or theory.mse_ratio(gamma, order, 0.99 * eta, **options) > 1


@given(gammas, orders, st.floats(0.01, 1e6))
def test_mixing_never_wins_at_equal_variance(gamma, order, eta):
    assert theory.mse_ratio(gamma, order, eta, equal="variance") < 1
    assert theory.break_even_eta(gamma, order, equal="variance") == 0


@pytest.mark.filterwarnings("error")
def test_without_suppression_only_the_variance_decides():
    assert theory.break_even_eta(1, 2, shot_ratio=[0.5, 1, 2]).tolist() == [0, 0, math.inf]


def test_a_grid_is_its_entries():
    gamma, ratio = np.array([0.05, 0.3, 0.8]), np.array([[0.001], [0.1]])
    for formula in (
        lambda g, r: theory.runtime_ratio(g, 2, time_ratio=r, accounting="optimal"),
        lambda g, r: theory.mse_ratio(g, 2, 50, equal="time", time_ratio=r),
        lambda g, r: theory.break_even_eta(g, 2, shot_ratio=10 * r),
    ):
        assert formula(gamma, ratio) == pytest.approx(np.vectorize(formula)(gamma, ratio))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.runtime_ratio(0, 1), "`gamma` must be positive"),
        (lambda: theory.runtime_ratio([0.1, 2], 1), "`gamma` must be at most 1"),
        (lambda: theory.runtime_ratio(0.1, 0), "`order` must be at least 1"),
        (lambda: theory.runtime_ratio(0.1, 10**9), "`order` must be below"),
        (lambda: theory.runtime_ratio(0.1, 1, time_ratio=-1), "`time_ratio`"),
        (lambda: theory.runtime_ratio(0.1, 1, accounting="best"), "`accounting`"),
        (lambda: theory.runtime_ratio([0.1, 0.2], 1, time_ratio=[0, 1, 2]), "do not broadcast"),
        (lambda: theory.design_noise(0.1, 2, scales=[1, 3]), "`scales` must be 3 rising"),
        (lambda: theory.design_noise(0.1, 1, scales=[3, 1]), "`scales` must be 2 rising"),
        (lambda: theory.design_noise(0.1, 1, scales=[0.5, 1]), "`scales` must be at least 1"),
        (lambda: theory.mse_ratio(0.1, 1, -1), "`eta`"),
        (lambda: theory.mse_ratio(0.1, 1, 1, equal="cost"), "`equal`"),
        (lambda: theory.mse_ratio(0.1, 1, 1, time_ratio=0.1), "`time_ratio` has no effect"),
        (lambda: theory.break_even_eta(0.1, 1, equal="time", shot_ratio=2), "`shot_ratio` has no"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
