# Each target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PAPER := paper_sde paper_jump cost_scaling ess_vs_M convergence
# Tests start many interpreters, and each would take seconds longer without bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-oldest lint paper benchmark constraints

demo: $(VENV)/installed
	$(BIN)/msfilter sweep experiment=quickstart

test: $(VENV)/installed-dev
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 8 --dist worksteal -m "not slow"

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal -m slow

# The quick tests, with each dependency at its lower bound.
test-oldest: $(VENV)-oldest/installed
	$(VENV)-oldest/bin/pytest --quiet --numprocesses auto --maxprocesses 8 --dist worksteal -m "not slow"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: $(VENV)/installed
	for preset in $(PAPER); do $(BIN)/msfilter sweep experiment=$$preset || exit; done

benchmark: $(VENV)/installed-peers $(VENV)-particles/installed
	$(BIN)/python benchmarks/speed.py $(VENV)-particles/bin/python
	$(BIN)/python benchmarks/outputs.py $(VENV)-particles/bin/python
	$(BIN)/python benchmarks/first_result.py
	$(BIN)/python benchmarks/cholera.py
	$(BIN)/python benchmarks/measles.py
	$(BIN)/python benchmarks/exact_averages.py
	$(BIN)/python benchmarks/fit.py $(VENV)-particles/bin/python

# Needs uv. Pins every dependency, for every platform and Python, with no URL. Pins that still fit are kept.
constraints:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev pyproject.toml --output-file constraints.txt

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.exit('msfilter needs Python 3.11 or later. Try: make PYTHON=python3.11' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(INSTALL) --editable ".[dev]"
	@touch $@

$(VENV)/installed-peers: $(VENV)/installed
	$(INSTALL) jax rebop pypomp
	@touch $@

# The tests' own tools come second, at the newest versions that leave the rest as it is.
$(VENV)-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet uv
	$(@D)/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct --extra parquet --extra sbml pyproject.toml > $(@D)/oldest.txt
	$(@D)/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/oldest.txt --editable ".[dev]"
	@touch $@

# `particles` needs NumPy 1, and so an environment of its own.
$(VENV)-particles/installed:
	$(PYTHON) -m venv $(VENV)-particles
	$(VENV)-particles/bin/python -m pip install --quiet particles
	@touch $@
