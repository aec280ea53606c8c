"""What release 0.1 stored opens whole. `facts.json` holds what that release itself reported."""

import json
import pickle
import shutil
import sys
from collections import Counter

import pytest
import toy
from storage.samples import released_runs as released
from storage.samples.released_runs import FOLDER, PROGRAMS, Log, assert_holds

from mitiq_mixed import MixedResult, MixedRichardsonFactory

FACTS = json.loads((FOLDER / "facts.json").read_text())
STOPPED = [name for name, program in PROGRAMS.items() if program.stopped_at]

pytestmark = pytest.mark.filterwarnings("error:.*(checkpoint|jsonl)")


@pytest.fixture
def path(name, tmp_path):
    if name.startswith("own-function") and sys.version_info[:2] != (3, 11):
        pytest.skip("Version 1 knows a user's function by its bytecode, which was Python 3.11's.")
    yield shutil.copy(FOLDER / f"{name}.jsonl", copy := tmp_path / "run.jsonl")
    assert copy.read_bytes().startswith((FOLDER / f"{name}.jsonl").read_bytes())


def shots_by_mode(calls):
    return sum((Counter({mode: shots}) for mode, shots in calls), Counter())


def assert_every_shot_counts_once(points, calls):
    assert shots_by_mode((point.mode, point.shots) for point in points) == shots_by_mode(calls)


@pytest.mark.parametrize("name", sorted({*PROGRAMS} - {*STOPPED, "adaptive"}))
def test_a_finished_run_gives_its_result_without_a_job(name, path):
    factory = PROGRAMS[name].run(path, log := Log(), seed=2)
    assert log.calls == []
    assert factory.reduce() == pytest.approx(FACTS[name]["value"], rel=1e-6)
    points = released.members(factory.result)["points"]
    assert points == [pytest.approx(point) for point in FACTS[name]["points"]]


@pytest.mark.parametrize("name", sorted({*STOPPED} - {"adaptive-stopped"}))
def test_a_stopped_run_does_only_the_jobs_that_are_left(name, path):
    undisturbed = PROGRAMS[name].run(None, whole := Log(), seed=3)
    resumed = PROGRAMS[name].run(path, log := Log(), seed=2)
    calls = FACTS[name]["calls"] + log.calls
    assert shots_by_mode(calls) == shots_by_mode(whole.calls)
    assert_every_shot_counts_once(resumed.points, calls)
    for point, other in zip(resumed.points, undisturbed.points, strict=True):
        assert point.value == pytest.approx(other.value, abs=7 * other.std_error + 1e-9)
    if name == "matrices-stopped":
        assert len(log.calls) == 1

    again = PROGRAMS[name].run(path, log := Log(), seed=4)
    assert (again.points, log.calls) == (resumed.points, [])


@pytest.mark.parametrize(
    ("name", "budget"), [("adaptive", 2000), ("adaptive", 4000), ("adaptive-stopped", 2000)]
)
def test_an_adaptive_run_keeps_its_shots_and_its_budget(name, path, budget):
    points = PROGRAMS[name].run(path, log := Log(), seed=2, budget=budget).points
    assert_every_shot_counts_once(points, FACTS[name]["calls"] + log.calls)
    assert 0.9 * budget < sum(point.runtime for point in points) <= budget * (1 + 1e-12)


@pytest.mark.parametrize("name", ["cirq"])
def test_new_shots_join_the_stored_ones_of_their_own_group(name, path):
    points = PROGRAMS[name].run(path, log := Log(), seed=2, shots=600).points
    assert shots_by_mode(log.calls) == {"logical": 300, "physical": 600}
    for point, stored in zip(points, FACTS[name]["points"], strict=True):
        assert point.shots == 600
        assert point.value == pytest.approx(stored["value"], abs=4 * stored["std_error"])
        assert point.std_error == pytest.approx(stored["std_error"] / 2**0.5, rel=0.3)


@pytest.mark.parametrize("name", released.CALIBRATIONS)
def test_a_calibration_is_not_paid_for_again(name, path):
    device = released.calibrated(name, path, log := Log(), seed=2)
    assert shots_by_mode(log.calls).total() < 0.01 * shots_by_mode(FACTS[name]["calls"]).total()
    for mode, noise in zip((device.logical, device.physical), FACTS[name]["noise"], strict=True):
        assert mode.noise == pytest.approx(noise, rel=mode.noise_uncertainty)


@pytest.mark.parametrize("name", ["by-hand"])
def test_jobs_that_were_handed_out_come_back_under_their_ids(name, path, tmp_path):
    device = released.counts_device(Log(), seed=2)
    listed = released.by_hand(shutil.copy(path, tmp_path / "copy.jsonl"), device).jobs()
    assert [released.described(job) for job in listed] == FACTS[name]["out"]

    outcomes = {job.id: getattr(device, job.mode)(job.circuit, shots=job.shots) for job in listed}
    for job_id, outcome in outcomes.items():
        assert released.by_hand(path, device).record(job_id, outcome)
    run = released.by_hand(path, device)
    assert not run.record(FACTS[name]["done"][0][0], outcome)
    assert run.jobs() == []
    for point, other in zip(run.result().points, FACTS["cirq"]["points"], strict=True):
        assert point.shots == 300
        assert point.value == pytest.approx(other["value"], abs=7 * other["std_error"])


@pytest.mark.parametrize("file", ["adaptive.json", "unsized.json"])
def test_a_saved_result_opens_whole(file, tmp_path):
    result = MixedResult.load(FOLDER / file)
    assert_holds(released.members(result), FACTS[file])
    result.save(tmp_path / file)
    assert MixedResult.load(tmp_path / file) == result


def unpickled(kind):
    return pickle.loads((FOLDER / f"{kind}.pickle").read_bytes())


@pytest.mark.parametrize("kind", ["result", "point", "plan", "comparison"])
def test_a_pickled_value_opens_whole(kind):
    value = unpickled(kind)
    assert_holds(released.members(value), FACTS[f"{kind}.pickle"])
    assert "physical" in str(value)
    assert pickle.loads(pickle.dumps(value)) == value


def test_a_pickled_result_can_be_saved_and_fitted_again(tmp_path):
    result = unpickled("result")
    result.save(tmp_path / "result.json")
    assert MixedResult.load(tmp_path / "result.json") == MixedResult.load(FOLDER / "adaptive.json")
    points = result.points[:3]
    expected = toy.lagrange_at_zero([p.noise for p in points], [p.value for p in points])
    assert MixedRichardsonFactory.combine(points).value == pytest.approx(expected)


def test_a_pickled_calibration_runs():
    device = unpickled("device")
    modes = device.logical, device.physical
    assert_holds(
        [[mode.noise(toy.CIRCUIT), mode.noise_uncertainty] for mode in modes],
        FACTS["device.pickle"],
    )
    factory = MixedRichardsonFactory([1], [1, 3], shots=100).run(toy.CIRCUIT, device)
    assert factory.reduce() == pytest.approx(toy.PAPER_VALUE, abs=0.01)
