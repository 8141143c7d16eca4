# Every target first builds .venv, on one of two stacks:
#   STACK=conda   conda-forge's official DOLFINx. CONDA=... chooses micromamba, mamba or conda.
#   STACK=wheel   a third party's wheel from PyPI. PYTHON=... chooses the interpreter.
# Without STACK, a .venv that exists keeps its stack, and a new one takes conda-forge if it can.

CONDA := $(shell command -v micromamba || command -v mamba || command -v conda)
BUILT := $(patsubst .venv/stack-%,%,$(wildcard .venv/stack-conda .venv/stack-wheel))
STACK ?= $(or $(BUILT),$(if $(CONDA),conda,wheel))
ifeq ($(filter conda wheel,$(STACK)),)
$(error STACK must be conda or wheel, not "$(STACK)")
endif

BIN := .venv/bin
PIP := -m pip install --disable-pip-version-check --quiet
LAYERS := fem meshes models simulation solvers

# Each rank and each test worker has a core to itself.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1
# Python would otherwise prefer what `pip install --user` left in the home folder to conda's packages.
export PYTHONNOUSERSITE := 1

.PHONY: demo test test-wheel lint docs bench install clean
.NOTPARALLEL:

demo: install
	@mkdir -p out
	$(BIN)/mpiexec -n 2 $(BIN)/tunedwaves solve --growth linear --kernel diffusion:D=1 --speed 6 --order 2 \
		--rtol 1e-7 --plot out/demo.png --out out/demo.nc
	$(BIN)/tunedwaves predict --model examples/perfeito.toml --fixed-size 1e7 --neutral-rate 1e-10 \
		--plot out/prediction.png
	@echo "The pictures are out/demo.png and out/prediction.png, and the whole wave is in out/demo.nc."

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

# What a user without conda gets: `pip install` into a bare environment. It leaves .venv alone.
test-wheel:
	@rm -rf build/lib
	@python=$$(sh .ci/find-python $(PYTHON)) && "$$python" -m venv --clear build/bare
	build/bare/bin/python $(PIP) --constraint constraints.txt .
	build/bare/bin/python -I .ci/main_job.py

# mypy must see the layers as the one package that they become, so it gets a tree of links.
lint: .venv/tools
	$(BIN)/ruff check .
	@rm -rf build/types && mkdir -p build/types/tunedwaves
	@cd build/types/tunedwaves && ln -s ../../../app/* $(addprefix ../../../,$(LAYERS)) .
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache tunedwaves

# The examples are run first. Then open build/site/index.html.
docs: .venv/tools build/sphinx/installed
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 8 tests/test_docs.py
	build/sphinx/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

build/sphinx/installed: docs/requirements.txt .venv/installed
	$(BIN)/python -m venv --clear build/sphinx
	build/sphinx/bin/python $(PIP) --requirement docs/requirements.txt
	@touch $@

bench: .venv/tools
	$(BIN)/python -m benchmarks

install: .venv/installed

clean:
	rm -rf .venv build dist out *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

.venv/stack-conda: environment.yml
	@test -n "$(CONDA)" || { echo "STACK=conda needs micromamba, mamba or conda on the PATH." >&2; exit 1; }
	@echo "Building .venv from conda-forge with $(CONDA), which takes a few minutes the first time"
	@rm -rf .venv
	"$(CONDA)" env create --quiet --yes --prefix "$(CURDIR)/.venv" --file environment.yml
	@touch $@

.venv/stack-wheel: pyproject.toml constraints.txt
	@command -v $(firstword $(CC)) >/dev/null || \
		{ echo "A C compiler is needed to compile the weak forms: install gcc (apt install build-essential)." >&2; exit 1; }
	@python=$$(sh .ci/find-python $(PYTHON)) && \
		echo "Building .venv with $$python on a third party's wheel of DOLFINx; with micromamba, mamba or conda on the PATH, make takes the official build" && \
		"$$python" -m venv --clear .venv
	$(BIN)/python $(PIP) --constraint constraints.txt setuptools
	$(BIN)/python $(PIP) --constraint constraints.txt --no-build-isolation --editable .
	@touch $@

.venv/installed: .venv/stack-$(STACK) pyproject.toml
	$(BIN)/python $(PIP) --no-deps --no-build-isolation --editable .
	@touch $@

# environment.yml holds the tools already.
.venv/tools: .venv/installed
ifeq ($(STACK),wheel)
	$(BIN)/python $(PIP) --constraint constraints.txt --no-build-isolation --editable '.[dev]'
endif
	@touch $@
