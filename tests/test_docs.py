"""Every Python block of the README and the manual runs, and every link leads somewhere."""

import dataclasses
import inspect
import re
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mitiq_mixed
from mitiq_mixed import backends, codes, plots, theory

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run.*?-->\s*)?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
REFERENCE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")

# The true value of the last run of a guide, as the guide quotes it.
RESULTS = {
    "README.md": 0.540,
    "one-device.md": 0.787,
    "logical-mode.md": 0.914,
    "iceberg.md": 0.921,
    "tutorial.md": 0.540,
}


def run(page, text):
    namespace = {"__name__": "manual"}
    for not_run, source in BLOCK.findall(text):
        code = compile(source, str(page), "exec")
        if not not_run:
            exec(code, namespace)
    plt.close("all")
    return namespace


def leads_somewhere(page, link):
    name, _, heading = link.partition("#")
    target = page.parent / name if name else page
    if not (heading and target.exists()):
        return target.exists()
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", target.read_text("utf-8")), re.MULTILINE)
    return heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    namespace = run(page, text)
    if truth := RESULTS.get(page.name):
        result = namespace["factory"].result
        assert f"{truth:.3f}" in text
        assert abs(result.value - truth) < 4 * result.error < 0.15
    links = re.findall(r"\]\((?!https?:)([^)]+)", BLOCK.sub("", text))
    assert [link for link in links if not leads_somewhere(page, link)] == []


def test_the_readmes_script_ran_in_mitiq_before_its_lines_changed():
    text = PAGES[0].read_text(encoding="utf-8")
    changed_line = r"= .*# was: (.*)(?:(?:\n {4}.*)+\n\))?"
    before, changed = re.subn(changed_line, r"= \1", text.replace("print(factory.result)", ""))
    assert changed == 2
    assert run(PAGES[0], before)["value"] == pytest.approx(0.54, abs=0.3)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == ["index.md"]


def public_objects():
    for module in (mitiq_mixed, backends, codes, plots, theory):
        things = (getattr(module, name) for name in module.__all__)
        yield from (thing for thing in things if not inspect.ismodule(thing))
    yield backends.MixedEstimator


def test_the_reference_has_every_public_name():
    prose = re.sub(r"```.*?```", "", REFERENCE, flags=re.DOTALL)
    generated = re.findall(r"auto(?:class|function):: (?:\w+[.:]+)*(\w+)", REFERENCE)
    for module in (plots, theory):
        assert f"automodule:: {module.__name__}\n   :members:" in REFERENCE
        generated += module.__all__
    names = [thing.__name__ for thing in public_objects()]
    assert [name for name in names if name not in generated or f"{name}`" not in prose] == []


def test_the_docstrings_explain_every_argument():
    public = [thing for thing in public_objects() if "theory" not in thing.__module__]
    members = ("sweep", "resume", "combine", "extrapolate")
    public += [getattr(mitiq_mixed.MixedFactory, name) for name in members]
    # These two refer to the Richardson factory for their scales.
    shared = mitiq_mixed.MixedRichardsonFactory.__doc__
    missing = []
    for thing in public:
        text = thing.__doc__ + shared * ("those of `MixedRichardsonFactory`" in thing.__doc__)
        parameters = inspect.signature(thing).parameters.values()
        names = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]
        if dataclasses.is_dataclass(thing):
            names = [field.name for field in dataclasses.fields(thing)]
        names = [name for name in names if name != "self" and name[0] != "_"]
        missing += [(thing, name) for name in names if not re.search(rf"\b{name}[:`]", text)]
    assert missing == []


def test_no_text_names_a_missing_page_or_installs_from_an_index():
    sources = [*(ROOT / "mitiq_mixed").rglob("*.py"), *(ROOT / "examples").rglob("*.py")]
    for path in PAGES + sources:
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"pip install\W+mitiq.mixed", text), path
        pages = re.findall(r"\bdocs/[\w-]+\.md", text)
        assert [page for page in pages if not (ROOT / page).exists()] == [], path


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
