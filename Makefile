PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# An editable install, unlike any other, leaves our own modules to be compiled at each start.
COMPILE := $(BIN)/python -m compileall -q weedrx hardware_sim controller prescription geostats

.PHONY: demo test test-windows lint bench reproduce faults docs

demo: .venv/.installed
	$(BIN)/weedrx demo demo --force

# Three workers, since tests of the rig and the pages mostly wait.
test: .venv/.dev tests/node/node_modules
	$(BIN)/pytest -n 3 --dist worksteal

# The Windows build under Wine, which is slow: the demo, `spray` on sockets, files and task maps.
WINE := PYTHON=$(BIN)/python tools/wine.sh
test-windows: .venv/.installed
	$(WINE) -m weedrx demo out/windows-demo --force
	$(WINE) -m pytest -q -p no:cacheprovider tests/weedrx/test_sockets.py tests/test_stored.py \
		tests/prescription/base/test_output.py tests/prescription/files tests/prescription/taskmap

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One benchmark alone: make bench ONLY=build.
ONLY ?= *
bench: .venv/.bench
	$(COMPILE)
	@status=0; for script in benchmarks/bench_$(ONLY).py; do \
		$(BIN)/python -m benchmarks.$$(basename $$script .py) || status=1; done; exit $$status

reproduce: .venv/.dev
	$(BIN)/python -m benchmarks.reproduce

# More runs: make faults RUNS=10000.
RUNS ?= 200
faults: .venv/.dev
	$(BIN)/python -m benchmarks.faults $(RUNS)

docs: .venv/.installed
	$(BIN)/python -m tools.reference

.venv/.installed: pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	$(COMPILE)
	touch $@

.venv/.dev: .venv/.installed
	$(INSTALL) --editable '.[dev,cluster]'
	touch $@

.venv/.bench: .venv/.dev
	$(INSTALL) --editable '.[bench]'
	touch $@

# Without Node.js, the tests that need it skip.
tests/node/node_modules: tests/node/package.json
	if command -v npm >/dev/null; then \
		npm install --prefix tests/node --no-package-lock --silent && touch $@; fi
