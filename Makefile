# Each target sets up what it needs in .venv. All that it takes is Python 3.11 or later.
#
#   make demo       run a whole network on this machine       ARGS="--boxes 12"
#   make test       run the tests                             ARGS="tests/swarm -x"
#   make lint       check style, types and the order of imports
#   make bench      run the benchmarks                        BENCHMARKS="kernel swarm"
#   make box-wheel  build a small wheel for boxes in dist/    ARCH=arm64
#   make deb        build a box's Debian package in dist/     ARCH=arm64 FOR_PYTHON=3.13
#   make pins       pin the newest dependencies               UPGRADE= only adds what is missing
#   make clean      remove .venv and all that was built

PYTHON ?= python3
WORKERS ?= 2
MARKS ?= not long
RUNNABLE = $(basename $(notdir $(shell grep -l '^if __name__ ==' benchmarks/*.py)))
# These two take 30 minutes and 41 GB of disk, so they run only when named: BENCHMARKS=soak
BENCHMARKS ?= $(filter-out soak large_video,$(RUNNABLE))
BIN := .venv/bin
UPGRADE ?= --upgrade
INPUTS := pyproject.toml deploy/pins.txt setup.py $(wildcard boxnet/coding/c/*.[ch] boxnet/store/*.c)

.PHONY: help demo test long-test lint bench box-wheel deb pins clean

help:
	@sed -n '1,10s/^# \{0,1\}//p' Makefile

demo: .venv/installed
	@exec $(BIN)/boxnet demo $(ARGS)

test: .venv/installed-dev
	PATH="$$PWD/$(BIN):$$PATH" $(BIN)/pytest -q -n $(WORKERS) --dist worksteal -m "$(MARKS)" $(ARGS)

long-test:
	@$(MAKE) --no-print-directory test MARKS=long

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# One at a time, so that they do not disturb each other's timing. A miss does not stop the rest.
bench: .venv/installed-bench
	@failed=; \
	for name in $(BENCHMARKS); do \
	    echo "== $$name"; \
	    PATH="$$PWD/$(BIN):$$PATH" $(BIN)/python -m benchmarks.$$name || failed="$$failed $$name"; \
	done; \
	[ -z "$$failed" ] || { echo "Failed or missed a target:$$failed"; exit 1; }

box-wheel: $(BIN)/uv
	@$(BIN)/python -m deploy.box_wheel $(ARCH:%=--arch %)

deb: $(BIN)/uv
	@$(BIN)/python -m deploy.debian.build $(ARCH:%=--arch %) $(FOR_PYTHON:%=--python %)

# It needs only uv, so it works while the pins lag pyproject.toml and nothing else installs.
pins: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --group dev $(UPGRADE) --quiet \
	    --universal --python-version 3.11 --no-annotate --custom-compile-command "make pins" \
	    --output-file deploy/pins.txt

clean:
	rm -rf .venv build dist *.egg-info boxnet/*/*.so

$(BIN)/uv:
	@"$(PYTHON)" deploy/make_venv.py --only uv

.venv/installed-dev: WITH = dev
.venv/installed-bench: WITH = dev bench
.venv/installed .venv/installed-dev .venv/installed-bench: $(INPUTS)
	@command -v "$(PYTHON)" >/dev/null || { echo "There is no $(PYTHON). Install Python 3.11 or later."; exit 1; }
	@"$(PYTHON)" deploy/make_venv.py $(WITH)
	@touch .venv/installed $(WITH:%=.venv/installed-%)
