"""Every example runs as a script, the slow ones at a small size."""

import re
import runpy
import sys
from pathlib import Path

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
