import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from mitiq.zne.inference import ExtrapolationWarning
from toy import device_with, run, with_logical

from mitiq_mixed import DualExecutor, MixedFactory, Point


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
    values = [run(toy.sampled_device(seed)[0], target_error=0.01).value for seed in range(40)]
    assert math.sqrt(np.mean((np.array(values) - 1) ** 2)) <= 0.012


def test_a_code_that_does_not_help_is_declined():
    device, calls = toy.exact_device()
    worse = dataclasses.replace(device.logical, noise=3)
    result = run(DualExecutor(logical=worse, physical=device.physical), budget=1e4)
    assert toy.cost([call for call in calls if call[0] == "logical"]) <= 500
    assert "logical" in " ".join(result.notes)


def test_declining_costs_no_accuracy():
    device = with_logical(toy.exact_device()[0], noise=3)
    both, alone = (run(device, budget=1e4, only=only) for only in (None, "physical"))
    assert (both.value, both.error) == pytest.approx((alone.value, alone.error))


def test_a_logical_mode_too_slow_for_the_budget_is_declined():
    device, calls = toy.exact_device()
    result = run(with_logical(device, shot_time=1e4), budget=1e4)
    assert {mode for mode, *_ in calls} == {"physical"}
    assert "too slow" in result.notes[0]


def test_job_overhead_leads_to_fewer_jobs():
    def jobs(overhead):
        device, calls = toy.exact_device(job_overhead=overhead)
        run(device, budget=1e4)
        assert toy.cost(calls, job_overhead=overhead) <= 1e4
        return len(calls)

    assert jobs(0) > jobs(150) > jobs(2000)


def test_a_wrong_gamma_is_covered_if_its_uncertainty_is_stated():
    device, _ = toy.exact_device(mismatch=0)
    unsure = run(with_logical(device, noise=0.13, noise_uncertainty=0.3), budget=1e4)
    assert unsure.error > 1.2 * run(device, budget=1e4).error
    assert unsure.interval()[0] < 1 < unsure.interval()[1]


def test_an_offset_is_extrapolated_away_too():
    device = device_with(
        lambda mode, scale: toy.response(0.1 + toy.NOISE[mode] * scale), noise_offset=0.1
    )
    assert run(device, budget=1e6).value == pytest.approx(1, abs=0.005)


def test_an_asymptote_and_bounds_narrow_the_interval():
    def width(**options):
        low, high = run(toy.exact_device()[0], budget=100, only="physical", **options).interval()
        assert low < 1 <= high
        return high - low

    assert max(width(asymptote=0), width(bounds=(-1, 1))) < width()


def test_bounds_move_only_a_value_beyond_them_and_so_never_away_from_the_truth():
    points = run(toy.exact_device()[0], budget=100, only="physical").points
    free = MixedFactory.combine(points)
    for bound in (free.value - free.error / 10, free.value + free.error / 10):
        bounded = MixedFactory.combine(points, bounds=(None, bound))
        assert bounded.value == pytest.approx(min(free.value, bound))
        assert bounded.interval()[1] == pytest.approx(bound)
        assert bounded.error < free.error


@pytest.mark.parametrize(
    ("options", "mode", "cause"),
    [
        ({"budget": 100}, {}, "the budget"),
        ({"max_logical_shots": 50}, {"max_scale": 5}, "max_logical_shots"),
        ({}, {"noise_uncertainty": 0.5, "noise_offset": 0.1, "offset_uncertainty": 0.1}, "calibr"),
        ({"only": "physical"}, {"max_scale": 3}, "the noise"),
    ],
)
def test_a_missed_target_names_its_cause(options, mode, cause):
    with pytest.warns(ExtrapolationWarning, match=f"What limits it is.*{cause}"):
        result = run(toy.exact_device(**mode)[0], target_error=0.003, **options)
    assert result.runtime < 1e5  # which is what the target takes when nothing is in the way


def test_a_target_that_takes_learning_is_not_given_up():
    result = run(toy.exact_device(mismatch=0)[0], target_error=0.07, only="physical")
    assert abs(result.value - 1) < result.error <= 0.07


def test_a_target_stops_the_spending_before_the_budget():
    result = run(toy.exact_device()[0], target_error=0.01, budget=1e6)
    assert 0.008 < result.error <= 0.01
    assert result.runtime < 2e4  # the anchor's shot noise alone would take 1e4


def test_exact_values_are_run_once_each():
    calls = []

    def exact(mode, circuit) -> float:
        calls.append((mode, toy.scale_of(circuit)))
        return toy.response(toy.NOISE[mode] * toy.scale_of(circuit))

    result = run(toy.device(lambda mode: partial(exact, mode), shot_variance=0), budget=1e4)
    assert len(calls) == len(set(calls))
    assert sum(scale for _, scale in calls) <= 3 * (1 + 2 + 3)  # Mitiq's default scales
    assert (result.value, result.std_error) == (pytest.approx(1, abs=1e-3), 0)


@pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
@given(
    budget=st.floats(50, 1e8),
    overhead=st.floats(0, 10),
    cap=st.none() | st.integers(0, 10**4),
    seed=st.integers(0, 100),
)
def test_every_limit_holds_and_every_shot_is_used(budget, overhead, cap, seed):
    device, calls = toy.sampled_device(seed, job_overhead=overhead, max_scale=9)
    result = run(device, budget=budget, max_logical_shots=cap)
    assert toy.cost(calls, job_overhead=overhead) <= budget * (1 + 1e-12)
    assert sum(point.shots for point in result.points) == sum(shots for *_, shots in calls)
    logical_shots = sum(shots for mode, _, shots in calls if mode == "logical")
    assert cap is None or logical_shots <= cap
    assert result.interval()[0] <= result.value <= result.interval()[1]
    assert 0 < result.std_error <= result.error


@pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
@given(
    values=st.lists(st.floats(-1, 1), min_size=4, max_size=4),
    gain=st.floats(1e-3, 1e3) | st.floats(-1e3, -1e-3),
    offset=st.floats(-100, 100),
)
def test_the_fit_follows_the_observables_size_and_offset(values, gain, offset):
    def fit(gain, offset):
        sites = [("logical", 1, 0.1), ("physical", 1, 1), ("physical", 3, 3), ("physical", 5, 5)]
        return MixedFactory.combine(
            Point(*site, gain * value + offset, abs(gain) * 0.01, 10**4)
            for site, value in zip(sites, values, strict=True)
        )

    plain, moved = fit(1, 0), fit(gain, offset)
    assert (moved.value - offset) / gain == pytest.approx(plain.value, abs=1e-3 * plain.error)
    # Whether a flat curve is suspect depends on its distance from 0, and a suspicion widens.
    if (moved.warnings, moved.notes) == (plain.warnings, plain.notes):
        assert moved.error / abs(gain) == pytest.approx(plain.error, rel=1e-3)


def test_a_spent_budget_is_named_even_if_the_target_is_far_off():
    with pytest.warns(ExtrapolationWarning, match="limits it is the budget"):
        run(toy.exact_device()[0], budget=100, target_error=1e-5)


def test_an_interval_that_reaches_a_bound_ends_on_it():
    points = [Point("physical", s, s, 0.9 * toy.response(s), 0.005) for s in (1, 2, 3)]
    free = MixedFactory.combine(points, asymptote=0)
    bound = free.interval(0.94)[1]
    assert MixedFactory.combine(points, asymptote=0, bounds=(0, bound)).interval()[1] == bound


@pytest.mark.parametrize("value", [0.0, 0.5, 1.02])
def test_the_error_and_the_interval_agree(value):
    points = [Point("logical", 1, 0.1, value * toy.response(0.1), 0.01)]
    points += [Point("physical", s, s, value * toy.response(s), 0.001) for s in (1, 3, 5)]
    result = MixedFactory.combine(points, bounds=(-1, 1))
    reach = max(abs(end - result.value) for end in result.interval())
    assert 1.5 * result.error < reach <= 4 * result.error


@pytest.mark.parametrize("budget", [2, 3, 5])
def test_a_few_exact_points_include_the_anchor(budget):
    def exact(mode, circuit) -> float:
        return toy.response(toy.NOISE[mode] * toy.scale_of(circuit))

    device = toy.device(lambda mode: partial(exact, mode), shot_variance=0, job_overhead=1)
    result = run(device, budget=budget)
    assert (result.points[0].mode, result.points[0].scale) == ("logical", 1)
    assert result.value == pytest.approx(1, abs=0.02)


def test_one_shot_kept_is_as_noisy_as_one_shot():
    physical = [Point("physical", s, s, toy.response(s), 0.01, 10**4) for s in (1, 3, 5)]
    result = MixedFactory.combine([Point("logical", 1, 0.1, -1.0, None, 1), *physical])
    assert result.value == pytest.approx(1, abs=0.1)
    assert result.std_error is not None


@pytest.mark.parametrize("std_error", [0.005, None])
@pytest.mark.parametrize("asymptote", [0, None])
@pytest.mark.parametrize("scales", [(1, 2, 3), (1, 3, 5), np.arange(1, 6.1, 0.5)])
def test_a_clean_decay_measured_elsewhere_is_followed(scales, asymptote, std_error):
    points = [Point("physical", s, s, toy.response(s), std_error) for s in scales]
    assert MixedFactory.combine(points, asymptote=asymptote).value == pytest.approx(1, abs=0.04)


def test_one_factory_is_not_shared_between_threads():
    factory, (device, calls) = MixedFactory(budget=100), toy.exact_device()
    with ThreadPoolExecutor(1) as other:
        factory.run(toy.CIRCUIT, device)
        spent = len(calls)
        with pytest.raises(RuntimeError, match="a factory of its own"):
            other.submit(factory.run, toy.CIRCUIT, device).result()
        assert len(calls) == spent
        value = factory.reduce()
        assert other.submit(factory.run, toy.CIRCUIT, device).result().reduce() == value


def test_a_slow_anchor_is_bought_if_nothing_else_can_help():
    device, _ = toy.exact_device(max_scale=1)
    result = run(device, budget=30)
    assert result.runtime > 27
    assert result.points[0].mode == "logical"
