PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PORT ?= 8000
# The tests start many processes, which should not each compile the source, and often wait for them.
TEST_SETTINGS := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
IN_PARALLEL := -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow kernels test-lowest lint format install

demo: $(VENV)/.product
	$(BIN)/halfspace demo --port $(PORT) $(DEMO_FLAGS)

test: kernels
	$(TEST_SETTINGS) $(BIN)/pytest $(IN_PARALLEL) $(PYTEST_FLAGS)

test-slow: kernels
	$(TEST_SETTINGS) $(BIN)/pytest -n 3 -m slow $(PYTEST_FLAGS)

# Once, or the tests' first processes would all compile them side by side.
kernels: $(VENV)/.dev
	$(TEST_SETTINGS) $(BIN)/python -c 'from mechanism import warmup; warmup.compile_kernels()'

test-lowest:
	$(TEST_SETTINGS) PYTHON=$(PYTHON) bash .ci/lowest $(IN_PARALLEL) $(PYTEST_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

install: $(VENV)/.dev

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.product
