"""Sphinx's settings for the site that `make docs` builds. It needs no network."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]

project = "mitiq_mixed"
release = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3  # so that a link to a heading is the same as in plain Markdown

default_role = "literal"  # docstrings mark code with single backticks
add_module_names = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def escape(app, kind, name, thing, options, lines):
    """Keep reStructuredText from reading |β| as a substitution, or failing at `Mode`s."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            line = re.sub(r"\|(\S+?)\|", r"\\|\1\\|", line)
            lines[number] = re.sub(r"(?<=\w`)(?=s\b)", r"\\ ", line)


def setup(app):
    """Register the escaping."""
    app.connect("autodoc-process-docstring", escape)
