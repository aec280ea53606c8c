"""Every number in the paper's tables, typed as printed, must be ours when rounded alike."""

import numpy as np
import pytest

from mitiq_mixed import theory

GAMMAS = [0.01, 0.1, 0.5, 0.9]
FLAT_RUNTIME = """
    9.9  56  270  1213
    9.0  47  193   569
    5.3  15   27    35
    2.5   4    6     7
"""
MIXED_VARIANCE = """
    1.01   1.02   1.02    1.03
    1.11   1.22   1.43    2.21
    1.89   3.72  10.09   36.03
    3.98  13.51  47.85  176.85
"""
FOLDED_RUNTIME = """
    14.8  112.1  674.1  3639.4
    13.5   93.8  482.8  1706.7
     7.9   30.6   68.4   104.5
     3.8    8.4   14.4    21.3
"""


def mixed_variance(gamma, order):
    return theory.variance_factor(theory.design_noise(gamma, order)[1])


def folded_runtime(gamma, order):
    return theory.runtime_ratio(gamma, order, accounting="folded")


@pytest.mark.parametrize(
    ("table", "formula", "differences"),
    [
        (FLAT_RUNTIME, theory.runtime_ratio, []),
        (MIXED_VARIANCE, mixed_variance, []),
        (FOLDED_RUNTIME, folded_runtime, [("14.8", "14.9")]),
    ],
    ids=["I", "II", "III"],
)
def test_a_table_comes_out_digit_for_digit(table, formula, differences):
    printed = table.split()
    ours = np.transpose([formula(GAMMAS, order) for order in (1, 2, 3, 4)]).ravel()
    digits = [len(cell.partition(".")[2]) for cell in printed]
    rounded = [f"{value:.{n}f}" for value, n in zip(ours, digits, strict=True)]
    assert [(a, b) for a, b in zip(printed, rounded, strict=True) if a != b] == differences


def test_the_one_difference_is_a_near_tie_that_the_paper_rounds_down():
    # F_L = 5, ΣM = 3 and F_mix = (2² + γ²) / (2 − γ)², which makes 14.850004.
    assert folded_runtime(0.01, 1) == pytest.approx(15 * 1.99**2 / 4.0001, rel=1e-12)
    assert 14.85 < folded_runtime(0.01, 1) < 14.85001


def test_the_ising_weights_and_factors():
    weights = theory.richardson_weights([0.216, 2.16, 6.48])
    assert weights == pytest.approx([1.14942529, -0.16666667, 0.01724138], abs=5e-9)
    data_sets = [[2.16, 6.48, 10.8], [0.216, 0.648, 1.08], [0.216, 2.16, 6.48]]
    assert theory.variance_factor(data_sets) == pytest.approx([5.219, 5.219, 1.349], abs=5e-4)
    estimate = theory.richardson_estimate(data_sets[2], [-0.436440, -0.269239, -0.080024])
    assert estimate == pytest.approx(-0.45816, abs=5e-6)


def test_the_two_point_picture():
    assert theory.geometric_std([0.1, 0.2], shots=100) == pytest.approx(3 / 10)
    assert theory.geometric_std([0.1, 1], shots=100) == pytest.approx(1.1 / 0.9 / 10)
    assert theory.geometric_runtime_ratio(1e-9) == pytest.approx(18)
