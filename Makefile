PYTHON ?= python3
BIN := .venv/bin
# More workers than cores, because many tests wait for another process.
JOBS ?= $(shell echo $$(($$(nproc) + 2)))
PYTEST := $(BIN)/pytest --numprocesses $(JOBS) --dist worksteal

# systemd-python and evdev compile. The rest are the real clients and tools that the tests run.
TEST_PACKAGES := gcc libc6-dev linux-libc-dev libsystemd-dev pkg-config python3-dev \
	brightnessctl device-tree-compiler git light man-db mount systemd util-linux zsh

.PHONY: demo test test-load lint test-system test-arm64 test-armhf test-desktop deb soak soak-daemon bench docs install uninstall clean

demo: .venv/.run
	@$(BIN)/wledctl demo

# The tests start wledd and wledctl hundreds of times, and Python may be told to keep no bytecode.
test: .venv/.test
	$(BIN)/python -m compileall -q wledd
	$(PYTEST) -m 'not load'

test-load: .venv/.test
	$(PYTEST) -m load

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-system: .venv/.test
	tests/system/run debian13 debian13-packages debian12

test-arm64: .venv/.test
	tests/system/run arm64 arm64-moving arm64-panel arm64-packages

test-armhf: .venv/.test
	tests/system/run armhf armhf-panel

test-desktop: .venv/.test
	tests/system/run desktop

deb: .venv/.run
	scripts/build-deb dist

soak: .venv/.test
	$(BIN)/python -m tests.core.soak $(ARGS)

soak-daemon: .venv/.test
	$(BIN)/python -m tests.soak $(ARGS)

bench: .venv/.test
	$(BIN)/python -m benchmarks

docs: .venv/.run
	$(BIN)/python -m wledd.config.reference >docs/config.md
	$(BIN)/wledctl schema >config/wledd.schema.json
	$(BIN)/python -m benchmarks.light.picture >docs/auto-brightness.svg

install:
	scripts/install.sh $(ARGS)

uninstall:
	scripts/install.sh --uninstall

clean:
	rm -rf .venv build dist

.venv/.run: pyproject.toml
	@scripts/apt-need python3 python3-venv dbus-daemon
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.test: .venv/.run
	@scripts/apt-need $(TEST_PACKAGES)
	$(BIN)/pip install --quiet --use-pep517 --editable '.[system,test]'
	@touch $@
