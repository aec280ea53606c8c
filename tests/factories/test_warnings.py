"""What `MixedFactory` says of data that no smooth decay explains, and of sound data."""

import dataclasses
import math

import numpy as np
import pytest
import toy
from mitiq.zne.inference import ExtrapolationWarning
from toy import device_with, run, with_logical

from mitiq_mixed import DualExecutor, Estimate, GateNoise, MixedFactory, Point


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


@pytest.mark.parametrize("budget", [1.5e4, 3e4, 1e6])
def test_folds_that_had_no_effect_warn_and_are_covered(budget):
    device = device_with(lambda mode, scale: toy.response(toy.NOISE[mode]))
    with pytest.warns(ExtrapolationWarning, match="flat.*transpiler"):
        low, high = run(device, budget=budget).interval()
    assert low < 1 < high


@pytest.mark.parametrize("asymptote", [None, 0])
@pytest.mark.parametrize("rate", [1, 2, 3])
def test_cancelled_folds_are_seen_where_the_physical_signal_has_faded(asymptote, rate):
    device = device_with(lambda mode, scale: math.exp(-rate * toy.NOISE[mode]))
    with pytest.warns(ExtrapolationWarning, match="flat.*transpiler"):
        low, high = run(device, budget=1e5, asymptote=asymptote).interval()
    assert low < 1 < high


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("budget", [1e3, 1e5, 1e7])
def test_a_faded_physical_signal_beside_working_folds_draws_no_warning(budget):
    device = device_with(lambda mode, scale: math.exp(-6 * toy.NOISE[mode] * scale))
    low, high = run(device, budget=budget, asymptote=0).interval()
    assert low < 1 < high


@pytest.mark.parametrize("asymptote", [None, 0])
@pytest.mark.parametrize("budget", [1e3, 1e7])
@pytest.mark.parametrize("gamma", [0.7, 3])
def test_a_signal_that_is_gone_is_not_taken_for_zero(asymptote, budget, gamma):
    device = with_logical(device_with(lambda mode, scale: 0.0), noise=gamma)
    with pytest.warns(ExtrapolationWarning, match="signal is already gone"):
        result = run(device, budget=budget, asymptote=asymptote)
    assert result.interval()[1] > 1


def test_weak_noise_does_not_widen_the_error():
    device = device_with(lambda mode, scale: math.exp(-0.01 * toy.NOISE[mode] * scale))
    result = run(device, budget=3e3)
    assert abs(result.value - 1) < result.error < 1.5 / math.sqrt(3e3)


def test_no_sign_of_noise_at_all_warns_but_trusts_the_anchor():
    with pytest.warns(ExtrapolationWarning, match="too weak"):
        result = run(device_with(lambda mode, scale: 0.9), budget=3e3)
    assert abs(result.value - 0.9) < result.error < 1.5 / math.sqrt(3e3)


def test_a_curve_that_turns_warns():
    device = device_with(lambda mode, scale: math.cos(toy.NOISE[mode] * scale))
    with pytest.warns(ExtrapolationWarning, match="turns.*Twirl"):
        run(device, budget=1e5)


def test_an_anchor_that_is_no_quieter_than_the_physical_mode_warns():
    device = device_with(lambda mode, scale: toy.response(scale))
    with pytest.warns(ExtrapolationWarning, match="noisier than its `noise` says"):
        low, high = run(device, budget=1.5e4).interval()
    assert low < 1 < high


def test_bounds_that_the_data_denies_warn():
    with pytest.warns(ExtrapolationWarning, match="outside the bounds"):
        assert run(toy.exact_device()[0], budget=1e4, bounds=(0, 0.6)).value <= 0.6


@pytest.mark.filterwarnings("error")
def test_a_decay_that_few_shots_cannot_confirm_is_not_called_flat():
    sites = [("logical", 1, 0.1), ("physical", 1, 1), ("physical", 3, 3), ("physical", 5, 5)]
    values, errors = (0.96, 0.87, 0.78, 0.7), (0.01, 0.02, 0.028, 0.15)
    points = [Point(*s, y, e, round(e**-2)) for s, y, e in zip(sites, values, errors, strict=True)]
    assert MixedFactory.combine(points).error < 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0.0, 0.03])
def test_a_value_that_is_zero_by_symmetry_or_nearly_draws_no_warning(level):
    def make(name):
        def sample(circuit, shots) -> Estimate:
            mean = level * toy.response(toy.NOISE[name] * toy.scale_of(circuit))
            return Estimate(rng.normal(mean, shots**-0.5), shots**-0.5)

        return sample

    rng = np.random.default_rng(0)
    for budget in (1e3, 1e4, 1e5, 1e6):
        result = run(toy.device(make), budget=budget)
        assert abs(result.value - level) < 4 * result.error < 12 / math.sqrt(budget)


@pytest.mark.filterwarnings("error")
def test_few_gate_errors_are_expected_to_leave_the_value_flat():
    device = device_with(
        lambda mode, scale: math.exp(-0.005 * toy.NOISE[mode] * scale), max_scale=9
    )
    physical = dataclasses.replace(device.physical, noise=GateNoise({1: 0.001}))
    device = DualExecutor(logical=with_logical(device, noise=0.007).logical, physical=physical)
    assert run(device, budget=1e4).error < 0.03
