PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
BLASI := problems/blasi/petab/parameters.tsv

.PHONY: install demo test test-browser lint blasi bench bench-quick clean \
	petab-test-suite petab-select-cases benchmark-collection

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@echo "Installing into .venv. AMICI builds from source, which takes about four minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	rm -rf build/demo
	$(BIN)/boundsel run problems/small/problem.yaml --delta 2 --out build/demo

test: $(INSTALLED)
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile

# Needs Chromium or Chrome on the PATH, or CHROMIUM=/path/to/it.
test-browser: $(INSTALLED)
	$(BIN)/python -m pytest --quiet -m browser

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

blasi: $(BLASI)

$(BLASI): | $(INSTALLED)
	$(BIN)/python problems/blasi/download.py

bench: $(INSTALLED) $(BLASI)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks

bench-quick: $(INSTALLED) $(BLASI)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks --quick

# Checks against other projects' cases, for example: make petab-test-suite FOLDER=../cases
petab-test-suite petab-select-cases benchmark-collection: $(INSTALLED)
	@test -d "$(FOLDER)" || { echo "Name the folder of cases: make $@ FOLDER=..."; exit 2; }
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python conformance/$(subst -,_,$@).py "$(FOLDER)"

clean:
	rm -rf build dist .mypy_cache .pytest_cache .ruff_cache
