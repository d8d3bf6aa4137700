# Each target makes the environment it needs. To choose the interpreter: make PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Editing the C++ builds the native kernels again.
SOURCES := pyproject.toml $(wildcard kernels/native/*.* kernels/native/*/*.*)

.PHONY: demo test test-all test-device lint

demo: $(VENV)/installed
	@$(BIN)/jaxboot demo

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

# Also the slow tests, and with XLA's optimizer on.
test-all:
	JAXBOOT_TEST_ALL=1 $(MAKE) test

# The depths, regions and studies again, by the programs that an accelerator would get.
test-device: $(VENV)/installed-test
	JAXBOOT_BACKEND=jax $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile \
	  tests/depth tests/regions tests/coverage tests/contracts/test_depths.py \
	  tests/contracts/test_pinned.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: $(SOURCES) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-%: $(SOURCES) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $(VENV)/installed $(VENV)/installed-test $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "jaxboot needs Python 3.11 or newer, and '$(PYTHON) --version' says: $$($(PYTHON) --version 2>&1)" >&2; \
	  echo "Name a newer one, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
