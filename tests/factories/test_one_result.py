"""However a run's result is asked for, it is the same."""

import copy
import math
import pickle
import random
from dataclasses import replace

import cirq
import numpy as np
import pytest
import toy
from mitiq import zne

from mitiq_mixed import (
    MixedExpFactory,
    MixedFactory,
    MixedPolyFactory,
    MixedResult,
    MixedRichardsonFactory,
    Point,
    simulated_device,
)

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
FACTORIES = [
    lambda: MixedRichardsonFactory([1], [1, 3], budget=1e4),
    lambda: MixedPolyFactory([1], [1, 3, 5], 2, budget=1e4),
    lambda: MixedExpFactory([1], [1, 3], asymptote=0, budget=1e4),
    lambda: MixedFactory(budget=1e4),
]
UNCERTAIN = {"noise_uncertainty": 0.3, "noise_offset": 0.05, "offset_uncertainty": 0.02}
Z = cirq.Z(cirq.q(0))


def figures(result):
    return pytest.approx((result.value, result.error, *result.interval()), rel=1e-6)


def bare_floats():
    rng = np.random.default_rng(0)

    def make(mode):
        return lambda circuit, shots: toy.Sampled(mode, rng)(circuit, shots).value

    return toy.device(make, **UNCERTAIN)


@pytest.mark.parametrize("build", FACTORIES)
@pytest.mark.parametrize(
    ("device", "observable"),
    [(lambda: toy.counting_device(**UNCERTAIN)[0], 2 * Z + 1), (bare_floats, None)],
)
def test_a_copy_and_combine_give_the_runs_own_result(build, device, observable, tmp_path):
    factory = build().run(toy.CIRCUIT, device(), observable)
    copies = pickle.loads(pickle.dumps(factory)), copy.deepcopy(factory), copy.copy(factory)
    result = factory.result
    assert [each.result for each in copies] == [result] * 3

    result.save(tmp_path / "result.json")
    loaded = MixedResult.load(tmp_path / "result.json")
    for points in (factory.points, copies[0].points, reversed(loaded.points)):
        combined = factory.combine(points)
        assert (combined.value, combined.error, *combined.interval()) == figures(result)
    certain = factory.combine(factory.points, noise_uncertainty=0, offset_uncertainty=0)
    assert certain.error != pytest.approx(result.error, rel=1e-4)

    scales, values = factory.get_scale_factors(), factory.get_expectation_values()
    full = factory.extrapolate(scales, values, full_output=True)
    assert full[:2] == pytest.approx((result.value, result.error), rel=1e-6)


@pytest.mark.parametrize("build", FACTORIES)
def test_a_plan_changes_no_later_result(build):
    def result(plans):
        options = {"logical_shot_time": 1, "physical_shot_time": 0.01, "seed": 3}
        factory, device = build(), simulated_device(gate_error=0.03, gamma=0.1, **options)
        for _ in range(plans):
            factory.plan(toy.CIRCUIT, device, Z)
        return factory.run(toy.CIRCUIT, device, Z).result

    assert result(plans=1) == result(plans=0)


def test_total_runtime_counts_every_job_once(tmp_path):
    device, calls = toy.exact_device()
    factory = MixedRichardsonFactory([1], [1, 3], budget=500, checkpoint=tmp_path / "run.jsonl")
    for exponent in (1, 0.5, 1):  # the last is found in the checkpoint
        circuit = cirq.Circuit([cirq.X(cirq.q(0)) ** exponent] * 10)
        zne.execute_with_zne(circuit, device, factory=factory)
    assert factory.total_runtime == pytest.approx(toy.cost(calls)) == pytest.approx(1000, rel=0.01)


def test_bounds_are_intersected_with_the_observables():
    def result(bounds):
        factory = MixedFactory(budget=300, bounds=bounds)
        return factory.run(toy.CIRCUIT, toy.counting_device()[0], Z).result

    assert result((0, None)).value == result((0, 1)).value
    assert result((0, 7)).interval(0.999)[1] <= 1
    with pytest.raises(ValueError, match="no room within"):
        result((2, 3))


def measured(std_error=0.01, shots=None):
    sites = [("logical", 1, 0.1), ("physical", 1, 1), ("physical", 3, 3), ("physical", 5, 5)]
    return [Point(*site, toy.response(site[2]), std_error, shots) for site in sites]


def test_neither_order_nor_shots_move_a_combined_value():
    values = {
        MixedFactory.combine(random.Random(seed).sample(measured(shots=shots), 4)).value
        for seed, shots in enumerate([None, 10, 10**6, math.nan])
    }
    assert len(values) == 1


def test_nan_is_an_unknown_error():
    assert measured(np.nan) == measured(None)


@pytest.mark.parametrize("std_error", [0.1, None])
def test_thousands_of_repeated_points_count_as_their_means(std_error):
    rng = np.random.default_rng(0)
    points = [replace(p, value=rng.normal(p.value, 0.1)) for p in measured(std_error) * 1000]
    means = np.reshape([point.value for point in points], (1000, 4)).mean(axis=0)
    merged = [replace(p, value=v) for p, v in zip(measured(0.1 / 1000**0.5), means, strict=True)]
    result, expected = (MixedRichardsonFactory.combine(each) for each in (points, merged))
    assert result.value == pytest.approx(toy.lagrange_at_zero((0.1, 1, 3, 5), means))
    assert result.std_error == pytest.approx(expected.std_error, rel=0.06)
    assert result.points == tuple(points)


def test_repeated_points_that_disagree_widen_the_error():
    points = [replace(p, value=p.value + shift) for shift in (-0.1, 0, 0.1) for p in measured()]
    result = MixedPolyFactory.combine([p for p in points if p.mode == "logical"], order=0)
    assert result.std_error == pytest.approx(0.1 / 3**0.5)


def test_an_uncertain_offset_moves_the_value_along_the_slope():
    result = MixedFactory.combine(measured(1e-4), offset_uncertainty=0.05, mismatch=0)
    assert result.error == pytest.approx(0.05 / 2, rel=0.5)


def test_combine_takes_modes_of_any_name():
    names = {"logical": "d5", "physical": "bare"}
    renamed = [replace(point, mode=names[point.mode]) for point in measured()]
    options = {"noise_uncertainty": 0.2}
    result = MixedFactory.combine(renamed, **options)
    expected = MixedFactory.combine(measured(), **options)
    assert (result.value, result.error, *result.interval()) == figures(expected)
