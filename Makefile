# Needs only make and Python 3.11 or later. Choose another interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
VENV ?= .venv
LOWEST ?= $(VENV)/lowest
NEWEST ?= $(VENV)/newest
PYTEST_FLAGS ?= -n 2 --dist loadgroup
TESTS ?=

# uv leaves bytecode to the first import. Without it, each worker takes three times as long to start.
unexport PYTHONDONTWRITEBYTECODE

BIN := $(VENV)/bin
UV := $(BIN)/uv

.PHONY: help demo test lint reference docs test-lowest test-newest
.NOTPARALLEL:

help:
	@echo "make demo         run the production line example"
	@echo "make test         run the tests (TESTS=tests/inputs for some of them)"
	@echo "make lint         check style, formatting and types"
	@echo "make reference    write docs/reference.md from the docstrings"
	@echo "make docs         build the manual as a site, in build/site"
	@echo "make test-lowest  run the tests with the oldest dependencies allowed"
	@echo "make test-newest  run the tests with the newest Python at hand and the newest dependencies"

demo: $(VENV)/.has-demo
	$(BIN)/tmsk run workflows/production-line.toml --set budget.runs=5000

test: $(VENV)/.has-test
	$(BIN)/pytest $(PYTEST_FLAGS) $(TESTS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: $(VENV)/.has-test
	$(BIN)/python docs/make_reference.py

# Any warning is an error, and a broken link or anchor is a warning.
docs: $(VENV)/.has-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees --fresh-env . build/site
	@echo "Open build/site/index.html."

test-lowest: | $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(UV) pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[test]"
	$(LOWEST)/bin/pytest $(PYTEST_FLAGS) $(TESTS)

test-newest: | $(UV)
	$(UV) venv --quiet --clear --python "$$($(BIN)/python .ci/newest_python.py)" $(NEWEST)
	$(UV) pip install --quiet --python $(NEWEST) --upgrade --editable ".[test]"
	@$(NEWEST)/bin/python -c 'import sys, zarr; print("Python", sys.version.split()[0], "with Zarr", zarr.__version__)'
	$(NEWEST)/bin/pytest $(PYTEST_FLAGS) $(TESTS)

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "tmsk-dist needs Python 3.11 or later, but $(PYTHON) is $$($(PYTHON) -V 2>&1 | grep '^Python' || echo missing)." >&2; \
	  echo "Name a newer one, as in: make PYTHON=python3.11 $(MAKECMDGOALS)" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

# uv is many times faster than pip, but does not read pip's settings, such as a mirror; so pip is the fallback.
$(VENV)/.has-test: EXTRA := [test]
$(VENV)/.has-lint: EXTRA := [lint]
$(VENV)/.has-docs: EXTRA := [docs]
$(VENV)/.has-%: pyproject.toml | $(UV)
	$(UV) pip install --quiet --python $(VENV) --editable ".$(EXTRA)" || $(BIN)/python -m pip install --editable ".$(EXTRA)"
	@touch $@
