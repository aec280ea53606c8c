import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mitiq.zne.inference import ExtrapolationError

from mitiq_mixed import MixedResult, Point, SweepResult
from mitiq_mixed._point import PointContext
from mitiq_mixed._result import NoFit

SAMPLES = Path(__file__).with_name("samples")
NAN = np.nan


def gaussian(value, error=0.02, **changes):
    members = {
        "value": value,
        "std_error": error / 2,
        "error": error,
        "runtime": 3.0,
        "points": (
            Point("logical", 1, 0.1, 0.9 * value, 0.01, 100, 1),
            Point("physical", 1, 1, 0.5 * value, 0.001, 10_000, 1),
            Point("physical", 3, 3, 0.125 * value, 0.002, 2500, 1),
        ),
        "method": "MixedFactory(budget=10.0)",
        "warnings": (),
        "notes": (),
        "_quantiles": ((-1.0, value - error), (1.0, value + error)),
        "_curve": ((0.0, value, error), (3.0, 0.125 * value, 0.002)),
    }
    return MixedResult(**members | changes)


def sweep():
    """The result in `samples/sweep-v1.json`."""
    unfitted = NoFit("The data is flat.", (Point("physical", 1, 1, 0.25, 0.001, 10_000, 1),))
    return SweepResult(
        [
            [gaussian(1.0), gaussian(-0.5, 0.04, std_error=None, warnings=("It drifts.",))],
            [gaussian(0.75), unfitted],
            ["No shot was kept.", gaussian(0.0)],
        ],
        runtime=9.5,
        method="MixedFactory(budget=10.0)",
        params={"θ": np.array([0, 0.5, 1]), "a": [1, 2, 3]},
        warnings=["1 value drifts."],
        notes=["The pilot was <shared>."],
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.json"


def test_arrays_have_a_row_for_each_circuit():
    result = sweep()
    assert (result.shape, result.runtime, result.params["θ"]) == ((3, 2), 9.5, (0, 0.5, 1))
    np.testing.assert_array_equal(result.values, [[1, -0.5], [0.75, NAN], [NAN, 0]])
    np.testing.assert_array_equal(result.errors, [[0.02, 0.04], [0.02, NAN], [NAN, 0.02]])
    np.testing.assert_array_equal(result.std_errors, [[0.01, NAN], [0.01, NAN], [NAN, 0.01]])
    for low_and_high, score in [(result.interval(), 1.959964), (result.interval(0.6826895), 1)]:
        expected = [result.values + sign * score * result.errors for sign in (-1, 1)]
        np.testing.assert_allclose(low_and_high, expected, atol=1e-7)
    with pytest.raises(ValueError, match=r"pass 0\.95"):
        result.interval(95)


def test_indexing_gives_a_result_or_the_reason_for_none():
    result = sweep()
    assert (result[1, 0], result[np.int64(-1), -1]) == (gaussian(0.75), gaussian(0.0))
    with pytest.raises(ExtrapolationError, match=r"\[1, 1\] has no fit. The data is flat") as info:
        result[1, 1]
    assert [point.value for point in info.value.points] == [0.25]
    with pytest.raises(IndexError, match=r"shape \(3, 2\)"):
        result[0, 2]
    for place in (0, (slice(None), 0), (0, 0.0), (0, 0, 0)):
        with pytest.raises(TypeError, match=r"result\[3, 0\]"):
            result[place]


def test_it_is_a_frozen_value():
    result = sweep()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.values = 0
    for same in (result, pickle.loads(pickle.dumps(result))):
        with pytest.raises(ValueError, match="read-only"):
            same.values[0, 0] = 0
        assert same == sweep()
    one, other = (SweepResult([[gaussian(value)]], runtime=1, method="") for value in (1.0, 0.5))
    assert one != other


def test_pandas_gets_a_row_for_each_value():
    frame = pd.DataFrame(sweep())
    assert frame.equals(pd.DataFrame(sweep().rows))
    assert [*frame.columns[:5]] == ["circuit", "observable", "θ", "a", "value"]
    table = frame.pivot(index="θ", columns="observable", values="value")
    np.testing.assert_array_equal(table, sweep().values)
    np.testing.assert_array_equal(frame["low"], sweep().interval()[0].ravel())
    np.testing.assert_array_equal(frame["physical"], [0.5, -0.25, 0.375, 0.25, NAN, 0])
    np.testing.assert_allclose(frame["logical"], [0.9, -0.45, 0.675, NAN, NAN, 0])
    assert [*frame["failure"].dropna()] == ["The data is flat.", "No shot was kept."]


def test_raw_values_are_those_of_the_unfolded_circuit_in_named_modes():
    unknown = dict.fromkeys(field.name for field in dataclasses.fields(PointContext))
    context = PointContext(**unknown | {"physical": "bare"})
    points = [("d5", 1, 0.01, 0.99), ("d3", 1, 0.1, 0.9), ("d7", 3, 0.001, 1), ("bare", 1, 1, 0.5)]
    value = gaussian(1.0, points=tuple(Point(*point)._with_context(context) for point in points))
    (row,) = SweepResult([[value]], runtime=1, method="", params={"value": [7]}).rows
    assert (row["physical"], row["logical"], row["value"], row["params.value"]) == (0.5, 0.99, 1, 7)


def test_it_prints_as_a_table():
    lines = [line.split() for line in str(sweep()).splitlines()]
    assert "0 0 1 0 1.000 0.020 [0.961, 1.039] 0.5000 0.900" in map(" ".join, lines)
    assert "1 0.5 2 1 no fit - - 0.2500 -" in map(" ".join, lines)
    assert "2 values with no fit" in str(sweep())
    assert "Warning: 1 value drifts." in str(sweep())
    assert "&lt;shared&gt;" in sweep()._repr_html_()


def test_a_large_table_is_shortened():
    params = {f"x{k}": range(20) for k in range(50)}
    result = SweepResult([[gaussian(1.0)] * 127] * 20, runtime=1, method="", params=params)
    lines = str(result).splitlines()
    assert (len(lines) < 30, max(map(len, lines)) < 140, len(repr(result)) < 80) == (True,) * 3
    assert "2,540 values" in lines[-1]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_saving_loses_nothing(path, encoding):
    sweep().save(path)
    if encoding != "ascii":
        fields = json.loads(path.read_text(), parse_int=float)
        path.write_text(json.dumps(fields, sort_keys=True, ensure_ascii=False), encoding)
    assert SweepResult.load(path) == sweep()
    assert [*SweepResult.load(path).params] == ["θ", "a"]


def test_a_sweep_of_version_1_opens_whole():
    assert SweepResult.load(SAMPLES / "sweep-v1.json") == sweep()


def test_other_files_of_ours_are_named_and_a_checkpoint_is_kept(path):
    with pytest.raises(ValueError, match=r"Open it with `MixedResult\.load`"):
        SweepResult.load(SAMPLES / "result-v2.json")
    shutil.copy(SAMPLES / "checkpoint-v2.jsonl", path)
    with pytest.raises(ValueError, match="is a checkpoint"):
        sweep().save(path)
    with pytest.raises(ValueError, match="Pass it as `checkpoint=`"):
        SweepResult.load(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 3', "Upgrade"),
        ('"circuits": 3', '"circuits": 2', "6 results, not 2 × 2"),
        ('"value": 0.75', '"value": "0.75"', r"at \[1, 0\], `value`"),
        ('"failure"', '"fault"', r"at \[1, 1\] lacks the key"),
        ("[1.0, 2.0, 3.0]", "[1.0, 2.0]", "2 values for 3 circuits"),
        ("\n ]\n}", "", "damaged"),
    ],
)
def test_a_bad_file_is_named(path, old, new, cause):
    path.write_text((SAMPLES / "sweep-v1.json").read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"{path}.*{cause}"):
        SweepResult.load(path)
