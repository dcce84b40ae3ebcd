PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
MODEL ?= sirs
DATA ?= delft
OUT ?= results
# Further options for the command, as in ARGS='--population 50000'.
ARGS ?=
# A folder with india_jhu.csv and us_jhu.csv, for `make reproduce`. Without one they are downloaded.
SERIES ?=

BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PIP := $(BIN)/pip$(if $(filter Windows_NT,$(OS)),.exe)

.PHONY: fit report reproduce test test-quick check docs bench stan

fit: .venv/installed
	@$(BIN)/epibayes fit "$(DATA)" --model "$(MODEL)" --out "$(OUT)/$(basename $(notdir $(MODEL)))" $(ARGS)

report: .venv/installed
	@$(BIN)/epibayes compare "$(DATA)" --model sir --model sirs --out "$(OUT)/comparison" $(ARGS)

reproduce: .venv/installed
	@$(BIN)/python benchmarks/reproduce.py --series "$(SERIES)" --out "$(OUT)/reproduce.html"

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

test-quick: .venv/installed-dev
	$(BIN)/pytest -m "not sampling and not slow" $(ARGS)

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/simulating.py
	$(BIN)/python benchmarks/stages.py
	$(BIN)/python benchmarks/methods.py speed
	$(BIN)/python benchmarks/events.py speed scale
	$(BIN)/python benchmarks/changing.py speed
	$(BIN)/python benchmarks/trust.py speed
	$(BIN)/python benchmarks/regions.py speed

# Renders stan/sir.stan and stan/sirs.stan from the template.
stan: .venv/installed
	$(BIN)/epibayes export delft --model sir > stan/sir.stan
	$(BIN)/epibayes export delft --model sirs > stan/sirs.stan

$(PIP):
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(PIP)
	@echo "Installing epibayes into .venv" >&2
	@$(PIP) install --quiet --disable-pip-version-check --editable . >&2
	@touch $@

.venv/installed-bench: pyproject.toml | $(PIP)
	@echo "Installing epibayes and its peers into .venv" >&2
	@$(PIP) install --quiet --disable-pip-version-check --editable '.[bench]' >&2
	@touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(PIP)
	@echo "Installing epibayes and MkDocs into .venv" >&2
	@$(PIP) install --quiet --disable-pip-version-check --editable '.[docs]' >&2
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(PIP)
	@echo "Installing epibayes and its test tools into .venv" >&2
	@$(PIP) install --quiet --disable-pip-version-check --editable '.[dev]' >&2
	@touch $@ .venv/installed
