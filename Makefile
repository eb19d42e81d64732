PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(dir $(wildcard plugins/*/pyproject.toml))

.PHONY: demo test lint docs bench clean

demo: $(VENV)/.library
	$(BIN)/python examples/fertility.py

test: $(VENV)/.dev
	$(BIN)/pytest -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy renewal $(wildcard plugins/*/renewal_*.py plugins/*/renewal_*/)
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# The peers hold some libraries at older versions, so they get an environment of their own.
bench:
	test -x $(VENV)-bench/bin/python || $(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/pip install --quiet -e ".[bench]" -e plugins/paired
	$(VENV)-bench/bin/python benchmarks/run.py $(ONLY)

clean:
	find renewal plugins -name __pycache__ -prune -exec rm -r {} +

$(VENV)/.library: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.dev: $(VENV)/.library $(addsuffix pyproject.toml,$(PLUGINS))
	$(BIN)/pip install --quiet -e ".[dev]" $(addprefix -e ,$(PLUGINS))
	touch $@
