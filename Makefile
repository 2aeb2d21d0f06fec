PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DEMO = runs/demo
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

.PHONY: docs pictures run test types behaviour quick test-heavy bench pretrained leaderboard suite

run: $(VENV)/.train
	$(BIN)/d2d train Multicell-v0 --out $(DEMO)/agent --resume
	$(BIN)/d2d evaluate Multicell-v0 --episodes 50 --out $(DEMO)/results \
		--policy random --policy best-response --policy best-response+foschini-miljanic \
		--policy feasible-search --policy $(DEMO)/agent --policy pretrained
	$(BIN)/d2d render Multicell-v0 --policy $(DEMO)/agent --out $(DEMO)/network.png

test: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(MAKE) -j 2 types behaviour

# The two run side by side, because mypy uses only one core.
types:
	$(BIN)/mypy

behaviour:
	$(PYTEST) -m "not heavy"

quick: $(VENV)/.all
	$(PYTEST) -m "not slow and not heavy"

# The tests marked heavy. Then RLlib, TorchRL, and installs from a wheel and a git URL, in environments of their own.
test-heavy: .venv-heavy/.installed $(VENV)/.all
	$(PYTEST) -m heavy
	.venv-heavy/bin/pytest -q tests_heavy

# The manual as a site: open site/index.html.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

# The pictures of the README and the tasks' pages.
pictures: $(VENV)/.train
	for page in multicell overlay underlay hetnet mode-selection admission mobility link-scheduling v2x traffic sidelink; do \
		$(BIN)/d2d render $$(sed -n '1s/^# //p' docs/tasks/$$page.md) --policy local-rule \
			--out docs/pictures/$$page.png || exit 1; done
	$(BIN)/d2d render Multicell-v0 --policy local-rule --set max_cycles=24 --out docs/pictures/episode.gif
	$(BIN)/d2d inspect examples/positions.csv Multicell-v0 --out docs/pictures/inspect.png

bench: $(VENV)/.all
	$(BIN)/d2d bench

# Retrain the shipped agents: `make pretrained`, or `make pretrained TASKS=Overlay-v0`.
TASKS ?= $(notdir $(wildcard agents/d2d_agents/pretrained/*-v*))
pretrained: $(TASKS:%=pretrained-%)
pretrained-%: $(VENV)/.train
	$(BIN)/d2d train $* --algo pretrained --resume --seed 0 --out runs/$*/seed-0
	cp runs/$*/seed-0/agent.json runs/$*/seed-0/weights.safetensors agents/d2d_agents/pretrained/$*/

# The stock learners on two tasks, at one budget and with three seeds. Then every policy on every task.
learners = $(1)=runs/$(1)/learners/ppo,runs/$(1)/learners/mappo,runs/$(1)/learners/dqn,runs/$(1)/learners/sac
leaderboard: $(VENV)/.train
	for task in Multicell-v0 Traffic-v0; do \
		$(BIN)/d2d learners $$task --steps 442368 --set train.validations=4 --jobs -1 --out runs/$$task/learners \
		|| exit 1; done
	$(BIN)/d2d leaderboard --episodes 100 \
		--runs $(call learners,Multicell-v0) --runs $(call learners,Traffic-v0)

# The suite's reference runs, which take two CPU hours, and its rows on the leaderboard.
suite: $(VENV)/.train
	$(BIN)/d2d train --suite hard-v0 --minutes 5 --seed 0 --seed 1 --seed 2 --jobs -1 --resume --out runs/ppo
	$(BIN)/d2d leaderboard --suite hard-v0 --readme README.md --policy "published method={reference}" \
		--policy "PPO from nothing=runs/ppo/{task}" --policy "shipped agents=pretrained"

$(VENV)/.train: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
ifdef CPU
	$(BIN)/pip install -c constraints.txt --no-deps torch --index-url https://download.pytorch.org/whl/cpu
else
	@echo "On Linux, torch brings about 6 GB of CUDA libraries. 'make run CPU=1' installs it without them."
endif
	$(BIN)/pip install -c constraints.txt -e ".[train]"
	touch $@

$(VENV)/.all: $(VENV)/.train
	$(BIN)/pip install -c constraints.txt -e ".[train,ray,bench,dev]"
	touch $@

$(VENV)/.docs: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -c constraints.txt -e ".[docs]"
	touch $@

.venv-heavy/.installed: pyproject.toml constraints.txt examples/heavy/requirements.txt
	$(PYTHON) -m venv .venv-heavy
	.venv-heavy/bin/pip install -q -c constraints.txt -r examples/heavy/requirements.txt -e . pytest
	touch $@
