"""Modes that share only their true value, and any number of them."""

import math

import numpy as np
import pytest
import toy
from mitiq.zne.inference import ExtrapolationWarning
from toy import run

from mitiq_mixed import DualExecutor, Estimate, MixedFactory, Mode, MultiExecutor


def mode(response, noise, shot_time, kept=1.0, **options):
    """Return a mode with the exact mean `response(scale)`, and shots of spread 1."""

    def run(circuit, shots) -> Estimate:
        return Estimate(response(toy.scale_of(circuit)), shots**-0.5, shots=math.ceil(kept * shots))

    return Mode(run, noise=noise, shot_time=shot_time, **options)


def decay(rate):
    return lambda scale: math.exp(-rate * scale)


PHYSICAL = mode(decay(0.5), 1.0, 0.01, max_scale=15)
CODES = {
    "twice the stated noise": decay(0.1),
    "a third of it": decay(0.017),
    "a slope of the other sign": lambda scale: 1.6 - 0.6 * math.exp(-0.05 * scale),
    "pairs of faults that hide each other": lambda s: math.exp(-0.01 * s - 0.003 * s**2),
}


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("budget", [1e5, 1e6])
def test_folded_logical_points_show_a_codes_own_curve(code, budget):
    kept = 0.9 if "pairs" in code else 1.0  # a code that misses pairs discards the single faults
    device = DualExecutor(logical=mode(CODES[code], 0.1, 1.0, kept, max_scale=9), physical=PHYSICAL)
    result, alone = run(device, budget=budget), run(device, budget=budget, only="logical")
    assert sum(point.mode == "logical" for point in result.points) > 1
    assert result.interval()[0] < 1 < result.interval()[1]
    assert math.hypot(result.value - 1, result.std_error) < 1.5 * math.hypot(
        alone.value - 1, alone.std_error
    )


def test_a_stated_mismatch_moves_the_anchors_correction_by_that_share():
    points = run(toy.exact_device(max_scale=5)[0], budget=1e6).points
    points = [point for point in points if point.mode == "physical" or point.scale == 1]
    none, some, much = (MixedFactory.combine(points, mismatch=m).error for m in (0, 0.1, 0.3))
    correction = 1 - toy.response(0.1)
    assert none < 0.1 * correction < some * 1.2
    assert 0.3 * correction < much * 1.2 < correction


def test_one_curve_needs_no_folded_logical_point():
    modes = {"logical": mode(decay(0.05), 0.1, 1.0), "physical": PHYSICAL}
    trusting, wary = (run(DualExecutor(**modes, mismatch=m), budget=3e4) for m in (0, None))
    assert trusting.std_error < 1.25 / math.sqrt(3e4) < wary.std_error


def test_a_larger_budget_buys_a_larger_distance():
    noise = {"d3": 0.3, "d5": 0.05, "d7": 0.008}
    modes = {n: mode(decay(noise[n] / 2), noise[n], int(n[1]) ** 3 / 27) for n in noise}
    device = MultiExecutor(modes | {"bare": PHYSICAL})

    def mean_distance(budget):
        points = [point for point in run(device, budget=budget).points if point.mode != "bare"]
        return np.average([int(p.mode[1]) for p in points], weights=[p.runtime for p in points])

    assert mean_distance(300) < 4.5 < mean_distance(1e7)


def test_a_target_is_kept_where_damping_bends_the_curve_below_the_anchor():
    def damped(noise):  # falls fast, and is then pumped back up
        return lambda scale: (
            0.8 * math.exp(-3 * noise * scale) + 0.9 - 0.7 * decay(0.3 * noise)(scale)
        )

    device = DualExecutor(logical=mode(damped(0.1), 0.1, 1.0), physical=mode(damped(1), 1, 0.01))
    result = run(device, target_error=0.05)  # the anchor is 0.19 from the true value
    assert math.hypot(result.value - 1, result.std_error) < result.error <= 0.05
    with pytest.warns(ExtrapolationWarning, match="above `target_error`"):
        result = run(device, target_error=0.002, budget=1e7)
    assert abs(result.value - 1) < result.error
