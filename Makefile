PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint bench docs

demo: $(VENV)/has-base
	$(BIN)/vitalgate demo

test: $(VENV)/has-test
	$(BIN)/python -m pytest

lint: $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-test
	$(BIN)/python -m tests.benchmarks.decoders
	$(BIN)/python -m tests.benchmarks.encoding
	$(BIN)/python -m tests.benchmarks.startup
	$(BIN)/python -m tests.benchmarks.tables
	$(BIN)/python -m tests.benchmarks.cuff
	$(BIN)/python -m tests.benchmarks.pleth
	$(BIN)/python -m tests.benchmarks.ward

docs: $(VENV)/has-base
	$(BIN)/vitalgate codes > docs/codes.fhir.json
	sed '/<!-- generated -->/q' docs/devices.md > docs/devices.new
	$(BIN)/vitalgate profiles --markdown >> docs/devices.new
	mv docs/devices.new docs/devices.md

$(VENV)/has-base: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Vitalgate needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	@touch $@

$(VENV)/has-test $(VENV)/has-lint: $(VENV)/has-%: $(VENV)/has-base
	$(INSTALL) --editable '.[$*]'
	@touch $@
