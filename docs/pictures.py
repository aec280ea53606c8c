"""Redraw the pictures that the guides' own code saves. `make pictures` runs this, and the rest."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"(<!-- not run.*?-->\s*)?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)

matplotlib.use("Agg")
matplotlib.rcParams["savefig.dpi"] = 130

for name in ("tutorial", "one-device", "logical-mode"):
    blocks = BLOCK.findall((DOCS / f"{name}.md").read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(source for not_run, source in blocks if not not_run), {})
        shutil.copy(f"{name}.png", DOCS / "images")
