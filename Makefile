PYTHON ?= python3
VENV ?= .venv
SEED ?= 1
KILLS ?= 200
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test faults lint bench docs

demo: $(VENV)/has-base
	$(BIN)/vitalgate demo

test: $(VENV)/has-test
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile

faults: $(VENV)/has-test
	$(BIN)/python -m tests.faults --seed $(SEED) --kills $(KILLS)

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
	$(BIN)/python -m tests.benchmarks.hospital
	$(BIN)/python -m tests.benchmarks.window
	$(BIN)/python -m tests.benchmarks.backlog
	$(BIN)/python -m tests.benchmarks.trend
	$(BIN)/python -m tests.benchmarks.console
	$(BIN)/python -m tests.benchmarks.lab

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
