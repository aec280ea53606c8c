"""What a run spends, counted from the executor's side."""

import re

import cirq
import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from mitiq import MeasurementResult, Observable, PauliString, zne
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import (
    Counts,
    Estimate,
    MixedExpFactory,
    MixedFactory,
    MixedPolyFactory,
    MixedRichardsonFactory,
)

FACTORIES = [
    lambda **options: MixedRichardsonFactory([1], [1, 3], **options),
    lambda **options: MixedRichardsonFactory([1, 3], [5], allocation="equal", **options),
    lambda **options: MixedPolyFactory([1], [1, 3, 5], 1, **options),
    lambda **options: MixedExpFactory([1], [1, 3], **options),
    MixedFactory,
]
THREE_GROUPS = Observable(PauliString("Z"), PauliString("X", 0.3), PauliString("Y", 0.1))


def recording_device(kind, calls, **options):
    rng, default_shots = np.random.default_rng(0), options.get("shots_per_call")

    def make(name):
        def run(circuit, shots=default_shots):
            scale = round(toy.scale_of(circuit))
            calls.append((name, scale, shots))
            mean = toy.draw(rng, toy.response(toy.NOISE[name] * scale), shots)
            zeros = round(shots * (1 + mean) / 2)
            return {
                "float": mean,
                "estimate": Estimate(mean, (1 / shots) ** 0.5),
                "counts": Counts({"0": zeros, "1": shots - zeros}, [0]),
            }[kind]

        return run

    return toy.device(make, **options)


@pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
@pytest.mark.parametrize("build", FACTORIES)
@given(
    kind=st.sampled_from(["float", "estimate", "counts"]),
    budget=st.floats(0.5, 400),
    job_overhead=st.sampled_from([0, 0.03, 7.0]),
    shot_overhead=st.sampled_from([0, 0.2]),
    limit=st.sampled_from([{}, {"max_shots_per_job": 150}, {"shots_per_call": 40}]),
    repeats=st.integers(1, 2),
    cap=st.sampled_from([None, 500]),
)
def test_no_budget_is_exceeded(
    build, kind, budget, job_overhead, shot_overhead, limit, repeats, cap
):
    calls, overheads = [], {"job_overhead": job_overhead, "shot_overhead": shot_overhead}
    device = recording_device(kind, calls, **overheads, **limit)
    observable = Observable(PauliString("Z"), PauliString("X", 0.3)) if kind == "counts" else None

    def run(amount):
        factory = build(budget=amount, max_logical_shots=cap)
        zne.execute_with_zne(
            toy.CIRCUIT, device, observable, factory=factory, num_to_average=repeats
        )
        return factory.result

    try:
        result = run(budget)
    except ValueError as refusal:
        smallest = re.search(r"(?:at least|smallest\D*) ([\d.e+-]*\d)", str(refusal))
        if calls or not smallest:
            raise
        budget = float(smallest[1])
        result = run(budget)
    assert result.runtime <= budget
    assert result.runtime == pytest.approx(toy.cost(calls, **overheads), rel=1e-12)
    assert sum(point.shots for point in result.points) == sum(shots for *_, shots in calls)
    assert max(shots for *_, shots in calls) <= max(limit.values(), default=np.inf)
    assert sum(shots for mode, _, shots in calls if mode == "logical") <= (cap or np.inf)


