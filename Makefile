# Each target makes the environment it needs. To choose the interpreter: make PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Editing the C++ builds the native kernels again.
CPP := $(wildcard kernels/native/*.cpp kernels/native/*/*.cpp kernels/native/*/*.hpp)
CUDA := $(wildcard kernels/cuda/*.cu kernels/cuda/*.cuh tests/cuda/emulated/*)
SOURCES := pyproject.toml kernels/native/CMakeLists.txt $(CPP)

.PHONY: demo docs papers test test-all test-device test-cuda test-sanitized test-installs test-oldest lint

demo: $(VENV)/installed
	@$(BIN)/jaxboot demo

# The manual as a site, in runs/site. This runs every example, and fails if a page is out of date.
docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --config-file manual/mkdocs.yml
	@echo "Open runs/site/index.html"

# The five papers' figures and tables, in runs/papers. SIZE=full rewrites docs/papers.
SIZE ?= quick
papers: $(VENV)/installed
	$(BIN)/python papers/redraw.py --size $(SIZE)

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

# Also the slow tests, and with XLA's optimizer on. Some files then take minutes, so they are split.
test-all: $(VENV)/installed-test
	JAXBOOT_TEST_ALL=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

# The depths, regions and studies again, by the programs that an accelerator would get. Left out are
# the tests that choose their own route, and those that compile a search for each of many shapes.
OWN_ROUTE := test_routes or test_planar_fills or test_accelerator_forms or under_jit or under_vmap
MANY_SHAPES := test_polytopes or affine_maps_order or projection and (test_depths or test_deepest)
test-device: $(VENV)/installed-test
	JAXBOOT_BACKEND=jax $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile \
	  tests/depth tests/regions tests/coverage tests/contracts/test_depths.py \
	  tests/contracts/test_pinned.py -m "not on_the_host" -k "not ($(OWN_ROUTE) or $(MANY_SHAPES))"

# The native kernels' tests under the address and undefined-behaviour sanitizers. It needs GCC.
test-sanitized: $(VENV)/installed-test
	bash .ci/sanitize $(BIN)

# The CUDA kernel: built by nvcc, and its source run on the CPU. It needs GCC 12, and no GPU.
test-cuda: $(VENV)/installed-test
	JAXBOOT_TEST_CUDA=1 $(BIN)/pytest -n auto --maxprocesses 3 --dist loadfile tests/cuda

# Each kind of install, used from outside the checkout.
test-installs: $(VENV)/wheel
	bash .ci/installs $(BIN) $</*.whl

# Saving, files and configs, with the lower bound of every dependency. It needs Python 3.11 or 3.12.
test-oldest: $(VENV)/wheel
	bash .ci/oldest $(BIN) $</*.whl

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(CPP) $(CUDA)
	printf '%s\n' $(filter %.cpp,$(CPP)) | xargs -P 4 -I{} $(BIN)/clang-tidy --quiet {} -- \
	  -std=c++17 -DJAXBOOT_VARIANT=_tidy $(if $(filter x86_64,$(shell uname -m)),-mavx2 -mfma) \
	  -Wall -Wextra -Ikernels/native $$($(BIN)/python -c 'import nanobind, sysconfig; \
	  print("-isystem", nanobind.include_dir(), "-isystem", sysconfig.get_path("include"))')
	$(BIN)/clang-tidy --quiet kernels/cuda/library.cu tests/cuda/emulated/main.cpp -- -x c++ \
	  -std=c++17 -DJAXBOOT_VARIANT=tidy -Wall -Wextra -Ikernels/native -Ikernels/cuda \
	  -Itests/cuda/emulated -isystem $$($(BIN)/python -c 'import jax; print(jax.ffi.include_dir())')

$(VENV)/installed: $(SOURCES) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-%: $(SOURCES) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $(VENV)/installed $(if $(filter dev,$*),$(VENV)/installed-test $(VENV)/installed-docs) $@

$(VENV)/wheel: $(SOURCES) $(shell find jaxboot kernels -name '*.py') | $(BIN)/pip
	bash .ci/wheel $(BIN) $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "jaxboot needs Python 3.11 or newer, and '$(PYTHON) --version' says: $$($(PYTHON) --version 2>&1)" >&2; \
	  echo "Name a newer one, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
