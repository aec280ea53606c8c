"""A factory that meets the same gates again with other angles."""

import math
import pickle
import time
from collections import Counter
from dataclasses import replace

import cirq
import numpy as np
import pytest

from mitiq_mixed import (
    Counts,
    DualExecutor,
    MixedExpFactory,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
)

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")

QUBIT = cirq.LineQubit(0)
ANGLES = np.linspace(0.3, 1.2, 8)


def circuit_at(angle, gates=4):
    return cirq.Circuit([cirq.rx(angle / gates)(QUBIT)] * gates)


class Device:
    """⟨Z⟩ is cos θ · e^(−λ/3), and a share `misread` of all bits is flipped."""

    def __init__(self, seed=0, misread=0.0, fail_at=None):
        self.rng, self.calls = np.random.default_rng(seed), []
        self.misread, self.fail_at = misread, fail_at
        self.executor = DualExecutor(
            logical=self.mode(0.1, 1.0), physical=self.mode(1.0, 0.01), mismatch=0
        )

    def mode(self, noise, shot_time):
        def run(circuit, shots) -> Counts:
            if len(self.calls) == self.fail_at:
                self.fail_at = None
                raise ConnectionError("The line dropped.")
            gates = [op.gate for op in circuit.all_operations() if not cirq.is_measurement(op)]
            scale = sum(isinstance(gate, cirq.Rx) for gate in gates) // 4
            self.calls.append((noise, scale, shots))
            z = math.cos(math.pi * sum(gate.exponent for gate in gates))
            z *= math.exp(-noise * scale / 3) * (1 - 2 * self.misread)
            ones = self.rng.binomial(shots, (1 - z) / 2)
            return Counts({"0": shots - ones, "1": ones}, [0])

        options = {"independent_shots": True, "correct_readout": self.misread > 0, "max_scale": 9}
        return Mode(run, noise=noise, shot_time=shot_time, **options)

    def step(self, factory, angle, gates=4):
        """Return a run's result, and how many calls it made at each site."""
        before = len(self.calls)
        result = factory.run(circuit_at(angle, gates), self.executor, cirq.Z(QUBIT)).result
        return result, Counter(call[:2] for call in self.calls[before:])

    def had_pilot(self, factory, angle, gates=4):
        return max(self.step(factory, angle, gates)[1].values()) > 1


@pytest.mark.parametrize(
    "factory",
    [
        MixedFactory(budget=3000),
        MixedRichardsonFactory([1], [1, 3], budget=3000),
        MixedExpFactory([1], [1, 3], budget=3000),
    ],
    ids=repr,
)
def test_later_steps_take_one_round_at_three_points_and_lose_little(factory):
    device = Device()
    (_, first), *later = [device.step(factory, angle) for angle in ANGLES]
    assert max(first.values()) > 1
    assert all(list(calls.values()) == [1, 1, 1] for _, calls in later)
    for angle, (result, _) in zip(ANGLES[1:], later, strict=True):
        assert 2970 < result.runtime <= 3000
        assert abs(result.value - math.cos(angle)) < 4 * result.error
    afresh = [device.step(factory.reset(), angle)[0].error for angle in ANGLES[1:]]
    assert np.mean([result.error for result, _ in later]) < 1.25 * np.mean(afresh)


@pytest.mark.parametrize(
    "factory",
    [MixedFactory(target_error=0.03), MixedRichardsonFactory([1], [1, 3], target_error=0.03)],
    ids=repr,
)
def test_a_target_is_still_met_and_mostly_in_one_round(factory):
    device = Device()
    steps = [device.step(factory, angle) for angle in ANGLES[::-1]]
    reached = [r.error if isinstance(factory, MixedFactory) else r.std_error for r, _ in steps]
    assert max(reached) <= 0.03
    assert np.median([max(calls.values()) for _, calls in steps[1:]]) == 1
    afresh = sum(device.step(factory.reset(), angle)[0].runtime for angle in ANGLES)
    assert sum(result.runtime for result, _ in steps) < 2 * afresh


@pytest.mark.parametrize("target", [0.03, 0.045])
def test_a_target_at_what_the_calibration_allows_does_not_make_a_loop_ever_dearer(target):
    device, factory = Device(), MixedFactory(target_error=target)
    unsure = {"noise_offset": 0.2, "offset_uncertainty": 0.14, "max_scale": 3}
    modes = {name: replace(mode, **unsure) for name, mode in device.executor.modes.items()}
    device.executor = DualExecutor(**modes, mismatch=0)
    times = [device.step(factory, angle)[0].runtime for angle in np.linspace(0.5, 0.51, 9)]
    assert times[-1] < 4 * max(times[:4])


def test_only_other_angles_on_the_same_device_make_a_loop():
    device, factory = Device(), MixedFactory(budget=3000)
    assert device.had_pilot(factory, 0.5)
    assert device.had_pilot(factory, 0.5)  # a repeat
    assert device.had_pilot(factory, 0.6, gates=8)
    assert not device.had_pilot(factory, 0.6)
    assert not device.had_pilot(factory, 0.6)  # an optimiser may come back to an angle
    assert len(factory.plan(circuit_at(0.7), device.executor, cirq.Z(QUBIT)).points) == 3
    assert device.had_pilot(pickle.loads(pickle.dumps(factory)), 0.7)
    assert Device().had_pilot(factory, 0.7)
    assert device.had_pilot(factory, 0.8)
    assert device.had_pilot(factory.reset(), 0.9)


def test_sweeps_make_a_loop_too():
    device, factory = Device(), MixedFactory(budget=9000)
    for angles in (ANGLES[:3], ANGLES[3:6]):
        device.calls.clear()
        result = factory.sweep(list(map(circuit_at, angles)), device.executor, cirq.Z(QUBIT))
    assert len(device.calls) == 9
    assert np.all(abs(result.values[:, 0] - np.cos(angles)) < 4 * result.errors[:, 0])


def test_the_readout_is_probed_again_only_as_its_calibration_ages(monkeypatch):
    device, factory = Device(misread=0.05), MixedRichardsonFactory([1], [1, 3], budget=20_000)
    probed, an_hour_later = [], time.time() + 4000
    for number, angle in enumerate(np.linspace(0.3, 0.6, 29)):
        if number == 27:
            monkeypatch.setattr(time, "time", lambda: an_hour_later)
        result, calls = device.step(factory, angle)
        assert abs(result.value - math.cos(angle)) < 4.5 * result.error < 0.09 * math.cos(angle)
        probed += [number] * ((1.0, 0) in calls)
    assert probed == [0, 25, 27]


@pytest.mark.parametrize("misread", [0.0, 0.05])
@pytest.mark.parametrize("first_again", [0, 2])
def test_a_stored_loop_is_resumed_from_any_step_and_pays_once(tmp_path, misread, first_again):
    def loop(device, name, angles):
        factory = MixedFactory(budget=3000, checkpoint=tmp_path / name)
        return [device.step(factory, angle)[0].value for angle in angles]

    whole = Device(misread=misread)
    expected = loop(whole, "whole.jsonl", ANGLES[:3])
    broken = Device(misread=misread, fail_at=len(whole.calls) - 1)
    with pytest.raises(ConnectionError):
        loop(broken, "broken.jsonl", ANGLES[:3])
    assert loop(broken, "broken.jsonl", ANGLES[first_again:3]) == expected[first_again:]
    assert broken.calls == whole.calls
