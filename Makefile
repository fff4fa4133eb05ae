PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint check notebooks bench release-check

demo: $(VENV)/.core
	$(BIN)/sweep run tristable --output tristable.zarr --plot tristable.png

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile -m "slow and not notebook and not release"

notebooks: $(VENV)/.dev
	$(BIN)/pytest -m notebook

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check: test lint

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(NAMES)

release-check: $(VENV)/.dev
	$(BIN)/pytest -m release -rs

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# Each of these files records that a set of extras is installed.
$(VENV)/.core: EXTRAS :=
$(VENV)/.dev: EXTRAS := [dev]
$(VENV)/.bench: EXTRAS := [bench,notebook]
$(VENV)/.core $(VENV)/.dev $(VENV)/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(EXTRAS)"
	@touch $@
