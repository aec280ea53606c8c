"""What commit 4afe6cc stored opens whole. `facts.json` holds what that commit itself reported."""

import json
import pickle
import shutil

import cirq
import numpy as np
import pytest
from storage.samples import second_release as released
from storage.samples.released_runs import IN_CIRQ, assert_holds, members
from storage.samples.second_release import FOLDER

import mitiq_mixed as mm

FACTS = json.loads((FOLDER / "facts.json").read_text())

pytestmark = pytest.mark.filterwarnings("error:.*(checkpoint|jsonl)")


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def points_in(facts):
    cells = facts.get("cells", [[facts]])
    return [cell["points"] for row in cells for cell in row]


@pytest.mark.parametrize("name", released.RUNS)
def test_a_finished_run_has_its_points_without_a_job(name, tmp_path):
    factory = released.RUNS[name](shutil.copy(FOLDER / f"{name}.jsonl", tmp_path))
    assert factory.total_runtime == 0
    assert_holds(points_in(released.facts_of(factory.result)), points_in(FACTS[name]))


def test_a_finished_calibration_takes_no_job(tmp_path):
    path = shutil.copy(FOLDER / "calibrated.jsonl", tmp_path)
    device = released.calibrated(path)
    noise = [mode.noise(IN_CIRQ) for mode in device.modes.values()]
    assert noise == pytest.approx(FACTS["calibrated"], rel=0.05)
    assert (tmp_path / "calibrated.jsonl").read_bytes() == (
        FOLDER / "calibrated.jsonl"
    ).read_bytes()


@pytest.mark.parametrize(
    ("name", "kind"), [("adaptive", mm.MixedResult), ("sweep", mm.SweepResult)]
)
def test_a_saved_or_pickled_result_opens_whole(name, kind, tmp_path):
    for result in (kind.load(FOLDER / f"{name}.json"), unpickled(name)):
        assert_holds(released.facts_of(result), FACTS[name])
        assert "physical" in str(result)
        result.save(tmp_path / "again.json")
        assert kind.load(tmp_path / "again.json") == result


def test_the_points_of_a_pickled_result_can_be_fitted_again():
    result = unpickled("adaptive")
    again = mm.MixedFactory.combine(result.points)
    assert again.value == pytest.approx(result.value, abs=result.error)


@pytest.mark.parametrize("name", ["plan", "comparison"])
def test_a_pickled_table_opens_whole(name):
    assert_holds(members(unpickled(name)), FACTS[name])
    assert "physical" in str(unpickled(name))


def test_pickled_inputs_open():
    inputs = [mm.Counts({"01": 3}, [0, 1]), mm.Estimate(0.5, 0.1), mm.Diagonal(abs, [0])]
    assert list(map(repr, unpickled("inputs"))) == list(map(repr, inputs))


@pytest.mark.parametrize("name", released.DEVICES)
def test_a_pickled_device_runs(name):
    circuit, observable = released.DEVICES[name]
    device = unpickled(name)
    logical = [1] * ("logical" in device.modes)
    factory = mm.MixedPolyFactory(logical, [1, 3], order=1, shots=4000)
    value = factory.run(circuit, device, observable).reduce()
    state = cirq.final_state_vector(IN_CIRQ)
    assert value == pytest.approx(np.abs(state) ** 2 @ [1, -1, 1, -1], abs=0.08)
