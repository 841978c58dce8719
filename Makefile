PYTHON ?= python3
BIN := .venv/bin
QUICK := tests/io tests/planning/test_aliasing.py tests/planning/test_inputs.py \
	tests/cli/test_failures.py tests/cli/test_stored_files.py

.PHONY: demo serve test lint lowest

demo: .venv/.core
	$(BIN)/flexsum schedule examples/depot.csv --prices examples/prices.csv --limit 300 --out out

serve: .venv/.serve
	$(BIN)/flexsum serve

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A quick set of tests on the lowest versions that pyproject.toml allows.
lowest: .venv/lowest/.installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/cache .venv/lowest/bin/pytest -n 2 --dist loadfile $(QUICK)

.venv/lowest/.installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/floors.py > $(@D)/floors.txt
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(@D)/floors.txt --editable '.[test]'
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Each stamp stands for one set of installed extras.
.venv/.test: EXTRAS = [dask,pypsa,serve,bench,test,test-serve]
.venv/.lint: EXTRAS = [dask,pypsa,serve,lint]
.venv/.serve: EXTRAS = [serve]
.venv/.core .venv/.serve .venv/.test .venv/.lint: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)'
	$(BIN)/python -m compileall -q src
	touch $@
