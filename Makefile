PYTHON ?= python3
BIN := .venv/bin
INSTALLER := $(BIN)/python -m pip

.PHONY: run test test-all lint docs bench

run: .venv/product
	$(BIN)/arrayrqmc run hitting-time

test: .venv/tools
	$(BIN)/pytest -n 2 --dist worksteal -m "not study"

test-all: test
	$(BIN)/pytest -n 2 --dist worksteal -m study

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

docs: .venv/tools
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html

bench: .venv/product
	$(BIN)/python benchmarks/steps.py
	$(BIN)/python benchmarks/variates.py
	$(BIN)/python benchmarks/sorts.py
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/counting.py
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/stages.py
	$(BIN)/python benchmarks/clusters.py
	$(BIN)/python benchmarks/large_chains.py
	$(BIN)/python benchmarks/random_chains.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(INSTALLER) install --quiet -e .
	touch $@

.venv/tools: pyproject.toml | $(BIN)/python
	$(INSTALLER) install --quiet -e ".[test,lint,docs]"
	touch $@ .venv/product
