"""`DecodedShots`: one job gives several points on its mode's curve."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
import toy
from decoder import ERRORS, IDEAL, WINDOWS, Decoder
from mitiq import zne
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import (
    Counts,
    DecodedShots,
    DualExecutor,
    MixedFactory,
    MixedPolyFactory,
    MixedResult,
    MixedRichardsonFactory,
    Mode,
    calibrate,
    compare,
    plots,
)

Z = cirq.Z(cirq.q(0))


def one_point(executor, shots):
    factory = MixedPolyFactory([], [1], order=0, shots=shots)
    return factory.run(toy.CIRCUIT, executor, Z).points[0]


def on_the_curve(noise):
    return IDEAL * (1 - 2 * noise / WINDOWS) ** WINDOWS


def as_plain_bits(executor):
    def run(circuit, shots) -> Counts:
        ones = int(executor(circuit, shots).bits.sum())
        return Counts({"0": shots - ones, "1": ones}, [0])

    return run


def adaptive(device, budget=3e4, **options):
    return MixedFactory(budget=budget, **options).run(toy.CIRCUIT, device, Z).result


def test_weighted_points_lie_on_the_modes_own_curve_from_near_zero_to_above_its_noise():
    noise, values, errors = np.transpose(one_point(Decoder().mode(), 400_000)._weighted)
    assert noise.min() < 0.15 * ERRORS < 1.2 * ERRORS < noise.max()
    assert np.abs(values - on_the_curve(noise)).max() < 4 * errors.max() < 0.01


def test_weighted_points_scatter_with_the_covariance_that_they_state():
    scores = []
    for seed in range(100):
        point = one_point(Decoder(seed).mode(), 3000)
        joint = point._context.joint
        misses = joint.values - on_the_curve(ERRORS - np.r_[0, joint.removed])
        quietest = np.argmax(np.r_[0, joint.removed])
        contrast = np.eye(len(misses))[quietest] - np.eye(len(misses))[0]
        scores.append(
            [w @ misses / np.sqrt(w @ joint.covariance @ w) for w in (contrast, abs(contrast))]
        )
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=0.25)


def test_the_confidence_lowers_the_error_at_no_extra_shot():
    def misses(plain):
        for seed in range(8):
            device = Decoder(seed).device()
            if plain:
                device = toy.with_logical(device, executor=as_plain_bits(device.logical.executor))
            result = adaptive(device, 1e5)
            yield result.value - IDEAL, result.error

    (with_miss, with_error), (_, without_error) = (np.transpose(list(misses(p))) for p in (0, 1))
    assert with_error.mean() < 0.6 * without_error.mean()
    assert np.sqrt(np.mean(with_miss**2)) < 1.7 * with_error.mean()


@pytest.mark.parametrize(
    "rated", [lambda errors: 0 * errors + 0.3, lambda errors: 0.5 * (np.arange(len(errors)) == 0)]
)
def test_a_confidence_that_is_constant_or_nearly_so_gives_the_result_of_plain_bits(rated):
    def result(wrap):
        device = Decoder(calibrated=False, rated=rated).device()
        logical = wrap(device.logical.executor)
        return adaptive(toy.with_logical(device, executor=logical, max_shots_per_job=10**5))

    assert result(lambda executor: executor).value == pytest.approx(result(as_plain_bits).value)


def shuffled(errors):
    return np.random.default_rng(len(errors)).permutation(errors)


@pytest.mark.parametrize("size", [1e-4, 1, 30])
def test_a_raw_confidence_that_is_only_noise_breaks_no_interval(size):
    decoders = [Decoder(seed, False, lambda errors: size * shuffled(errors)) for seed in range(20)]
    intervals = [adaptive(decoder.device()).interval() for decoder in decoders]
    assert sum(low < IDEAL < high for low, high in intervals) >= 16


def test_the_confidence_counts_the_faults_in_any_unit_of_noise():
    decoder = Decoder()
    logical = Mode(decoder, noise=50, shot_time=1, max_scale=9)
    physical = Mode(decoder.physical, noise=200, shot_time=0.01, max_scale=9)
    result = adaptive(DualExecutor(logical=logical, physical=physical))
    assert result.points[0]._context.faults == pytest.approx(4 * ERRORS, rel=0.05)
    assert MixedFactory.combine(result.points).error == pytest.approx(result.error)


def test_a_calibrated_confidence_that_contradicts_the_folds_is_warned_of():
    with pytest.warns(ExtrapolationWarning, match="calibrated"):
        result = adaptive(Decoder(0, True, shuffled).device(), 3e5)
    assert abs(result.value - IDEAL) < 4 * result.error


@pytest.mark.parametrize("rated", [lambda errors: np.exp(-errors), lambda errors: 1 / errors])
def test_a_confidence_that_is_the_wrong_way_round_is_warned_of(rated):
    with pytest.warns(ExtrapolationWarning, match="chances of being right"):
        result = adaptive(Decoder(0, False, rated).device())
    low, high = result.interval(0.99)
    assert low < IDEAL < high


def test_the_printout_says_that_the_confidence_was_used():
    result = adaptive(Decoder().device())
    assert "The decoder's confidence gives" in str(result)
    assert not any("expected_errors" in warning for warning in result.warnings)


def test_other_factories_read_plain_bits():
    def values(wrap):
        mode = Mode(wrap(Decoder()), noise=ERRORS, shot_time=1, independent_shots=True)
        ours = MixedRichardsonFactory([], [1, 3], shots=2000).run(toy.CIRCUIT, mode, Z).reduce()
        mitiqs = zne.LinearFactory([1, 3], shot_list=[2000, 2000])
        return ours, zne.execute_with_zne(toy.CIRCUIT, mode, Z, factory=mitiqs)

    assert values(lambda executor: executor) == pytest.approx(values(as_plain_bits))


def test_observables_share_the_weights():
    result = MixedFactory(budget=2e4).sweep(toy.CIRCUIT, Decoder().device(), [Z, 1 - 2 * Z])
    first, second = (np.array(result[0, j].points[0]._weighted) for j in (0, 1))
    assert second == pytest.approx(first * [1, -2, 2] + [0, 1, 0])


def test_a_checkpoint_keeps_the_confidence_in_less_than_a_byte_a_shot(tmp_path):
    path, executor = tmp_path / "run.jsonl", Decoder(rated=lambda e: e * (1 + shuffled(e) / 9))
    result = adaptive(executor.device(), 2e5, checkpoint=path)
    shots = sum(executor.calls)
    assert path.stat().st_size < shots
    assert (adaptive(executor.device(), 2e5, checkpoint=path), sum(executor.calls)) == (
        result,
        shots,
    )


def test_the_points_of_a_saved_result_give_that_result_again(tmp_path):
    result = adaptive(Decoder().device())
    result.save(tmp_path / "result.json")
    again = MixedFactory.combine(MixedResult.load(tmp_path / "result.json").points)
    assert (again.value, *again.interval()) == pytest.approx((result.value, *result.interval()))


def test_it_goes_through_a_pool_and_by_hand():
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        assert adaptive(Decoder().device(), pool=pool).points[0]._weighted
    device = Decoder().device()
    run = MixedFactory(budget=1e4).by_hand(toy.CIRCUIT, device, Z)
    while jobs := run.jobs():
        for job in jobs:
            run.record(job.id, device.modes[job.mode].executor(job.circuit, job.shots))
    assert run.result().points[0]._weighted


def test_calibrate_and_compare_take_it():
    device = calibrate(toy.CIRCUIT, Decoder().device(), Z, budget=2e4, ideal=IDEAL)
    assert device.logical.noise / device.physical.noise == pytest.approx(2 / 7, rel=0.15)
    options = {"budget": 1e4, "repeats": 2, "contenders": ["MixedFactory"], "announce": str}
    [row] = compare(toy.CIRCUIT, Decoder().device(), Z, **options).rows
    assert row.value == pytest.approx(IDEAL, abs=0.08)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda errors: errors[1:], "one number for each shot"),
        (lambda errors: -errors, r"expected_errors\[0\]` is -"),
        (lambda errors: np.r_[errors[1:], np.nan], "is nan"),
        (lambda errors: [None] * len(errors), "is nan"),
        (lambda errors: None, "one number for each shot"),
        (lambda errors: "high", "must be numbers"),
    ],
)
def test_an_unusable_confidence_is_an_error_that_keeps_the_bits(spoil, cause, tmp_path):
    executor = Decoder(rated=spoil)
    factory = MixedRichardsonFactory([], [1, 3], shots=500, checkpoint=tmp_path / "run.jsonl")
    with pytest.raises(ValueError, match=f"physical executor at scale 1.*kept.*{cause}"):
        factory.run(toy.CIRCUIT, executor.mode(), Z)
    assert [point.shots for point in factory.points] == executor.calls == [500]
    executor.rated = None
    assert [point.shots for point in factory.resume().points] == executor.calls == [500, 500]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 1], [0], [0, 0]), "bits.:, None."),
        (([[0, 1]], [0], [0]), "a column for each"),
        (([[-1]], [0], [0]), "0 and 1 alone"),
        (([[0, 1]], [0, 0], [0]), "each qubit once"),
    ],
)
def test_bad_bits_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        DecodedShots(*arguments)


def test_columns_follow_the_qubits_and_a_twirl_is_undone():
    a, b = cirq.LineQubit.range(2)

    def run(circuit, shots):
        bits = next(iter(cirq.Simulator().run(circuit, repetitions=shots).measurements.values()))
        return DecodedShots(bits[:, ::-1], [1, 0], np.arange(shots) / shots)

    mode = Mode(run, noise=1, shot_time=1, twirl=True)
    circuit = cirq.Circuit(cirq.X(a), cirq.CZ(a, b))
    assert mode.evaluate(circuit, cirq.Z(a) + 0.25 * cirq.Z(b), shots=64) == [-0.75]


def test_a_plot_shows_the_weighted_points_on_the_modes_curve():
    ax = plots.result(adaptive(Decoder().device()), zoom=False)
    [bars] = [each for each in ax.containers if each.get_label() == "logical, weighted"]
    noise, values = bars.lines[0].get_data()
    plt.close("all")
    assert min(noise) < ERRORS / 4
    assert list(values) == pytest.approx(on_the_curve(np.array(noise, float)), abs=0.1)
