# macOS comes with a python3 that is too old, so a later one is looked for under its own name.
PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11,$(shell \
	$(name) -c 'import sys; sys.version_info < (3, 11) or print("$(name)")' 2>/dev/null)) python3)
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run quick quick-tests test lint docs benchmark

run: $(VENV)/.run
	$(BIN)/hgdist run campaigns/quickstart.toml -o results/quickstart
	@echo "Writing the report. Open it in a browser:"
	@$(BIN)/hgdist report results/quickstart

quick: lint quick-tests

quick-tests: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not cluster and not slow"

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fresh-env --jobs 2 --fail-on-warning --quiet --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html in a browser."

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/peers.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hgdist needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

EXTRAS_test = [test,mpich]
EXTRAS_docs = [docs,mpich]
EXTRAS_lint = [lint]
EXTRAS_benchmark = [benchmark]

$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS_$*)'
	@touch $@
