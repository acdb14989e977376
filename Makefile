PYTHON ?= python3
VENV ?= .venv
# One process more than cores, since many tests wait for a time limit or for another process.
PYTEST_OPTIONS ?= --numprocesses $(shell expr `getconf _NPROCESSORS_ONLN` + 1) --maxprocesses 4 --dist worksteal
BIN := $(VENV)/bin
LOWEST := $(VENV)-lowest

.PHONY: run test test-lowest test-scaling test-milps test-plans record-runs lint benchmarks
.PRECIOUS: $(VENV)/installed-%

run: $(VENV)/installed
	$(BIN)/gridbound plan ieee14

test: $(VENV)/installed-test
	$(BIN)/pytest $(PYTEST_OPTIONS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(PYTEST_OPTIONS)

test-scaling: $(VENV)/installed-test
	$(BIN)/python tests/support/badly_scaled.py --instances 2000

test-milps: $(VENV)/installed-test
	$(BIN)/python tests/support/random_milps.py --instances 500

test-plans: $(VENV)/installed-test
	$(BIN)/python tests/support/random_plans.py --instances 200 --method exact

record-runs: $(VENV)/installed-test
	$(BIN)/python tests/release/seeded_runs.py

# mypy cannot follow the package-dir mapping, so it reads a copy laid out as installed.
lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R app build/typed/gridbound
	cp -R decomposition heuristics instances models studies build/typed/gridbound
	$(BIN)/mypy build/typed/gridbound

benchmarks: $(VENV)/installed-benchmarks
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/stage_evaluation.py
	$(BIN)/python benchmarks/dispatch.py
	$(BIN)/python benchmarks/dispatch_hours.py
	$(BIN)/python benchmarks/restore_evaluation.py
	$(BIN)/python benchmarks/restore_scale.py
	$(BIN)/python benchmarks/restore_records.py
	$(BIN)/python benchmarks/restore_replay.py
	$(BIN)/python benchmarks/pickup_scale.py
	$(BIN)/python benchmarks/pickup_cold_load.py
	$(BIN)/python benchmarks/transfer_evaluation.py
	$(BIN)/python benchmarks/transfer_pypower.py
	$(BIN)/python benchmarks/transfer_scale.py
	$(BIN)/python benchmarks/transfer_methods.py
	$(BIN)/python benchmarks/quake_scale.py
	$(BIN)/python benchmarks/quake_meshed.py
	$(BIN)/python benchmarks/heuristics.py
	$(BIN)/python benchmarks/resolves.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/workers.py
	$(BIN)/python benchmarks/own_model.py

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "gridbound needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

# pip fails here if a lower limit names no release, or conflicts with another.
$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[test,commercial]'
	touch $@
