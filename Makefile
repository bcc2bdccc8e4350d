# Each target sets up what it needs in .venv. Only Python 3.11 or later is assumed.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
AREALIS := $(BIN)/arealis
IN_DEMO := --workspace demo/workspace
scripts = $(foreach script,$(sort $(wildcard benchmarks/$(1)/[a-z]*.py)),$(BIN)/python -m benchmarks.$(1).$(basename $(notdir $(script))) &&) true

.PHONY: demo test test-quick lint docs benchmark validate test-oldest

demo: .venv/base.done
	$(BIN)/python -c "import shutil; shutil.rmtree('demo', ignore_errors=True)"
	$(AREALIS) init demo/round
	$(AREALIS) run demo/round/round.toml --out demo/output $(IN_DEMO)
	$(AREALIS) approve latest $(IN_DEMO)
	$(AREALIS) release latest --out demo/release $(IN_DEMO)
	$(AREALIS) verify demo/release $(IN_DEMO)
	@echo "The quality report is demo/output/report.html. The released tables are in demo/release."

test: .venv/dev.done
	$(BIN)/python -m pytest -n auto --dist loadgroup $(PYTEST_ARGS)

# The contracts, the mathematics, a round from end to end, and each estimator once on its example.
QUICK := tests/schemas tests/registry tests/core/contracts tests/core/geography tests/core/numerics \
	tests/core/inputs tests/core/engine/test_rounds.py tests/core/promises/test_promises.py \
	tests/core/audit/test_explanation.py
test-quick: .venv/dev.done
	$(BIN)/python -m pytest -n auto --dist loadgroup -m "not slow" $(QUICK) $(PYTEST_ARGS)

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Renews docs/reference/, and builds the manual as site/index.html.
docs: .venv/docs.done
	$(BIN)/python -m docs.generate
	$(BIN)/python -m mkdocs build --strict --quiet

# These two rewrite the tables in docs/. They need the reference data, and `benchmark` needs R with lme4 and survey.
benchmark: .venv/benchmark.done
	$(call scripts,speed)

validate: .venv/base.done
	$(call scripts,accuracy)

# The tests on the oldest versions that pyproject.toml allows.
test-oldest: .venv/base.done
	$(BIN)/python -m deploy.try_oldest

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/base.done: pyproject.toml | .venv/pyvenv.cfg
	$(INSTALL) -c deploy/constraints.txt -e .
	@echo done > $@

.venv/%.done: pyproject.toml | .venv/pyvenv.cfg
	$(INSTALL) -c deploy/constraints.txt -e ".[$*]"
	@echo done > $@
