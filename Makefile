# Each target sets up its own virtual environment. Choose the interpreter with: make test PYTHON=python3.13
PYTHON ?= python3
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
ENV := .venv-$(VERSION)

.PHONY: demo test lint notebooks

demo: $(ENV)/demo-ready
	$(ENV)/bin/python examples/demo.py

test: $(ENV)/test-ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(ENV)/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(ENV)/test-ready
	$(ENV)/bin/ruff check .
	$(ENV)/bin/ruff format --check .
	$(ENV)/bin/mypy

notebooks: $(ENV)/test-ready
	PATH="$(CURDIR)/$(ENV)/bin:$$PATH" jupyter execute --inplace notebooks/*.ipynb

$(ENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: pass PYTHON=..." * (sys.version_info < (3, 11)) or 0)'
	$(PYTHON) -m venv $(ENV)

$(ENV)/demo-ready: pyproject.toml | $(ENV)/bin/python
	@echo "Installing the dependencies takes a minute or two."
	$(ENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(ENV)/test-ready: pyproject.toml | $(ENV)/bin/python
	$(ENV)/bin/python -m pip install --quiet --editable '.[test,lint]'
	touch $@
