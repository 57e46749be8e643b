# Each target sets up its own virtual environment. Choose the interpreter with: make test PYTHON=python3.13
PYTHON ?= python3
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
ENV := .venv-$(VERSION)
OLDEST := .venv-oldest
FIGURES := .venv-figures

# Python 3.11 is tested with the oldest pandas allowed, and later Pythons with the newest.
PINS-3.11 := $(shell sed -n 's/^ *"pandas>=\([0-9.]*\)".*/pandas==\1/p' pyproject.toml)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
QUICK := tests/kernels tests/marginal tests/vine tests/process tests/data tests/forecasting tests/io/test_format.py tests/test_model.py

# Each group of the manual's figures is a script in benchmarks/.
ARGUMENTS-speed := --avx2
ARGUMENTS-paper := "$(DATA)"
ONLY := league risk calibration counts ragged selection significance granger speed panels $(if $(DATA),paper)

.PHONY: demo quick test test-environment lint docs notebooks figures oldest

demo: $(ENV)/demo-ready
	@echo "The first run also compiles the kernels, which are cached from then on."
	$(ENV)/bin/python examples/demo.py

quick: $(ENV)/test-ready
	$(ONE_THREAD) $(ENV)/bin/python $(PYTEST) $(QUICK) $(ARGS)

test: $(ENV)/test-ready
	$(ONE_THREAD) $(ENV)/bin/python $(PYTEST) $(ARGS)

test-environment: $(ENV)/test-ready

lint: $(ENV)/test-ready
	$(ENV)/bin/ruff check .
	$(ENV)/bin/ruff format --check .
	$(ENV)/bin/lint-imports --no-logo
	$(ENV)/bin/mypy

docs: $(ENV)/docs-ready
	rm -rf docs/api build/docs
	$(ENV)/bin/sphinx-build --fail-on-warning --quiet --conf-dir docs . build/docs
	@echo "Open build/docs/index.html"

notebooks: $(ENV)/test-ready
	PATH="$(CURDIR)/$(ENV)/bin:$$PATH" jupyter execute --inplace notebooks/*.ipynb

# Rerun the manual's figures, or some with ONLY="league risk". The paper's need DATA=FOLDER. Run it with Python 3.11.
figures: $(ONLY:%=figures-%)

figures-%: benchmarks/%.py $(FIGURES)/ready
	@mkdir -p build/figures
	$(ONE_THREAD) PYTHONPATH=. $(FIGURES)/bin/python $< $(ARGUMENTS-$*) > build/figures/$*.txt
	@cat build/figures/$*.txt

# The quick tests, with every direct dependency at its lower bound. Run it with Python 3.11.
oldest: $(OLDEST)/ready
	$(ONE_THREAD) NUMBA_CACHE_DIR=$(OLDEST)/kernels $(OLDEST)/bin/python $(PYTEST) $(QUICK) $(ARGS)

$(ENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: pass PYTHON=..." * (sys.version_info < (3, 11)) or 0)'
	$(PYTHON) -m venv $(ENV)

$(ENV)/demo-ready: pyproject.toml | $(ENV)/bin/python
	@echo "Installing the dependencies takes a minute or two."
	$(ENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(ENV)/test-ready: pyproject.toml | $(ENV)/bin/python
	$(ENV)/bin/python -m pip install --quiet --editable '.[test,lint]' $(PINS-$(VERSION))
	touch $@

$(ENV)/docs-ready: pyproject.toml | $(ENV)/bin/python
	$(ENV)/bin/python -m pip install --quiet --editable '.[docs]'
	touch $@

$(FIGURES)/ready: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(FIGURES)
	$(FIGURES)/bin/python -m pip install --quiet --editable '.[test]' --requirement benchmarks/requirements.txt
	touch $@

$(OLDEST)/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv
	$(OLDEST)/bin/uv pip install --python $(OLDEST) --resolution lowest-direct --editable '.[test]'
	touch $@
