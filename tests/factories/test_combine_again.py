"""A result's points give that result again, and the printed result says what limits it."""

import pickle
import re

import cirq
import numpy as np
import pytest
import toy
from misreading import Misreading, circuit_on

from mitiq_mixed import (
    MixedExpFactory,
    MixedFactory,
    MixedRichardsonFactory,
    Point,
    SweepResult,
    simulated_device,
)

A, B = cirq.LineQubit.range(2)
STEP = cirq.Circuit(cirq.rx(0.3).on_each(A, B), cirq.ZZ(A, B) ** 0.2)
OBSERVABLES = [cirq.Z(A), cirq.Z(A) * cirq.Z(B)]


def figures(result):
    return result.value, result.error, result.std_error, *result.interval()


def assert_comes_again(result, factory):
    for points in (result.points, result.points[::-1]):
        assert figures(factory.combine(points)) == pytest.approx(figures(result), rel=1e-5)


@pytest.mark.parametrize(
    "factory",
    [
        MixedFactory(budget=5e4),
        MixedFactory(target_error=0.1, asymptote=0),
        MixedRichardsonFactory([], [1, 3, 5], budget=5e4),
        MixedExpFactory([], [1, 3], asymptote=0, shots=3000),
    ],
    ids=repr,
)
@pytest.mark.parametrize("correct_readout", [False, True])
def test_one_value(factory, correct_readout):
    mode = Misreading().mode(correct_readout=correct_readout)
    assert_comes_again(factory.run(circuit_on([A, B]), mode, OBSERVABLES[1]).result, factory)


def test_one_value_of_two_modes_whose_noise_is_uncertain():
    device, _ = toy.sampled_device(1, noise_uncertainty=0.1)
    assert_comes_again(toy.run(device, budget=1e4), MixedFactory)


def test_each_value_of_a_sweep_even_once_it_is_stored(tmp_path):
    device = simulated_device(
        gate_error=0.01, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )
    circuits = [STEP * steps for steps in range(7)]
    result = MixedFactory(budget=2000).sweep(circuits, device, OBSERVABLES)
    assert any("other values helped" in note for note in result.notes)
    result.save(tmp_path / "sweep.json")
    for stored in (pickle.loads(pickle.dumps(result)), SweepResult.load(tmp_path / "sweep.json")):
        for place in np.ndindex(result.shape):
            again = MixedFactory.combine(stored[place].points)
            assert figures(again) == pytest.approx(figures(result[place]), rel=1e-5)


def test_two_runs_with_their_own_probes_combine_to_a_smaller_error():
    factory = MixedExpFactory([], [1, 3], asymptote=0, shots=3000)
    modes = (Misreading(seed=seed).mode() for seed in (1, 2))
    one, other = (factory.run(circuit_on([A]), mode, cirq.Z(A)).result for mode in modes)
    both = factory.combine(one.points + other.points)
    assert both.std_error == pytest.approx(one.std_error / 2**0.5, rel=0.1)
    assert printed_parts(both)[2] > 0


def printed_parts(result):
    found = re.search(r"shot noise (\S+), extrapolation (\S+), calibration (\S+)", str(result))
    return np.array(found.groups(), dtype=float)


def paper_points(std_error):
    places = [("logical", 1, 0.1), ("physical", 1, 1), ("physical", 3, 3)]
    return [Point(*place, toy.response(place[2]), std_error) for place in places]


@pytest.mark.parametrize(
    ("result", "sentence"),
    [
        (
            lambda: MixedRichardsonFactory.combine(paper_points(0.1), mismatch=0),
            "Shot noise limits",
        ),
        (lambda: MixedFactory.combine(paper_points(1e-5)[1:]), "The extrapolation limits"),
        (
            lambda: toy.run(toy.exact_device(mismatch=0, offset_uncertainty=0.1)[0], budget=1e6),
            "modes' noise limits the error: a longer `calibrate`",
        ),
    ],
)
def test_the_printed_parts_add_up_and_the_largest_is_named(result, sentence):
    result = result()
    assert np.linalg.norm(printed_parts(result)) == pytest.approx(result.error, rel=0.1)
    assert sentence in str(result)
