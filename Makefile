# Mitiq runs on Python 3.11 and 3.12 only. To choose the interpreter: make test PYTHON=/path/to/python
CANDIDATES = python3 python3.12 python3.11 python $(wildcard $(HOME)/.pyenv/versions/3.1[12]*/bin/python)
SUPPORTED = import sys, ensurepip; sys.exit(sys.version_info[:2] not in [(3, 11), (3, 12)])
BIN = .venv/bin
FRONT_ENDS = .venv/front-ends

.PHONY: demo test

demo: .venv/installed
	$(BIN)/python examples/quickstart.py

test: .venv/installed-dev $(FRONT_ENDS)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2
	$(FRONT_ENDS)/bin/pytest tests/circuits/test_converted.py tests/backends/test_qiskit.py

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

# Braket needs an older cloudpickle than Dask does, and PennyLane an older Qiskit.
$(FRONT_ENDS)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv $(FRONT_ENDS)
	$(FRONT_ENDS)/bin/python -m pip install --quiet --editable '.[qiskit]' \
	    'mitiq[braket,pennylane]' hypothesis pytest
	@touch $@
