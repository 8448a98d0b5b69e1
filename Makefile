# Each target makes the environment that it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
SCENARIO ?= paper
BIN := .venv/bin
BENCH := $(BIN)/python -m pytest benchmarks/speed -q --benchmark-quiet --benchmark-json=results/bench-rounds.json

.PHONY: docs demo test lint bench bench-full profile paper validation survey lasing-survey planned-survey saturated-survey hardware-survey fit-survey heuristics-survey time-step-survey figures

demo: .venv/has-core
	$(BIN)/python -m fastrbs $(ARGS)

test: .venv/has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-bench
	@mkdir -p results
	$(BENCH) $(ARGS)

bench-full: .venv/has-bench
	@mkdir -p results
	$(BENCH) --full $(ARGS)

profile: .venv/has-bench
	$(BIN)/python -m profiling $(SCENARIO) $(ARGS)

validation survey lasing-survey planned-survey saturated-survey hardware-survey fit-survey heuristics-survey time-step-survey: .venv/has-core
	$(BIN)/python -m benchmarks.accuracy.$(subst -,_,$@) $(ARGS)

docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 JUPYTER_CONFIG_PATH=docs/builder $(BIN)/python -m mkdocs build
	@echo 'Open build/site/index.html. To search it with no internet connection, serve it first:'
	@echo '    $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site'

paper: .venv/has-core
	$(BIN)/python -m benchmarks.paper.figures $(ARGS)

figures: .venv/has-glass
	$(BIN)/python -m docs.builder.figures $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fastrbs needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
