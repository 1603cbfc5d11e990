# Each target sets up .venv as far as it needs. To choose a Python: make demo PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin
# A file's tests share solutions, so they stay in one process.
PYTEST := $(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow test-mpi test-install lint bench

demo: .venv/.installed
	$(BIN)/granular solve capital --out results/demo

test: .venv/.installed-dev
	$(PYTEST) -m "not slow and not mpi"

test-slow: .venv/.installed-dev
	$(PYTEST) -m "slow and not mpi"

# The first run compiles PETSc, in about ten minutes. A test that is skipped fails.
test-mpi: .venv/.installed-dev
	mpi_scripts/install_petsc.sh .venv
	$(BIN)/python -m pytest -m mpi -p tests.granular.mpi.forbid_skips

# Installs the last commit as a user would, from a wheel and from git, outside the checkout.
test-install:
	PYTHON=$(PYTHON) tests/install.sh

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# pip marks a finished environment: an attempt that fails halfway leaves python behind.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "Python 3.11 or newer is needed, but $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo missing or too old)." >&2; \
	  echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; \
	  exit 1; }
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed
