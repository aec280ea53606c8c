# Mitiq runs on Python 3.11 and 3.12 only. To choose the interpreter: make test PYTHON=/path/to/python
CANDIDATES = python3 python3.12 python3.11 python $(wildcard $(HOME)/.pyenv/versions/3.1[12]*/bin/python)
SUPPORTED = import sys, ensurepip; sys.exit(sys.version_info[:2] not in [(3, 11), (3, 12)])
BIN = .venv/bin
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RAYON_NUM_THREADS=1
GROUPED = $(if $(filter output-sync,$(.FEATURES)),--output-sync)
tests_of = $(shell grep -rl --include='*.py' 'importorskip."$(1)' tests)

.PHONY: demo docs lint pictures test test-braket test-lowest test-pennylane

demo: .venv/installed
	$(BIN)/python examples/quickstart.py

# The short checks take one core each, so they run side by side.
test: .venv/installed-dev .venv/braket/installed .venv/pennylane/installed .venv/lowest/installed
	$(MAKE) --no-print-directory --jobs $(GROUPED) test-pennylane lint test-braket test-lowest docs
	$(ONE_THREAD) $(BIN)/pytest -n 2 --dist=worksteal --may-lack=braket,pennylane,qibo

docs: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs

# Redraw the manual's pictures, after a change to the model or the planner. It takes about half an hour.
pictures: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python docs/pictures.py
	$(ONE_THREAD) $(BIN)/python examples/sweep.py --out docs/images/sweep.png
	$(ONE_THREAD) $(BIN)/python examples/compare_factories.py --out docs/images/comparison.png
	$(ONE_THREAD) $(BIN)/python examples/surface_code.py --repeats 30 --out docs/images/surface_code.png

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test-braket: .venv/braket/installed
	$(ONE_THREAD) .venv/braket/bin/python -m pytest --may-lack=pennylane,qibo $(call tests_of,braket)

test-pennylane: .venv/pennylane/installed
	$(ONE_THREAD) .venv/pennylane/bin/python -m pytest --may-lack=braket,qibo \
	    $(call tests_of,pennylane) $(wildcard tests/backends/test_qiskit*.py)

test-lowest: .venv/lowest/installed
	$(ONE_THREAD) .venv/lowest/bin/python -m pytest tests/lowest_versions.py mitiq_mixed

$(BIN)/python:
	@for python in $(or $(PYTHON),$(CANDIDATES)); do \
	    if "$$python" -c '$(SUPPORTED)' 2>/dev/null; then exec "$$python" -m venv .venv; fi; \
	done; \
	echo "Mitiq needs Python 3.11 or 3.12, with venv, and none was found." >&2; \
	echo "Install one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.12" >&2; \
	exit 1

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[qiskit,qec,dask,docs,dev]'
	@touch $@ .venv/installed

# Braket needs an older cloudpickle than Dask does, and PennyLane an older Qiskit. So each gets an
# environment that holds only what differs, and takes all other packages from the main one.
.venv/%/installed: .venv/installed-dev
	$(BIN)/python -m venv --clear --without-pip $(@D)
	$(BIN)/python -c '$(INHERIT)' > "$$($(@D)/bin/python -c '$(PACKAGES); print(packages)')/main.pth"
	$(@D)/bin/python -m pip install --quiet --no-warn-conflicts $(REQUIREMENTS)
	@touch $@

REQUIREMENTS = 'mitiq[$*]'

# A third one holds each package that users install at the lowest version that pyproject.toml allows.
.venv/lowest/installed: REQUIREMENTS = $$($(BIN)/python -c '$(FLOORS)')
FLOORS = import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
    extras = project["optional-dependencies"]; \
    needs = sum((extras[name] for name in ("qiskit", "qec", "dask")), project["dependencies"]); \
    print(*(need.split(",")[0].replace(">=", "==") for need in needs))

PACKAGES = import sysconfig; packages = sysconfig.get_path("purelib")
INHERIT = $(PACKAGES); print(f"import site; site.addsitedir({packages!r})")
