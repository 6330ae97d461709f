PYTHON := .venv/bin/python
PROFILE ?= default
CHROOTS ?= /var/tmp
export QT_QPA_PLATFORM ?= offscreen

# What most users run: the default mosaic, on a QGIS that has no numba.
WITHOUT_NUMBA := tests/core/pipeline/test_mosaic.py tests/core/blend tests/core/overlap

.PHONY: setup demo install test test-without-numba test-oldest test-newest
.PHONY: lint bench zip wheel reference screenshots translation

setup:
	@scripts/setup.sh

demo: setup
	$(PYTHON) scripts/demo.py demo

install: setup
	$(PYTHON) scripts/install.py "$(PROFILE)"

test: setup
	$(PYTHON) -m pytest --numprocesses 2 --dist loadfile $(TESTS)

test-without-numba: setup
	SEAMWEAVE_NUMBA=0 $(PYTHON) -m pytest $(WITHOUT_NUMBA)

# These two need root, and keep a Debian each in CHROOTS. TESTS chooses some of the tests.
test-oldest:
	PACKAGES=oldest scripts/in_debian.sh bullseye $(CHROOTS)/bullseye make test TESTS="$(TESTS)"

test-newest:
	PACKAGES=newest scripts/in_debian.sh trixie $(CHROOTS)/trixie make test TESTS="$(TESTS)"

# mypy needs the root to have the package's name, whatever the checkout is called.
lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	@mkdir -p build/typed && ln -sfn ../.. build/typed/seamweave
	cd build/typed && MYPYPATH=seamweave/scripts:seamweave/benchmarks ../../$(PYTHON) -m mypy \
		--config-file ../../pyproject.toml --explicit-package-bases \
		seamweave/*.py seamweave/core seamweave/algorithms seamweave/gui \
		seamweave/scripts seamweave/benchmarks

bench: setup
	$(PYTHON) benchmarks/run.py

# The official repository refuses a plugin with any bandit finding.
zip: setup
	$(PYTHON) -m bandit --quiet --recursive *.py algorithms core gui
	$(PYTHON) scripts/package.py dist

wheel: setup
	$(PYTHON) -m hatchling build --target wheel

# A test checks that the pages and the stub are current.
reference: setup
	$(PYTHON) scripts/algorithm_reference.py docs/algorithms.md
	$(PYTHON) scripts/api_reference.py

# The manual's pictures of the desktop.
screenshots: setup
	$(PYTHON) scripts/screenshots.py docs/pictures

# For instance: make translation LOCALE=de
translation: setup
	$(PYTHON) scripts/translation.py i18n/seamweave_$(LOCALE).ts
