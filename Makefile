# Each target installs what it needs, into a virtual environment in this folder.
PYTHON ?= python3
VENV ?= .venv
UPSTREAM := .venv-upstream
# The tests' networks are too small to keep two threads busy, so use two processes.
PARALLEL := -n 2 --dist loadfile
NATIVE := $(wildcard mmseg_iaffinity/ops/csrc/*)

.PHONY: install demo check test lint pytest test-upstream results gpu-check

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml setup.py constraints.txt $(NATIVE)
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q -c constraints.txt torch
	$(VENV)/bin/pip install -q -c constraints.txt -e '.[dev]'
	@# A bare server lacks the libGL that OpenCV's usual build wants.
	$(VENV)/bin/python -c 'import cv2' 2>/dev/null || \
	    $(VENV)/bin/pip install -q --force-reinstall --no-deps opencv-python-headless
	touch $@

demo: install
	$(VENV)/bin/python tools/train_em.py configs/demo.py

# The linters, and the tests that are not marked as slow.
check: install
	$(MAKE) --no-print-directory -j2 lint pytest SELECT='-m "not slow"'

test: install
	$(MAKE) --no-print-directory -j2 lint pytest

lint: install
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

pytest: install
	OMP_NUM_THREADS=1 $(VENV)/bin/pytest $(PARALLEL) $(SELECT)

# The op, and one short step of the paper's path, on the GPU if there is one.
gpu-check: install
	$(VENV)/bin/python benchmarks/gpu_check.py

# Writes what is made from benchmarks/results: two pages, and from_counts.json.
results: install
	$(VENV)/bin/python benchmarks/write_results.py

# Upstream mmsegmentation, whose mmcv takes about a quarter of an hour to compile.
$(UPSTREAM)/.installed: pyproject.toml setup.py requirements-upstream.txt $(NATIVE)
	$(PYTHON) -m venv $(UPSTREAM)
	$(UPSTREAM)/bin/pip install -q -c constraints.txt torch
	$(UPSTREAM)/bin/pip install -q -r requirements-upstream.txt
	$(UPSTREAM)/bin/pip install -q --no-build-isolation mmcv==2.1.0
	$(UPSTREAM)/bin/pip install -q --no-deps -e .
	touch $@

test-upstream: $(UPSTREAM)/.installed
	OMP_NUM_THREADS=1 $(UPSTREAM)/bin/pytest $(PARALLEL)
