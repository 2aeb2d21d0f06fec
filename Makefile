PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DEMO = runs/demo

.PHONY: run test test-heavy bench pretrained leaderboard

run: $(VENV)/.train
	$(BIN)/d2d train Multicell-v0 --out $(DEMO)/agent --resume
	$(BIN)/d2d evaluate Multicell-v0 --episodes 50 --out $(DEMO)/results \
		--policy random --policy best-response --policy best-response+foschini-miljanic \
		--policy feasible-search --policy $(DEMO)/agent --policy pretrained
	$(BIN)/d2d render Multicell-v0 --policy $(DEMO)/agent --out $(DEMO)/network.png

test: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

# RLlib, TorchRL, and installs from a wheel and a git URL. These need environments of their own.
test-heavy: .venv-heavy/.installed
	.venv-heavy/bin/pytest -q tests_heavy

bench: $(VENV)/.all
	$(BIN)/d2d bench

# Retrain the shipped agents: `make pretrained`, or `make pretrained TASKS=Overlay-v0`.
TASKS ?= $(notdir $(wildcard agents/d2d_agents/pretrained/*-v*))
pretrained: $(VENV)/.train
	for task in $(TASKS); do \
		$(BIN)/d2d train $$task --seed 0 --out runs/$$task/seed-0 --resume && \
		cp runs/$$task/seed-0/agent.json runs/$$task/seed-0/weights.safetensors agents/d2d_agents/pretrained/$$task/ \
		|| exit 1; \
	done

# Three training seeds of two tasks, then every policy on every task.
seeds = $(1)=runs/$(1)/seed-0,runs/$(1)/seed-1,runs/$(1)/seed-2
leaderboard: $(VENV)/.train
	for task in Multicell-v0 Overlay-v0; do \
		$(BIN)/d2d train $$task --seed 0 --seed 1 --seed 2 --jobs -1 --out runs/$$task --resume || exit 1; \
	done
	$(BIN)/d2d leaderboard --runs $(call seeds,Multicell-v0) --runs $(call seeds,Overlay-v0)

$(VENV)/.train: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e ".[train]"
	touch $@

$(VENV)/.all: $(VENV)/.train
	$(BIN)/pip install -q -c constraints.txt -e ".[train,ray,bench,dev]"
	touch $@

.venv-heavy/.installed: pyproject.toml constraints.txt examples/heavy/requirements.txt
	$(PYTHON) -m venv .venv-heavy
	.venv-heavy/bin/pip install -q -c constraints.txt -r examples/heavy/requirements.txt -e . pytest
	touch $@
