"""The samples of today's formats, which hold readout probes and a decoder's confidence."""

import json
import shutil

import pytest
from storage.samples.version3 import FOLDER, sweep

from mitiq_mixed import MixedResult, SweepResult

STORED = json.loads((FOLDER / "result-v3.json").read_text())


def test_the_checkpoint_gives_its_points_without_a_job(tmp_path):
    factory = sweep(shutil.copy(FOLDER / "checkpoint-v3.jsonl", tmp_path))
    assert factory.total_runtime == 0
    points = factory.result[0, 0].points
    assert [p.value for p in points] == pytest.approx([p["value"] for p in STORED["points"]])
    assert points[0]._weighted


def test_the_result_and_the_sweep_open_whole(tmp_path):
    result = MixedResult.load(FOLDER / "result-v3.json")
    assert SweepResult.load(FOLDER / "sweep-v2.json")[0, 0] == result
    result.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == STORED


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"places": [0', '"places": [99', "do not fit together"),
        ('"readout_corrected"', '"corrected"', "`facts`"),
        ('"parts": [', '"parts": [0,', "four numbers"),
    ],
)
def test_damage_to_the_new_keys_is_named(old, new, cause, tmp_path):
    (path := tmp_path / "bad.json").write_text(json.dumps(STORED).replace(old, new))
    with pytest.raises(ValueError, match=f"damaged.*{cause}"):
        MixedResult.load(path)
