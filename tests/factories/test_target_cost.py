"""What `target_error` may cost."""

import math
from itertools import accumulate

import cirq
import numpy as np
import pytest
import toy
from hypothesis import given, settings
from hypothesis import strategies as st
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import (
    DualExecutor,
    Estimate,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
    simulated_device,
)

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")


def device_of(seed, rate=0.5, size=0.9, gamma=0.1, slowness=100.0, logical_kept=1.0):
    """Return a device with ±1 shots of mean `size`·e^(−rate·λ), and each call's mode and time."""
    rng, calls = np.random.default_rng(seed), []

    def mode(name, noise, shot_time, kept):
        def run(circuit, shots) -> Estimate:
            scale = toy.scale_of(circuit)
            calls.append((name, shots * scale * shot_time))
            if not (shots := rng.binomial(shots, kept)):
                return Estimate(0, 0, shots=0)
            mean = toy.draw(rng, size * math.exp(-rate * noise * scale), shots)
            return Estimate(mean, math.sqrt((1 - mean**2) / max(shots - 1, 1)), shots=shots)

        return Mode(run, noise=noise, shot_time=shot_time, independent_shots=True)

    logical, physical = mode("logical", gamma, slowness, logical_kept), mode("physical", 1, 1, 1)
    return DualExecutor(logical=logical, physical=physical), calls


@settings(max_examples=4)
@given(st.integers(0, 2**16), st.sampled_from([None, "physical"]))
def test_no_run_costs_30_times_the_median_of_its_kind(kind, only):
    rng = np.random.default_rng(kind)
    rate, gamma, slowness, target = 10 ** rng.uniform([-1.5, -1.5, 0.5, -2], [0, -0.5, 3, -1.2])
    devices = (device_of(seed, rate, 0.9, gamma, slowness)[0] for seed in range(kind, kind + 7))
    results = [toy.run(device, target_error=target, only=only) for device in devices]
    times = [result.runtime for result in results]
    assert max(times) <= 30 * np.median(times)
    for result in results:
        assert result.error <= target or "What limits it is" in result.warnings[-1]


def test_rounds_grow_by_a_bounded_factor_and_end_within_reach():
    modes, calls = device_of(0, rate=0.05)
    # With no unknown readout error to allow for, the target stays in sight for many rounds.
    device = DualExecutor(logical=modes.logical, physical=modes.physical, mismatch=0)
    run = MixedFactory(target_error=0.002, only="physical").by_hand(toy.CIRCUIT, device)
    rounds = []
    while jobs := run.jobs():
        for job in jobs:
            run.record(job.id, device.physical(job.circuit, shots=job.shots))
        rounds.append(sum(time for _, time in calls[-len(jobs) :]))
    spent = np.array(list(accumulate(rounds)))
    floor = (1 - (0.9 * math.exp(-0.05)) ** 2) / 0.002**2  # the unfolded shot noise alone
    assert len(spent) > 3
    assert np.all(spent[1:] <= 1.01 * np.where(spent[1:] < 2 * floor, 10, 4) * spent[:-1])
    assert spent[-1] <= 1.1 * 2000 * floor


def test_a_mode_that_keeps_no_shot_is_given_up_and_named():
    device, calls = device_of(0, logical_kept=0.0)
    with pytest.warns(ExtrapolationWarning, match="limits it is post-selection.*logical mode"):
        toy.run(device, target_error=0.003)
    assert sum(time for name, time in calls if name == "logical") <= 10_000 * 100


def test_a_mode_that_keeps_few_shots_is_still_used():
    device, _ = device_of(0, slowness=1.0, logical_kept=0.003)
    result = toy.run(device, target_error=0.02)
    assert abs(result.value - 0.9) / 4 < result.error <= 0.02
    assert result.points[0].mode == "logical"


@pytest.mark.parametrize("only", [None, "physical"])
def test_the_forecast_is_within_30_times_of_the_run(only):
    options = {"target_error": 0.02, "only": only}
    forecast = MixedFactory(**options).plan(toy.CIRCUIT, device_of(0)[0]).runtime
    assert 1 / 30 < forecast / toy.run(device_of(0)[0], **options).runtime < 30


@pytest.mark.parametrize(
    "factory", [MixedFactory, lambda **options: MixedRichardsonFactory([1], [1, 3], **options)]
)
def test_a_stored_sweep_that_gains_a_circuit_runs_it_or_names_the_spent_budget(factory, tmp_path):
    qubit, angles = cirq.LineQubit(0), np.array([0.3, 0.6, 0.9])
    circuits = [cirq.Circuit([cirq.rx(angle / 3)(qubit)] * 3) for angle in angles]
    device = simulated_device(
        gate_error=0.02, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )

    def sweep(count, budget):
        stored = factory(budget=budget, checkpoint=tmp_path / "run.jsonl")
        return stored.sweep(circuits[:count], device, cirq.Z(qubit))

    sweep(2, 300)
    with pytest.raises(ValueError, match="`budget` is 300, of which the stored jobs have spent"):
        sweep(3, 300)
    result = sweep(3, 450)
    assert np.all(
        abs(result.values[:, 0] - np.cos(angles)) < np.minimum(4 * result.errors[:, 0], 0.1)
    )
