BIN := .venv/bin
READY := .venv/ready

.PHONY: setup demo test test-slow test-install lint docs benchmarks

setup: $(READY)

# Debian's Python comes without ensurepip; there, the machine's own pip puts one in the environment.
$(BIN)/pip:
	python="$(PYTHON)"; [ -n "$$python" ] || python=$$(sh scripts/find-python) || exit 1; \
	"$$python" -m venv .venv || { \
		"$$python" -m venv --clear --without-pip .venv && \
		$$(command -v pip3 || command -v pip) --python $(BIN)/python install --quiet pip; }

$(READY): pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[dev,docs]'
	$(BIN)/python -m compileall -q dyncal_pymc
	touch $@

demo: $(READY)
	$(BIN)/dyncal demo

test: $(READY)
	$(BIN)/pytest --numprocesses 2 -m 'not slow'

test-slow: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

test-install: $(READY)
	sh scripts/check-install $(BIN)/python

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning is an error.
docs: $(READY)
	$(BIN)/sphinx-build --fail-on-warning --keep-going --quiet --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo 'The manual is at build/site/index.html'

benchmarks: $(READY)
	$(BIN)/python -m benchmarks --write
