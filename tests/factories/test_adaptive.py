import dataclasses
import math

import numpy as np
import pytest
import toy
from mitiq import zne
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import DualExecutor, Estimate, MixedFactory


def run(device, **options):
    factory = MixedFactory(**options)
    zne.execute_with_zne(toy.CIRCUIT, device, factory=factory)
    return factory.result


def test_units_do_not_matter():
    device, _ = toy.exact_device()
    rescaled = DualExecutor(
        **{
            name: dataclasses.replace(mode, noise=mode.noise * 64, shot_time=mode.shot_time / 128)
            for name, mode in [("logical", device.logical), ("physical", device.physical)]
        }
    )
    assert run(rescaled, budget=1e4 / 128).value == pytest.approx(run(device, budget=1e4).value)


@pytest.mark.parametrize(
    ("options", "modes"),
    [
        ({}, {"logical", "physical"}),
        ({"only": "logical"}, {"logical"}),
        ({"only": "physical"}, {"physical"}),
        ({"max_logical_shots": 0}, {"physical"}),
    ],
)
def test_the_interval_holds_the_truth_in_the_modes_allowed(options, modes):
    device, calls = toy.exact_device(max_scale=5)
    low, high = run(device, budget=1e4, **options).interval()
    assert low < 1 < high
    assert {mode for mode, *_ in calls} == modes
    assert max(scale for _, scale, _ in calls) <= 5


def test_the_plan_calls_no_executor():
    device, calls = toy.exact_device()
    plan = MixedFactory(budget=1e4).plan(toy.CIRCUIT, device)
    assert not calls
    assert (plan.points[0].mode, plan.points[0].scale) == ("logical", 1)
    assert 0.9e4 < plan.runtime <= 1e4
    assert plan.error >= plan.std_error > 0


def test_a_target_error_is_really_reached():
    values = [run(toy.sampled_device(seed)[0], target_error=0.01).value for seed in range(200)]
    assert math.sqrt(np.mean((np.array(values) - 1) ** 2)) <= 0.011


def test_a_code_that_does_not_help_is_declined():
    device, calls = toy.exact_device()
    worse = dataclasses.replace(device.logical, noise=3)
    result = run(DualExecutor(logical=worse, physical=device.physical), budget=1e4)
    assert toy.cost([call for call in calls if call[0] == "logical"]) <= 500
    assert "logical" in " ".join(result.notes)


def test_drift_between_rounds_widens_the_error_and_warns():
    def make(name):
        visits = {}

        def drifting(circuit, shots) -> Estimate:
            scale = toy.scale_of(circuit)
            visits[scale] = visits.get(scale, 0) + 1
            noise = toy.NOISE[name] * scale * (1 + 0.5 * (visits[scale] - 1))
            return Estimate(toy.response(noise), 0.3 / math.sqrt(shots))

        return drifting

    with pytest.warns(ExtrapolationWarning, match="drift"):
        result = run(toy.device(make), budget=1e5)
    assert result.error > 3 * run(toy.exact_device()[0], budget=1e5).error
