PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*/pyproject.toml)

.PHONY: demo test lint bench audit

demo: $(VENV)/.product
	$(BIN)/cabne solve llg --rule vcg-nearest --epsilon 1e-5

test: $(VENV)/.development
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.product
	$(BIN)/python -m benchmarks.headline

audit: $(VENV)/.development
	$(BIN)/python -m audit

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.development: $(VENV)/.product $(PLUGINS)
	$(BIN)/pip install --quiet --editable '.[dev]' $(foreach file,$(PLUGINS),--editable $(dir $(file)))
	touch $@
