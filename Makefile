PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo check test lint bench firmware flash grafana pins clean packages

demo: .venv/.runtime
	$(BIN)/heatloop demo $(ARGS)

# The quick subset, for use while working. The durations show which new test needs `@pytest.mark.slow`.
check: lint
	HEATLOOP_TEST_NO_SERVERS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow" -rfE --durations 5 $(ARGS)

# Four workers on two cores, since many tests only wait for servers. The tests start hundreds of processes,
# each of which would compile the source anew where Python is set to write no bytecode.
test: packages .venv/.development
	$(BIN)/python -m compileall -q edge_agent supervisor
	$(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: packages .venv/.development
	$(BIN)/python -m benchmarks $(ARGS)

firmware:
	@scripts/install-packages gcc-avr avr-libc
	$(MAKE) -C firmware

flash:
	@scripts/install-packages gcc-avr avr-libc avrdude
	$(MAKE) -C firmware flash

grafana: .venv/.development
	$(BIN)/python -m deploy.grafana.generator

packages:
	@scripts/install-packages git gcc libc6-dev mosquitto mosquitto-clients influxdb curl \
		chromium-headless-shell systemd docker-compose gcc-avr avr-libc libsimavr-dev libelf-dev

# Rewrites the pins from what is installed, by name and version only.
pins: .venv/.development
	$(BIN)/python -m pip list --format freeze --exclude heatloop --exclude pip --exclude setuptools > constraints.txt

clean:
	rm -rf .venv firmware/build dist heatloop-demo.html

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-packages python3 python3-venv
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Heatloop needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Heatloop into .venv"
	$(INSTALL) --editable .
	@touch $@

.venv/.development: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Heatloop and its development tools into .venv"
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/.runtime
