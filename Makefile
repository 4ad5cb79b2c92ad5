# Each target first builds .venv from requirements.lock, if it is missing or out of date.
# To use the environment that is active instead, add VENV=active. That is the default inside the
# conda environment of environment.yml.

PYTHON ?= python3
JOBS ?= 2
CHAPTERS ?= $(sort $(wildcard notebooks/*.ipynb))
TESTS ?=
VENV ?= $(if $(filter lnp-helpers,$(notdir $(CONDA_PREFIX))),active,.venv)

ifeq ($(VENV),active)
READY :=
RUN := python -m
else
READY := $(VENV)/.installed
RUN := "$(VENV)/bin/python" -m
export PATH := $(abspath $(VENV))/bin:$(PATH)
endif

# Jupyter starts this environment's kernel, also where the user has registered another "python3".
export JUPYTER_PREFER_ENV_PATH := 1

# Tests simulate afresh in a cache of their own, and leave the cores to the parallel test workers.
ISOLATED = cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	LNP_CACHE_DIR="$$cache" LNP_PROGRESS=0 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: help figures lab test lint pytest nbval lowest notebooks book bench census
.NOTPARALLEL:

help: ## list the targets
	@sed -n 's/^\([a-z]*\):.*## /\1	/p' Makefile | expand -t 12

figures: $(READY) ## recompute every figure, and the gallery, into figures/
	$(RUN) lnp_helpers.workflow figures --out figures

# The server's root is the whole checkout, so that the chapters' links to ../docs work.
lab: $(READY) ## open the chapters in JupyterLab
	$(RUN) jupyterlab --allow-root --ServerApp.root_dir=. \
		--LabApp.default_url=/lab/tree/notebooks/00_start_here.ipynb

test: lint pytest nbval ## all three checks below

lint: $(READY) ## ruff and mypy
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

pytest: $(READY) ## tests, doctests, and each chapter through papermill at small parameters
	$(ISOLATED) $(RUN) pytest -q -n $(JOBS) --dist worksteal $(TESTS)

nbval: $(READY) ## run CHAPTERS at full size and compare with their stored outputs
	$(ISOLATED) $(RUN) pytest -q -n $(JOBS) --dist loadscope --nbval --nbval-current-env $(CHAPTERS)

lowest: ## pytest with the oldest versions that pyproject.toml allows, in build/lowest/
	test -x build/uv/bin/uv || { $(PYTHON) -m venv build/uv && build/uv/bin/pip install --quiet uv; }
	build/uv/bin/uv venv --quiet --clear --seed --python $(PYTHON) build/lowest
	build/uv/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct \
		-e ".[dask,excel,matlab,neo,test]"
	PATH="$(abspath build/lowest/bin):$$PATH" $(MAKE) pytest VENV=active

notebooks: $(READY) ## run CHAPTERS and store their new outputs in place
	LNP_PROGRESS=0 $(RUN) nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False \
		--Exporter.preprocessors=nbconvert.preprocessors.CoalesceStreamsPreprocessor $(CHAPTERS)

book: $(READY) ## build the website from the stored notebooks, into build/book/
	$(RUN) sphinx -q -E -W --keep-going -c docs -d build/doctrees . build/book
	@echo "Open build/book/index.html"

bench: $(READY) ## measure the speed beside other tools
	python benchmarks/run.py

census: $(READY) ## score the checks of the theories against simulations
	OPENBLAS_NUM_THREADS=1 python benchmarks/census.py
	OPENBLAS_NUM_THREADS=1 python benchmarks/census_trials.py

$(VENV)/.installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; name one with PYTHON=...")'
	test -x "$(VENV)/bin/pip" || $(PYTHON) -m venv "$(VENV)"
	$(RUN) pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock -e .
	touch "$@"
