# Each target sets up all that it needs in .venv.
WINDOWS := $(filter Windows_NT,$(OS))
PYTHON ?= $(if $(WINDOWS),python,python3)
BIN := .venv/$(if $(WINDOWS),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check \
	--constraint constraints.txt --editable

.PHONY: demo test lint notebooks wheel-check
# A half-made .venv must not pass for a whole one in the next run.
.DELETE_ON_ERROR:

demo: .venv/installed
	$(BIN)/geoplan demo --overwrite

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed-notebooks
	$(BIN)/python .ci/notebooks.py

wheel-check: .venv/installed-dev
	$(BIN)/python .ci/wheel_check.py

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11))" 2>/dev/null || { \
		echo "geoplan needs Python 3.11 or later, and '$(PYTHON)' is" \
			"$$($(PYTHON) --version >/dev/null 2>&1 && $(PYTHON) --version 2>&1 || echo missing)."; \
		echo "Install one and name it, as in: make $(or $(MAKECMDGOALS),demo) PYTHON=python3.13"; \
		exit 1; } >&2
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing geoplan into .venv. The first time, that takes a minute or two."
	@$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing geoplan[$*] into .venv. The first time, that takes a minute or two."
	@$(INSTALL) ".[$*]"
	@touch $@ .venv/installed
