"""Every example runs as a script, the slow ones at a small size."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = {
    "quickstart.py": [],
    "offline.py": [],
    "compare_factories.py": ["--repeats", "2"],
    "paper.py": ["--quick", "--out", "figures"],
    "qiskit_backend.py": ["--quick"],
    "surface_code.py": ["--quick"],
    **{
        f"benchmarks/{name}.py": ["--quick"]
        for name in ("accuracy", "calibration", "long_runs", "overhead", "planning")
    },
}


def run(script, folder):
    command = [sys.executable, EXAMPLES / script, *SCRIPTS[script]]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_script_is_left_out():
    sources = {path.relative_to(EXAMPLES).as_posix(): path for path in EXAMPLES.rglob("*.py")}
    assert set(SCRIPTS) == {name for name in sources if b"__main__" in sources[name].read_bytes()}


@pytest.mark.parametrize("script", sorted(set(SCRIPTS) - {"quickstart.py", "paper.py"}))
def test_a_script_prints_its_figures(script, tmp_path):
    assert re.search(r"\d\.\d", run(script, tmp_path))


def test_the_quickstart_holds_the_ideal_value(tmp_path):
    printed = run("quickstart.py", tmp_path)
    low, high = map(float, re.search(r"interval \[(.*), (.*)\]", printed).groups())
    assert low < -0.460625 < high < low + 0.03


def test_the_paper_comes_out_as_pictures_and_tables(tmp_path):
    run("paper.py", tmp_path)
    pictures = list((tmp_path / "figures").glob("*.png"))
    assert len(pictures) >= 7
    assert all(picture.read_bytes().startswith(b"\x89PNG") for picture in pictures)
    assert "MixedFactory" in (tmp_path / "figures" / "tables.md").read_text(encoding="utf-8")
