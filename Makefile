# make demo, make test and make bench each build .venv first. PYTHON=... chooses the interpreter for it.

BIN := .venv/bin
PACKAGES := app fem meshes models simulation solvers
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet

# Each rank and each test worker has a core to itself.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint bench install clean FORCE
.NOTPARALLEL:

demo: install
	@mkdir -p out
	$(BIN)/mpiexec -n 2 $(BIN)/tunedwaves solve --growth linear --kernel diffusion:D=1 --speed 6 --order 2 \
		--rtol 1e-7 --plot out/demo.png --out out/demo.nc
	@echo "The picture is out/demo.png, and the whole result is in out/demo.nc."

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/mypy -p tunedwaves

bench: install
	$(BIN)/python -m benchmarks

install: .venv/installed

clean:
	rm -rf .venv build dist out *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

.venv/stack: pyproject.toml constraints.txt
	@command -v $(firstword $(CC)) >/dev/null || \
		{ echo "A C compiler is needed to compile the weak forms: install gcc (apt install build-essential)." >&2; exit 1; }
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || \
		{ python=$$(sh .ci/find-python $(PYTHON)) && echo "Building .venv with $$python" && "$$python" -m venv --clear .venv; }
	@echo "Installing the pinned stack, which takes a minute or two the first time"
	$(PIP) install --constraint constraints.txt setuptools
	$(PIP) install --constraint constraints.txt --no-build-isolation --editable '.[dev]'
	@touch $@

# The strict install links each source file, which lets mypy see the package. It is stale once files come or go.
.venv/files: .venv/stack FORCE
	@pwd > $@.new
	@find $(PACKAGES) -name '*.py' | sort >> $@.new
	@if cmp -s $@.new $@ && ls build/__editable__* >/dev/null 2>&1; then rm $@.new; else mv $@.new $@; fi

.venv/installed: .venv/files .venv/stack
	$(PIP) install --no-deps --no-build-isolation --editable . --config-settings editable_mode=strict
	@$(BIN)/python -m compileall -q build/__editable__*
	@touch $@
