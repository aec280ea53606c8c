"""The parts of Mitiq's protocol beyond `execute_with_zne`, on the toy device."""

import pickle

import numpy as np
import pytest
import toy
from mitiq import Calibrator, MeasurementResult, Settings, ddd, zne

from mitiq_mixed import MixedExpFactory, MixedFactory, MixedPolyFactory, MixedRichardsonFactory

SCALES = [0.1, 1, 3, 5]
VALUES = [toy.response(scale) for scale in SCALES]
FACTORIES = {
    "adaptive": lambda: MixedFactory(budget=300),
    "richardson": lambda: MixedRichardsonFactory([1], [1, 3], budget=300),
    "linear": lambda: MixedPolyFactory([1], [1, 3], order=1, budget=300),
    "exponential": lambda: MixedExpFactory([1], [1, 3], asymptote=0, budget=300),
}


@pytest.mark.parametrize(
    ("extrapolate", "expected", "tolerance"),
    [
        (MixedRichardsonFactory.extrapolate, toy.lagrange_at_zero(SCALES, VALUES), 1e-9),
        (FACTORIES["linear"]().extrapolate, np.polyfit(SCALES, VALUES, 1)[-1], 1e-9),
        (FACTORIES["exponential"]().extrapolate, 1, 1e-6),
        (MixedFactory.extrapolate, 1, 0.01),
    ],
)
def test_mitiqs_two_stage_flow(extrapolate, expected, tolerance):
    device, _ = toy.exact_device()
    results = [device.logical.executor(toy.CIRCUIT, 100).value]
    folded = zne.construct_circuits(toy.CIRCUIT, SCALES[1:])
    results += [complex(device.physical.executor(circuit, 100).value) for circuit in folded]
    assert zne.combine_results(SCALES, results, extrapolate) == pytest.approx(
        expected, abs=tolerance
    )


def test_the_full_output_is_mitiqs():
    value, error, parameters, _, curve = MixedPolyFactory.extrapolate(SCALES, VALUES, True, order=1)
    theirs = zne.PolyFactory.extrapolate(SCALES, VALUES, order=1, full_output=True)
    assert (value, *parameters, curve(2)) == pytest.approx((theirs[0], *theirs[2], theirs[4](2)))
    assert abs(value - 1) < 3 * error < 1


@pytest.mark.parametrize("make", FACTORIES.values(), ids=FACTORIES)
def test_a_factorys_own_points_give_its_own_result(make):
    factory = make()
    value = zne.execute_with_zne(toy.CIRCUIT, toy.sampled_device(1)[0], factory=factory)
    points = factory.get_scale_factors(), factory.get_expectation_values()
    again = factory.extrapolate(*points, full_output=True)
    assert again[:2] == pytest.approx((value, factory.result.error))


@pytest.mark.parametrize(
    ("scales", "values", "cause"),
    [
        ([], [], "0 numbers"),
        ([1, 3], [1], "one value for each"),
        ([0, 1], [1, 1], "positive"),
        ([1, 3], [1, np.nan], r"exp_values\[1\]. must be a finite"),
        ([1, 3], [[1, 1], [1]], "one shape"),
        ([1, 3], [1, 1j], "real"),
    ],
)
def test_bad_values_to_extrapolate(scales, values, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        MixedRichardsonFactory.extrapolate(scales, values)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: MixedExpFactory.extrapolate(SCALES, VALUES, 0.0), "`asymptote` by name"),
        (lambda: MixedPolyFactory.extrapolate(SCALES, VALUES, 2), "`order` or"),
        (lambda: MixedPolyFactory.extrapolate(SCALES, VALUES), "extrapolate: missing.*order"),
        (lambda: MixedFactory.extrapolate(SCALES, VALUES, order=2), "extrapolate: .*order"),
        (lambda: MixedFactory.extrapolate(SCALES, np.ones((4, 2)), True), "one fit"),
    ],
)
def test_misplaced_options_of_extrapolate_are_not_ignored(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()


@pytest.mark.parametrize("getter", ["get_scale_factors", "get_expectation_values", "plot_fit"])
def test_after_a_sweep_mitiqs_getters_point_to_its_result(getter):
    factory = FACTORIES["richardson"]()
    factory.sweep([toy.CIRCUIT] * 2, toy.exact_device()[0])
    with pytest.raises(ValueError, match=r"a sweep.*factory\.result"):
        getattr(factory, getter)()


def test_the_total_runtime_counts_each_job_once(tmp_path):
    device, calls = toy.sampled_device(2)
    factory = MixedRichardsonFactory([1], [1, 3], budget=100, checkpoint=tmp_path / "run.jsonl")
    factory.plan(toy.CIRCUIT, device)
    assert factory.total_runtime == 0
    for _ in range(2):  # the second is read from the checkpoint
        zne.execute_with_zne(toy.CIRCUIT, device, factory=factory)
    factory.sweep([toy.CIRCUIT.with_tags(name) for name in "ab"], device)
    assert 190 < factory.total_runtime == pytest.approx(toy.cost(calls))
    assert pickle.loads(pickle.dumps(factory)).total_runtime == factory.total_runtime


def test_what_hides_the_modes_is_refused():
    factory = MixedFactory(budget=100)
    strategy = {"technique": "zne", "scale_noise": zne.scaling.fold_global, "factory": factory}
    settings = Settings([{"circuit_type": "ghz", "num_qubits": 2}], [strategy])

    def run(circuit) -> MeasurementResult:
        return MeasurementResult(["00"])

    with pytest.raises(ValueError, match="takes no `shots` argument"):
        Calibrator(run, frontend="cirq", settings=settings).run()
    wrapped = ddd.mitigate_executor(toy.exact_device()[0], rule=ddd.rules.xx)
    with pytest.raises(TypeError, match="must be a DualExecutor"):
        zne.execute_with_zne(toy.CIRCUIT, wrapped, factory=factory)
