PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test test-lowest test-containers lint

demo: .venv/installed
	$(BIN)/cellcache demo

test: .venv/tools-installed
	$(BIN)/pytest -q -n 2

# The demo and a download, with the lowest version of each library that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q tests/lowest

test-containers: .venv/tools-installed
	@if docker info >/dev/null 2>&1; then \
	  $(BIN)/pytest -v --timeout=900 --durations=5 tests/containers; \
	else \
	  echo "No Docker engine answers, so the container tests were not run."; \
	fi

lint: .venv/tools-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/tools-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed

$(LOWEST)/installed: pyproject.toml constraints.txt tests/lowest/versions.py | $(BIN)/pip
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tests/lowest/versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet -c $(LOWEST)/constraints.txt -e '.[delivery]' \
	  hypothesis pytest pytest-asyncio pytest-timeout
	touch $@
