PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
PYTEST := -m pytest -n 3 --dist worksteal
KAFKA := $(VENV)/kafka
BENCHMARKS := daemon history kafka chaos alerts pages peers papers sizes pager

# The tests start Python many times, and each start would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test test-kafka java test-lowest lint benchmarks calibration

demo: $(VENV)/.installed
	@$(BIN)/effmon demo $(ARGS)

quick: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) -m "not server and not slow" $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/python $(PYTEST) $(ARGS)

test-kafka: java $(KAFKA)/.fetched $(VENV)/.installed-dev
	EFFMON_KAFKA_JARS=$(KAFKA) $(BIN)/python -m pytest tests/kafka $(ARGS)

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python $(PYTEST) $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

benchmarks: java $(KAFKA)/.fetched $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.speed --publish
	for name in $(BENCHMARKS); do EFFMON_KAFKA_JARS=$(KAFKA) $(BIN)/python -m benchmarks.$$name || exit 1; done

calibration: $(VENV)/.installed
	$(BIN)/python -m benchmarks.calibration

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "effmon needs Python 3.11 or later; set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.installed

java:
	$(if $(shell command -v mvn > /dev/null && java -version 2>&1 | grep -E 'version "(1[7-9]|[2-9][0-9])'),,\
		$(error Apache Kafka needs Java 17 or later and Maven; on Debian, apt install default-jre-headless maven))

$(KAFKA)/.fetched: tests/kafka/pom.xml | java
	rm -rf $(KAFKA)
	mvn --batch-mode --quiet --file $< org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies \
		-DoutputDirectory=$(abspath $(KAFKA))
	@touch $@

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

# What users install is held at its lower bounds. The test tools have no bounds, and take the newest that fit.
$(LOWEST)/.installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct pyproject.toml \
		--extra calendars --extra kafka --extra plot > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/versions.txt --editable ".[dev]"
	@touch $@
