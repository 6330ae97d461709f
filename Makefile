PYTHON := .venv/bin/python
export QT_QPA_PLATFORM ?= offscreen

.PHONY: setup demo test lint bench

setup:
	@scripts/setup.sh

demo: setup
	$(PYTHON) scripts/demo.py demo

test: setup
	$(PYTHON) -m pytest

# mypy needs the root to have the package's name, whatever the checkout is called.
lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	@mkdir -p build/typed && ln -sfn ../.. build/typed/seamweave
	cd build/typed && MYPYPATH=seamweave/scripts:seamweave/benchmarks ../../$(PYTHON) -m mypy \
		--config-file ../../pyproject.toml --explicit-package-bases \
		seamweave/*.py seamweave/core seamweave/algorithms seamweave/scripts seamweave/benchmarks

bench: setup
	$(PYTHON) benchmarks/quality.py
