PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# More workers than cores, because many tests wait for another process.
JOBS ?= $(shell echo $$(($$(nproc) + 2)))
PYTEST := $(BIN)/pytest --numprocesses $(JOBS) --dist worksteal

# systemd-python and evdev compile. The rest are the real clients and tools that the tests run.
TEST_PACKAGES := gcc libc6-dev linux-libc-dev libsystemd-dev pkg-config python3-dev \
	brightnessctl device-tree-compiler git light man-db mount openssl systemd util-linux zsh
# The tests start their own broker, so Debian's service is left off.
TEST_SERVERS := mosquitto

.PHONY: demo test test-load lint test-system test-arm64 test-armhf test-desktop test-newest test-home-assistant deb soak soak-daemon bench docs install uninstall clean

demo: $(VENV)/.run
	@$(BIN)/wledctl demo

# The tests start wledd and wledctl hundreds of times, and Python may be told to keep no bytecode.
test: $(VENV)/.test
	$(BIN)/python -m compileall -q wledd
	$(PYTEST) -m 'not load'

test-load: $(VENV)/.test
	$(PYTEST) -m load

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-system: $(VENV)/.test
	tests/system/run debian13 debian13-packages debian12

test-arm64: $(VENV)/.test
	tests/system/run arm64 arm64-moving arm64-upgrading arm64-panel arm64-packages

test-armhf: $(VENV)/.test
	tests/system/run armhf armhf-panel

test-desktop: $(VENV)/.test
	tests/system/run desktop

# Afresh each time, so that it has the newest of each library too.
NEWEST_PYTHON ?= $$(scripts/newest-python build/newest/python)
test-newest: $(VENV)/.test
	rm -rf build/newest
	python=$(NEWEST_PYTHON) && $$python --version && $(MAKE) test PYTHON=$$python VENV=build/newest/venv
	tests/system/run newest newest-packages

# Home Assistant needs a newer Python than Debian's. Delete its folder to get the newest release.
HOME_ASSISTANT := build/home-assistant
HOME_ASSISTANT_PYTHON ?= $$(scripts/newest-python $(HOME_ASSISTANT)/python 3.14)
test-home-assistant: $(VENV)/.test $(HOME_ASSISTANT)/.ready
	$(BIN)/pytest -v tests/home_assistant

deb: $(VENV)/.run
	scripts/build-deb dist

soak: $(VENV)/.test
	$(BIN)/python -m tests.core.soak $(ARGS)

soak-daemon: $(VENV)/.test
	$(BIN)/python -m tests.soak $(ARGS)

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks

docs: $(VENV)/.run
	$(BIN)/python -m wledd.config.reference >docs/config.md
	$(BIN)/wledctl schema >config/wledd.schema.json
	$(BIN)/python -m benchmarks.light.picture >docs/auto-brightness.svg

install:
	scripts/install.sh $(ARGS)

uninstall:
	scripts/install.sh --uninstall

clean:
	rm -rf .venv build dist

$(VENV)/.run: pyproject.toml
	@scripts/apt-need python3 python3-venv dbus-daemon
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test: $(VENV)/.run
	@scripts/apt-need $(TEST_PACKAGES)
	@scripts/apt-need --no-service $(TEST_SERVERS)
	$(BIN)/pip install --quiet --use-pep517 --editable '.[mqtt,system,test]'
	@touch $@

$(HOME_ASSISTANT)/.ready:
	python=$(HOME_ASSISTANT_PYTHON) && $$python -m venv --clear $(HOME_ASSISTANT)/venv
	$(HOME_ASSISTANT)/venv/bin/pip install --quiet homeassistant aiohasupervisor paho-mqtt==2.1.0
	@touch $@
