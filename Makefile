PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILT_FROM = setup.py pyproject.toml $(wildcard $(addprefix subgroupreg/_kernels/*.,pyx pxd pxi h))

.PHONY: build demo test test-levels test-oldest test-install test-aarch64 mutants lint docs picture clean

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(BUILT_FROM) | $(BIN)/python
	@echo "Installing the dependencies into $(VENV), and compiling the Cython kernels (ADMM fusion,"
	@echo "EM, and the effect's sampler) for each instruction set. This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/built-dev: $(BUILT_FROM) | $(BIN)/python
	@echo "Installing the test tools into $(VENV), and compiling the kernels. This takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $(VENV)/built $@

build: $(VENV)/built

demo: $(VENV)/built
	@$(BIN)/python docs/examples/demo.py report.html

test: $(VENV)/built-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# The kernels and the golden results, for every instruction set that this machine has.
test-levels: $(VENV)/built-dev
	set -e; levels=$$($(BIN)/python -c "from subgroupreg import _kernels; print(*_kernels.LEVELS)"); \
	for level in $$levels; do \
		echo "SUBGROUPREG_SIMD=$$level"; \
		SUBGROUPREG_SIMD=$$level $(BIN)/python -m pytest -q tests -k "kernel or released"; \
	done

# The oldest versions that pyproject.toml allows; they need Python 3.10 to 3.12.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet --constraint .ci/oldest.txt --editable ".[test]"
	$(VENV)-oldest/bin/python -m pytest -n auto --maxprocesses 4

test-install: $(VENV)/built-dev
	bash .ci/installs $(BIN)/python

# Under emulation it takes a quarter of an hour, so it is not part of .ci/run.
test-aarch64: $(VENV)/built
	bash .ci/aarch64 $(BIN)/python $(VENV)-aarch64

# It takes about a quarter of an hour, so it is not part of .ci/run. MUTANTS="--seed 1" draws others.
mutants: $(VENV)/built-dev
	$(BIN)/python benchmarks/mutants.py $(MUTANTS)

lint: $(VENV)/built-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(VENV)/built-dev
	$(BIN)/python -m sphinx -W --keep-going -q docs docs/_build

picture: $(VENV)/built
	$(BIN)/python docs/picture.py

clean:
	rm -rf $(VENV) $(VENV)-oldest $(VENV)-aarch64 build dist docs/_build docs/_generated *.egg-info subgroupreg/_kernels/*.so
