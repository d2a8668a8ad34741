PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*/pyproject.toml)
EDITABLE := $(foreach file,$(PLUGINS),--editable $(dir $(file)))

# Modules are compiled when first imported. Without the bytecode, every process would do it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench bench-all audit mutants lowest

demo: $(VENV)/.product
	$(BIN)/cabne solve llg --rule vcg-nearest --epsilon 1e-5

# Two workers fill two cores, so BLAS gets no threads of its own.
test: $(VENV)/.development
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.development
	$(BIN)/python -m benchmarks

bench-all: $(VENV)/.development
	$(BIN)/python -m benchmarks --all

audit: $(VENV)/.development
	$(BIN)/python -m audit

mutants: $(VENV)/.development
	$(BIN)/python -m audit.mutants

# The tests, on the lowest version that pyproject.toml allows of each of the product's dependencies.
lowest: LOWEST := $(VENV)/lowest
lowest:
	$(PYTHON) -m venv $(LOWEST)
	sed -nE '/^dependencies/,/^cluster/p' pyproject.toml | grep -oE '"[^"]+>=[^"]+"' \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt --editable '.[test]' $(EDITABLE)
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest -q -n 2

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

# The plug-ins are built in this environment; one for each would double the time.
$(VENV)/.development: pyproject.toml $(PLUGINS)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	$(BIN)/pip install --quiet --no-deps --no-build-isolation $(EDITABLE)
	touch $(VENV)/.product $@