def test_groups_share_a_points_shots_by_their_spread():
    shots_by_basis = {}

    def run(circuit, shots) -> Counts:
        basis = str(list(circuit.all_operations())[-2].gate)
        shots_by_basis[basis] = shots_by_basis.get(basis, 0) + shots
        return Counts({"0": shots // 2, "1": shots - shots // 2}, [0])

    factory = MixedRichardsonFactory([1], [1], budget=1e5)
    factory.run(toy.CIRCUIT, toy.device(lambda _: run), THREE_GROUPS)
    shares = np.sort(list(shots_by_basis.values())) / sum(shots_by_basis.values())
    assert shares == pytest.approx(np.array([0.1, 0.3, 1]) / 1.4, rel=0.02)
    anchor = factory.points[0]
    assert anchor.std_error == pytest.approx(1.4 / anchor.shots**0.5, rel=0.01)


def test_bitstring_jobs_are_split_so_that_memory_stays_flat():
    sizes = []

    def run(circuit, shots):
        sizes.append(shots)
        return cirq.ResultDict(measurements={"m": np.zeros((shots, 1), dtype=np.int8)})

    factory = MixedRichardsonFactory([1], [1], shots=[250_000, 10])
    factory.run(toy.CIRCUIT, toy.device(lambda _: run), Observable(PauliString("Z")))
    assert sizes == [83_334, 83_333, 83_333, 10]
    with pytest.raises(ValueError, match="max_shots_per_job"):
        factory.run(toy.CIRCUIT, toy.device(lambda _: run, max_shots_per_job=10**8), THREE_GROUPS)


@pytest.mark.parametrize("build", FACTORIES)
@pytest.mark.parametrize(
    ("observable", "expected"),
    [
        (Observable(PauliString("I", coeff=2.5)), 2.5),
        (Observable(PauliString("Z"), PauliString("Z", coeff=-1)), 0),
    ],
)
def test_a_constant_costs_nothing(build, observable, expected):
    factory, device = build(budget=100), toy.device(lambda _: lambda c, shots: pytest.fail("Ran."))
    assert factory.plan(toy.CIRCUIT, device, observable).runtime == 0
    assert zne.execute_with_zne(toy.CIRCUIT, device, observable, factory=factory) == expected
    assert (factory.result.runtime, factory.result.interval()) == (0, (expected, expected))


def post_selected(acceptance, asked):
    def make(name):
        def run(circuit, shots) -> Estimate:
            scale = toy.scale_of(circuit)
            asked[name, scale] = asked.get((name, scale), 0) + shots
            kept = round(shots * acceptance(name, scale))
            return Estimate(toy.response(toy.NOISE[name] * scale), (kept or 1) ** -0.5, kept)

        return run

    return toy.device(make)


def test_time_is_for_shots_asked_and_variance_from_shots_kept():
    asked = {}
    device = post_selected(lambda name, scale: 0.25 if name == "logical" else 1, asked)
    factory = MixedRichardsonFactory([1], [1], budget=1e5).run(toy.CIRCUIT, device)
    anchor = factory.points[0]
    assert anchor.shots == pytest.approx(asked["logical", 1] / 4, abs=2)
    assert anchor.std_error == pytest.approx(anchor.shots**-0.5)
    assert factory.result.runtime == pytest.approx(1e5, rel=1e-3)
    # |β|σ/√τ, with weights 10/9 and 1/9, and σ doubled by keeping a quarter.
    assert asked["logical", 1] / asked["physical", 1] == pytest.approx(10 * 2 / 10, rel=0.02)


@pytest.mark.parametrize("build", [FACTORIES[0], MixedFactory])
def test_a_scale_that_keeps_no_shot_is_survived(build):
    device = post_selected(lambda name, scale: scale != 3, {})
    factory = build(budget=1e4)
    with pytest.warns(ExtrapolationWarning, match="kept no shot at physical scale 3"):
        value = zne.execute_with_zne(toy.CIRCUIT, device, factory=factory)
    assert value == pytest.approx(1, abs=0.03)


def test_an_empty_measurement_result_is_survived():
    results = iter([MeasurementResult([])])

    def run(circuit, shots):
        return next(results, MeasurementResult([[0], [1]] * (shots // 2)))

    factory = MixedRichardsonFactory([1], [1], shots=40)
    factory.run(
        toy.CIRCUIT, toy.device(lambda _: run, max_shots_per_job=20), THREE_GROUPS.paulis[0]
    )
    assert [(point.value, point.shots) for point in factory.points] == [(0, 20), (0, 40)]


def test_shots_beyond_those_asked_are_charged_and_reported():
    device = post_selected(lambda name, scale: 2, {})
    factory = MixedRichardsonFactory([1], [1], shots=100)
    with pytest.warns(ExtrapolationWarning, match="more shots than"):
        zne.execute_with_zne(toy.CIRCUIT, device, factory=factory)
    assert factory.result.runtime == pytest.approx(202)
