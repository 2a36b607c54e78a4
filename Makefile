PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILT_FROM = setup.py pyproject.toml $(wildcard $(addprefix subgroupreg/_kernels/*.,pyx pxd pxi h))

.PHONY: build demo test test-levels test-oldest test-install lint docs clean

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/built-dev: $(BUILT_FROM) | $(BIN)/python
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

lint: $(VENV)/built-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(VENV)/built-dev
	$(BIN)/python -m sphinx -W --keep-going -q docs docs/_build

clean:
	rm -rf $(VENV) $(VENV)-oldest build dist docs/_build *.egg-info subgroupreg/_kernels/*.so
