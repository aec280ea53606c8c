"""Every example runs as a script, the slow ones at a small size."""

import csv
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = {
    "quickstart.py": [],
    "offline.py": [],
    "iceberg.py": ["--quick"],
    "compare_factories.py": ["--quick"],
    "paper.py": ["--quick", "--out", "figures"],
    "qiskit_backend.py": ["--quick"],
    "surface_code.py": ["--quick"],
    "sweep.py": ["--quick"],
    "vqe.py": ["--quick"],
    **{
        f"benchmarks/{name}.py": ["--quick"]
        for name in (
            "accuracy",
            "calibration",
            "cases",
            "fit_prior",
            "iceberg",
            "long_runs",
            "one_device",
            "overhead",
            "planning",
            "sweeps",
            "twirling",
        )
    },
}


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a script in this process, since importing Mitiq takes seconds."""

    def run(script):
        command = [str(EXAMPLES / script), *SCRIPTS[script]]
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", command)
        monkeypatch.syspath_prepend((EXAMPLES / script).parent)
        runpy.run_path(command[0], run_name="__main__")
        return capfd.readouterr().out

    return run


def test_the_priors_fit_leaves_each_recorded_set_out(run, tmp_path, monkeypatch):
    columns = "set curve mode scale noise value std_error truth asymptote noise_uncertainty"
    rows = [
        [name, truth, "physical", scale, scale, truth * np.exp(-rate * scale), 0.002, truth, 0, 0]
        for name, rate in (("slow", 0.2), ("fast", 0.5))
        for truth in (0.6, -0.9)
        for scale in (1, 2, 3)
    ]
    with (tmp_path / "table.csv").open("w", newline="") as file:
        csv.writer(file).writerows([columns.split(), *rows])
    monkeypatch.setitem(SCRIPTS, "benchmarks/fit_prior.py", ["--quick", "--recorded", "table.csv"])
    found = re.findall(r"^\| (\w+) +\| +2 \|.*\| +(\S+) \|$", run("benchmarks/fit_prior.py"), re.M)
    assert found == [("slow", "1.00"), ("fast", "1.00")]


def test_no_script_is_left_out():
    sources = {path.relative_to(EXAMPLES).as_posix(): path for path in EXAMPLES.rglob("*.py")}
    assert set(SCRIPTS) == {name for name in sources if b"__main__" in sources[name].read_bytes()}


@pytest.mark.parametrize("script", sorted(set(SCRIPTS) - {"quickstart.py", "paper.py"}))
def test_a_script_prints_its_figures(script, run):
    assert re.search(r"\d\.\d", run(script))


def test_the_quickstart_holds_the_ideal_value(run):
    printed = run("quickstart.py")
    low, high = map(float, re.search(r"interval \[(.*), (.*)\]", printed).groups())
    assert low < -0.460625 < high < low + 0.03


def test_the_paper_comes_out_as_pictures_and_tables(run, tmp_path):
    run("paper.py")
    pictures = list((tmp_path / "figures").glob("*.png"))
    assert len(pictures) >= 7
    assert all(picture.read_bytes().startswith(b"\x89PNG") for picture in pictures)
    assert "MixedFactory" in (tmp_path / "figures" / "tables.md").read_text(encoding="utf-8")
