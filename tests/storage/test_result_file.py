import dataclasses
import json
import math
import pickle
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest
import toy
from mitiq import zne

from mitiq_mixed import MixedFactory, MixedResult, MixedRichardsonFactory, Point
from mitiq_mixed._point import PointContext

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture(scope="module")
def result():
    factory = MixedFactory(budget=1e4)
    zne.execute_with_zne(toy.CIRCUIT, toy.sampled_device(0)[0], factory=factory)
    return factory.result


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def test_a_result_is_a_frozen_value(result):
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_intervals_are_gaussian_where_shot_noise_is_all_the_error():
    points = [Point("logical", 1, 1e-6, 0.9, 0.01, 10**4), Point("physical", 1, 1, 0.5, 0.01, 100)]
    result = MixedRichardsonFactory.combine(points)
    for confidence, score in [(0.682689492, 1), (0.95, 1.959964)]:
        expected = (0.9 - score * 0.01, 0.9 + score * 0.01)
        assert result.interval(confidence) == pytest.approx(expected, abs=5e-4)
    assert result.interval(1 - 1e-9)[1] > 0.9 + 6 * 0.01
    with pytest.raises(ValueError, match=r"pass 0\.95"):
        result.interval(95)


def test_a_result_shows_its_points(result):
    shots = f"{result.points[0].shots:,}"
    assert shots in str(result)
    assert shots in result._repr_html_()
    assert pd.DataFrame(result.points)["runtime"].sum() == pytest.approx(result.runtime)


@pytest.mark.parametrize(
    "rewrite",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: json.dumps(json.loads(text), sort_keys=True, ensure_ascii=False).encode(),
    ],
)
def test_saving_loses_nothing(result, path, rewrite):
    result.save(path)
    path.write_bytes(rewrite(path.read_text()))
    assert MixedResult.load(path) == result
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_unknown_shot_noise_is_saved_as_null(path):
    result = MixedRichardsonFactory.combine([Point("physical", s, s, 1 - s / 10) for s in (1, 3)])
    result.save(str(path))
    assert json.loads(path.read_text())["std_error"] is None
    assert MixedResult.load(str(path)) == result


def test_a_failed_save_leaves_the_old_file(result, path):
    result.save(path)
    with pytest.raises(ValueError, match="JSON"):
        dataclasses.replace(result, value=float("nan")).save(path)
    assert MixedResult.load(path) == result


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("lost", [0, 30])
def test_a_checkpoint_is_neither_overwritten_nor_loaded(result, path, version, encoding, lost):
    content = (SAMPLES / f"checkpoint-v{version}.jsonl").read_text()[lost:].encode(encoding)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is a checkpoint"):
        result.save(path)
    with pytest.raises(ValueError, match="Pass it as `checkpoint=`"):
        MixedResult.load(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: "", "damaged"),
        (lambda text: text[:-40], "damaged"),
        (lambda text: "[1, 2]", "not a mitiq_mixed result"),
        (lambda text: "[" * 10**5, "nesting"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "Upgrade"),
        (lambda text: text.replace('"error"', '"fault"'), "lacks the key 'error'"),
        (lambda text: text.replace('"error"', '"value"'), "twice"),
        (lambda text: text.replace('"scale": 1.0', '"scale": NaN'), "NaN"),
        (lambda text: text.replace('"scale": 1.0', '"scale": "1"'), "`scale`"),
        (lambda text: text.replace("[-4.0,", '["-4.0",'), "rows of 2 numbers"),
        (lambda text: text.replace("[-4.0,", "[-1e999,"), "finite"),
        (lambda text: text.replace("[-4.0,", "[4.0,"), "out of order"),
        (lambda text: (SAMPLES / "sweep-v1.json").read_text(), "`SweepResult.load`"),
    ],
)
def test_a_bad_file_is_named(result, path, spoil, cause):
    result.save(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(ValueError, match=f"{path}.*{cause}"):
        MixedResult.load(path)


@pytest.mark.parametrize(("size", "limit"), [(2**30, "10,000,000"), (2**23, "1,048,576")])
def test_a_huge_file_is_refused_unread(path, size, limit):
    with path.open("wb") as file:
        file.truncate(size)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"limit of .*{limit}"):
            MixedResult.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_named_modes_and_all_that_a_point_knows_are_saved(result, path):
    context = PointContext(
        unit=0.5,
        physical="bare",
        mismatch=0.2,
        faults=0.3,
        constant=2.0,
        bounds=(0.0, math.inf),
        gain_error=0.01,
        offset_error=0.02,
        spread=0.9,
        dof=15.0,
    )
    unknown = dataclasses.replace(context, mismatch=None, constant=None, bounds=None, dof=None)
    points = (
        Point("d5", 1, 0.01, 0.9)._with_context(context),
        Point("d3", 1, 0.1, 0.8)._with_context(unknown),
        Point("bare", 1, 0.5, 0.5),
    )
    dataclasses.replace(result, points=points).save(path)
    for found in (MixedResult.load(path).points, pickle.loads(pickle.dumps(points))):
        assert found == points
        assert [point._context for point in found] == [context, unknown, None]
    stored = json.loads(path.read_text())["points"][0]["context"]
    assert stored.keys() == {field.name for field in dataclasses.fields(PointContext)}


def test_saved_points_give_the_same_fit(result, path):
    result.save(path)
    assert MixedFactory.combine(MixedResult.load(path).points) == MixedFactory.combine(
        result.points
    )


def test_a_rate_factor_below_one_in_version_2_is_the_count_of_faults(path):
    text = (SAMPLES / "result-v2.json").read_text()
    path.write_text(text.replace('"rate_factor": 1.0', '"rate_factor": 0.3'))
    assert {point._context.faults for point in MixedResult.load(path).points} == {0.3}


@pytest.mark.parametrize("version", [1, 2])
def test_a_result_of_each_version_opens_whole(path, version):
    sample = SAMPLES / f"result-v{version}.json"
    result = MixedResult.load(sample)
    assert result.value == pytest.approx(toy.PAPER_VALUE)
    assert result.interval()[0] < 1 < result.interval()[1]
    result.save(path)
    stored, saved = json.loads(sample.read_text()), json.loads(path.read_text())
    for before, after in zip(stored.pop("points"), saved["points"], strict=True):
        if context := before.pop("context", None):
            assert (context.pop("rate_factor"), after["context"]["faults"]) == (1, None)
            assert context.items() <= after["context"].items()
        assert before.items() <= after.items()
    assert (stored | {"version": 3}).items() <= saved.items()
