PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/demo-ready
	$(BIN)/statorwatch demo

test: .venv/test-ready
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo-ready: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[report]"
	touch $@

.venv/test-ready: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[all,dev]"
	touch $@
