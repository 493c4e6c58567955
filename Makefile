# Each target sets up its own environment first. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
# Workers that start far apart in the tests seldom compile the same loop at once.
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: book editions browse test validate lowest benchmark lint setup clean

book: $(READY)
	$(BIN)/riskset book

editions: $(READY)
	$(BIN)/riskset book --format pdf --format epub

test: $(READY)
	$(BIN)/pytest -q $(PARALLEL)

# Uses the system's Chromium if there is one, and otherwise Playwright's own.
browse: book
	command -v chromium || command -v chromium-browser || $(BIN)/playwright install --with-deps chromium
	$(BIN)/pytest -q -m browser tests/test_browser.py

validate: lowest
	$(BIN)/pytest -q -m slow

lowest: $(READY)
	PATH="$(abspath $(BIN)):$$PATH" .ci/lowest $(PARALLEL)

benchmark: $(READY)
	@for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

# Ruff cannot read MyST, so the chapters are checked as notebooks.
lint: $(READY)
	rm -rf _build/lint && mkdir -p _build/lint
	@for page in $$(grep -rl '^```{code-cell}' book --include='*.md'); do \
		$(BIN)/jupytext --quiet $$page --output _build/lint/$$(basename $$page .md).ipynb || exit 1; \
	done
	$(BIN)/ruff check . _build/lint/*.ipynb
	$(BIN)/ruff format --check src tests analysis benchmarks
	$(BIN)/mypy

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "riskset needs Python 3.11 or later. Name one with: make PYTHON=python3.12"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[book,cluster,dev]"
	touch $@

clean:
	rm -rf _build
