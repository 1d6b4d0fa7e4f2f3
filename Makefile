PYTHON ?= python3
VENV ?= .venv
TESTS ?= tests

.PHONY: example test lint

example: .venv-example/ready
	.venv-example/bin/python models/breast_cancer.py

test: $(VENV)/ready
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile $(TESTS)

lint: $(VENV)/ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

.venv-example/ready: pyproject.toml
	$(PYTHON) -m venv .venv-example
	.venv-example/bin/python -m pip install --quiet --editable ".[examples]"
	touch $@

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --no-compile --editable ".[test,lint]"
	touch $@
