PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: paper test test-slow lint benchmark install

paper: $(VENV)/runnable  ## Reproduce the paper's simulation study
	$(BIN)/gcomp run paper

test: install  ## The tests, less the slow ones
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: install  ## The slow ones: most of over five seconds, recorded results, signals and kills, most checks by recomputing, the examples, pages in a browser, most Slurm runs, the manual's commands and a built wheel
	$(BIN)/pytest -n 2 -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install  ## Needs R with lme4 and survival
	$(BIN)/python -m tests.benchmarks

install: $(VENV)/installed

PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint deploy/constraints.txt

# The product alone. Python compiles the few modules that it imports, which is much quicker than compiling all.
$(VENV)/runnable: pyproject.toml deploy/constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --no-compile --editable .
	touch $@

# The tests start many processes. Under PYTHONDONTWRITEBYTECODE each would compile the libraries anew, so all are compiled here.
$(VENV)/installed: pyproject.toml deploy/constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --no-compile --editable ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib
	touch $(VENV)/runnable $@
