# Mitiq runs on Python 3.11 and 3.12 only. To choose the interpreter: make test PYTHON=/path/to/python
CANDIDATES = python3 python3.12 python3.11 python $(wildcard $(HOME)/.pyenv/versions/3.1[12]*/bin/python)
SUPPORTED = import sys, ensurepip; sys.exit(sys.version_info[:2] not in [(3, 11), (3, 12)])
BIN = .venv/bin

.PHONY: demo test

demo: .venv/installed
	$(BIN)/python examples/quickstart.py

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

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
	$(BIN)/python -m pip install --quiet --editable '.[qiskit,qec,dask,dev]'
	@touch $@ .venv/installed
