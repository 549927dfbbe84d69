PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
BLASI := problems/blasi/petab/parameters.tsv

.PHONY: install demo test test-thorough test-quick test-browser lint blasi bench bench-quick clean \
	sanitize mutants lowest petab-test-suite petab-select-cases benchmark-collection dosing choices \
	kills test-slurm test-clang notebook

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
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist worksteal

# With four times the seeds, and the tests in tests/thorough.txt.
test-thorough: $(INSTALLED)
	THOROUGH=1 $(MAKE) test

# Needs no compiler.
test-quick: $(INSTALLED)
	CXX=none $(BIN)/python -m pytest --quiet --numprocesses 2 -m 'not slow and not browser'

# Needs Chromium or Chrome on the PATH, or CHROMIUM=/path/to/it. SPECS= adds specs or runs.
test-browser: $(INSTALLED)
	$(BIN)/python -m pytest --quiet -m browser

# Installs and starts a one-node SLURM, on Debian and as root. SPEC= replaces the generated problem.
test-slurm: $(INSTALLED)
	conformance/with-slurm $(BIN)/python -m conformance.slurm $(SPEC)

# The kernel's tests and the cases with known answers, compiled by Clang.
test-clang: $(INSTALLED)
	CXX=clang++ $(BIN)/python -m pytest --quiet --numprocesses 2 tests/ode \
		-k "test_kernel or each_spelling or known_answers"

notebook: $(INSTALLED)
	$(BIN)/python -m pip install --quiet nbclient ipykernel
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter execute docs/notebook.ipynb

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The kernel's tests under the address and undefined-behaviour sanitisers. Needs GCC.
sanitize: $(INSTALLED)
	BOUNDSEL_CXXFLAGS="-march=native -g -Werror -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS" \
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" ASAN_OPTIONS=detect_leaks=0 \
	$(BIN)/python -m pytest --quiet --capture=sys tests/ode \
		-k "(test_kernel or test_time) and not amici or each_spelling or known_answers"

# Lists the small changes to the search that its quick tests miss. ONLY='boundsel.space.criteria*' picks some.
mutants: $(INSTALLED)
	$(BIN)/python -m pip install --quiet 'mutmut>=3.10,<4'
	$(BIN)/mutmut run $(if $(ONLY),'$(ONLY)')
	$(BIN)/mutmut results | grep survived || true

# The tests, with each direct dependency at the lowest version that pyproject.toml allows.
lowest: $(INSTALLED)
	$(PYTHON) -m venv --clear build/lowest
	$(BIN)/python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*(d.split(',')[0].replace('>=', '==') for d in p['dependencies'] + p['optional-dependencies']['cluster']), sep='\n')" \
		> build/lowest/pins.txt
	build/lowest/bin/python -m pip install --quiet --requirement build/lowest/pins.txt --editable '.[dev]'
	build/lowest/bin/python -m pytest --quiet --numprocesses 2 --dist loadfile

blasi: $(BLASI)

$(BLASI): | $(INSTALLED)
	$(BIN)/python problems/blasi/download.py

# FOLDER= adds the suites on published PEtab problems, and SPECS= those on selection problems.
bench: $(INSTALLED) $(BLASI)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks $(FOLDER) $(SPECS)

bench-quick: $(INSTALLED) $(BLASI)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m benchmarks --quick

# Generated doses, windows and pulses against their closed forms.
dosing: $(INSTALLED)
	$(BIN)/python -m conformance.dosing 2000

# Random specs with choices against brute force, and their exports against stock pyPESTO.
choices: $(INSTALLED)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m conformance.choices 20

# Kills a run 1,000 times.
kills: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/python -m conformance.kills 1000

# Checks against other projects' cases, for example: make petab-test-suite FOLDER=../cases
petab-test-suite petab-select-cases benchmark-collection: $(INSTALLED)
	@test -d "$(FOLDER)" || { echo "Name the folder of cases: make $@ FOLDER=..."; exit 2; }
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m conformance.$(subst -,_,$@) "$(FOLDER)"

clean:
	rm -rf build dist mutants .mypy_cache .pytest_cache .ruff_cache
