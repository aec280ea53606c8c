import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mitiq.zne.inference import RichardsonFactory

from mitiq_mixed import theory

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@settings(max_examples=6)
@given(st.floats(0.01, 0.3), st.floats(1e-4, 1), st.floats(0.003, 0.1), st.floats(0.05, 1.5))
def test_each_design_reaches_the_target_in_the_time_it_states(gamma, ratio, target, noise):
    advice = theory.advise(gamma, ratio, target, noise=noise, amplitude=0.6, shot_variance=0.5)
    for design in filter(None, (advice.mixed, advice.logical, advice.physical)):
        logical, physical = np.array(design.logical_scales), np.array(design.physical_scales)
        points = noise * np.array([*gamma * logical, *physical])
        weights = np.linalg.inv(np.vander(points, increasing=True))[0]
        bias = 0.6 * (weights @ np.exp(-points) - 1)
        assert design.bias == pytest.approx(bias, abs=1e-8)
        assert bias**2 + 0.5 * np.sum(weights**2 / design.shots) <= target**2 * (1 + 1e-6)
        assert design.runtime == pytest.approx(np.dot(design.shots, [*logical, *ratio * physical]))


def test_it_is_no_dearer_than_the_papers_design():
    points, weights = np.array([0.1, 1, 3]), np.array([1.14942529, -0.16666667, 0.01724138])
    bias = RichardsonFactory.extrapolate(points, np.exp(-points)) - 1
    papers = (np.abs(weights) @ np.sqrt([1, 0.01, 0.03])) ** 2 / (0.03**2 - bias**2)
    advice = theory.advise(0.1, 0.01, 0.03)
    assert advice.mixed.runtime <= papers + 1.04  # one more shot at each point, from rounding
    assert advice.worth_it
    assert advice.speedup == advice.logical.runtime / advice.mixed.runtime
    assert str(advice).startswith("Mixing is worth it")


def test_a_weak_noise_needs_no_logical_shots():
    advice = theory.advise(0.1, 0.001, 0.05, noise=0.01)
    assert advice.physical.physical_scales == (1,)
    assert advice.physical.shots == (math.ceil(1 / (0.05**2 - math.expm1(-0.01) ** 2)),)
    assert not advice.worth_it


@pytest.mark.parametrize("gamma", [1, 3])
def test_a_logical_mode_that_suppresses_nothing_is_never_mixed(gamma):
    advice = theory.advise(gamma, 0.01, 0.02, noise=0.2)
    assert (advice.mixed, advice.speedup, advice.worth_it) == (None, 0, False)
    assert "out of reach" in str(advice)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gamma": 0}, "`gamma`"),
        ({"time_ratio": 0}, "`time_ratio`"),
        ({"target_error": -1}, "`target_error`"),
        ({"noise": math.inf}, "`noise`"),
        ({"amplitude": math.nan}, "`amplitude`"),
        ({"shot_variance": 0}, "`shot_variance`"),
        ({"noise": 50}, "No design"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        theory.advise(**{"gamma": 0.1, "time_ratio": 0.01, "target_error": 0.01} | change)
