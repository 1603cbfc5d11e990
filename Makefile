# Each target sets up .venv as far as it needs. To choose a Python: make demo PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin
# A file's tests share solutions, so they stay in one process.
PYTEST := $(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile
# The tests of MPI run in environments made from environment.yml, one for each of these.
MPIS ?= mpich openmpi
CONDA ?= $(shell for name in micromamba mamba conda; do command -v $$name && break; done)
MPI_ENVS := $(MPIS:%=.envs/%)
# A test that is skipped fails. Other files are not even read, as they need the dev extra.
STRICTLY := -m pytest -p tests.granular.mpi.forbid_skips \
  $(sort $(shell grep -rlE --include='test_*.py' 'mark\.(mpi|slurm)' tests))

.PHONY: demo test test-slow test-mpi test-slurm test-install test-versions lint docs bench

demo: .venv/.installed
	$(BIN)/granular solve capital --out results/demo

test: .venv/.installed-dev
	$(PYTEST) -m "not slow and not mpi and not slurm"

test-slow: .venv/.installed-dev
	$(PYTEST) -m "slow and not mpi"

ifneq ($(CONDA),)
test-mpi: $(MPI_ENVS:=/.installed)
	for env in $(MPI_ENVS); do $$env/bin/python $(STRICTLY) -m mpi || exit; done
else
# Without conda, the first run compiles PETSc into .venv, in about ten minutes.
MPI_ENVS := .venv
test-mpi: .venv/.installed-petsc
	$(BIN)/python $(STRICTLY) -m mpi
endif

# Starts a one-node Slurm that nothing outside can reach. It needs root, and what the script lists.
test-slurm: $(if $(CONDA),$(MPI_ENVS:=/.installed),.venv/.installed-petsc)
	for env in $(MPI_ENVS); do \
	  tests/granular/mpi/with_slurm.sh $$env/bin/python $(STRICTLY) -m slurm || exit; done

# Runs the main jobs with the oldest and the newest versions of what we depend on.
test-versions:
	tests/versions.sh

# Installs the last commit as a user would, from a wheel and from git, outside the checkout.
test-install:
	PYTHON=$(PYTHON) tests/install.sh

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

bench: .venv/.installed-dev $(if $(CONDA),$(firstword $(MPI_ENVS))/.installed,.venv/.installed-petsc)
	MPI_PYTHON=$(abspath $(firstword $(MPI_ENVS)))/bin/python $(BIN)/python -m benchmarks $(ONLY)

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

.venv/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[docs]'
	@touch $@ .venv/.installed

.venv/.installed-petsc: .venv/.installed-dev
	mpi_scripts/install_petsc.sh .venv
	@touch $@

.envs/%/.installed: environment.yml pyproject.toml
	rm -rf $(@D) && mkdir -p .envs
	sed 's/- mpich .*/- $*/; s/--editable \./--editable ../' environment.yml >.envs/$*.yml
	$(CONDA) env create --quiet --yes --prefix "$(CURDIR)/$(@D)" --file "$(CURDIR)/.envs/$*.yml"
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check pytest hypothesis
	@touch $@
