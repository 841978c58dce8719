PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.core
	$(BIN)/flexsum schedule examples/depot.csv --prices examples/prices.csv --limit 300 --out out

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Each stamp stands for one set of installed extras.
.venv/.test: EXTRAS = [dask,pypsa,bench,test]
.venv/.lint: EXTRAS = [dask,pypsa,lint]
.venv/.core .venv/.test .venv/.lint: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)'
	$(BIN)/python -m compileall -q src
	touch $@
