PYTHON ?= python3
BIN := .venv/bin

# The tests start many short-lived processes, each of which would otherwise compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-browser lint bench conformance chaos fuzz

run: .venv/installed
	$(BIN)/jumpchain serve $(ARGS)

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not conformance" --ignore=tests/browser $(ARGS)

test-browser: .venv/installed-test
	$(BIN)/pytest -q -p no:cacheprovider tests/browser $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.typing $(BIN)/lint-imports

bench: .venv/installed-test .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

conformance: .venv/installed-test .venv/installed-bench
	$(BIN)/pytest -q -n 2 --dist worksteal -m conformance --timeout 1200 --ignore=tests/browser $(ARGS)

# As in the workers: the last digits of linear algebra depend on the number of its threads.
chaos: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.chaos.run $(ARGS)

fuzz: .venv/installed-test .venv/installed-fuzz
	$(BIN)/python -m tests.fuzz.run $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/installed
