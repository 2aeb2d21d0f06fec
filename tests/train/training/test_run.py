import dataclasses
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from built_in import BASE_TASKS, sized
from d2d_agents import extra
from d2d_agents.agent import episode_scores
from d2d_agents.storage import load_agent
from d2d_agents.torch.sb3.backprop import Backprop
from d2d_env import InputError
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.overlay import Overlay
from d2d_train.cli import main
from d2d_train.evaluation import Scenario, evaluate
from d2d_train.evaluation.intervals import mean_interval
from d2d_train.runtime.workers import Workers
from d2d_train.training.algos import ALGORITHMS, checkpoint
from d2d_train.training.launch import launch
from d2d_train.training.settings import tuned_for
from d2d_train.training.tensorboard import ScoreWriter
from d2d_train.training.validation import VALIDATION_SEED

SMALL = {"num_cells": 1, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 4, "max_cycles": 16}
QUICK = {"steps": 300, "networks": 2, "episode_steps": 8, "validation_networks": 2, "validations": 1, "controls": []}


def quick(**settings):
    return QUICK | ({} if settings.get("algo") == "pathwise" else {"batch_size": 32}) | settings


def learner_for(task, seed=0, **settings):
    tuned = tuned_for(task, quick(**settings))[0]
    return ALGORITHMS[tuned.algo].learner(task, None, tuned, seed, None)


def train(folder, task="Multicell-v0", sizes=SMALL, seeds=(), resume=False, workers=None, **settings):
    options = sizes | {f"train.{key}": value for key, value in quick(**settings).items()}
    return launch(Scenario(task=task, options=options), list(seeds), folder, resume, workers)


def record(folder):
    return json.loads((folder / "agent.json").read_text())["training"]


def scores(task, sizes, *policies):
    results = evaluate(
        Scenario(task=task, options=sizes, policies=list(map(str, policies)), episodes=30, controls=False),
        progress=False,
    )
    return [results.scores(str(policy)) for policy in policies]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "steps", "share"),
    [
        ("ppo", 40_000, 0.95),
        ("mappo", 40_000, 0.95),
        ("dqn", 15_000, 0.75),
        ("sac", 12_000, 0.75),
        ("pathwise", 20_000, 0.97),
    ],
)
def test_a_short_run_beats_random_on_unseen_networks(tmp_path, algo, steps, share):
    sizes = {"num_rbs": 3, "d2d_per_cell": 4, "max_cycles": 16}
    batch = {} if algo == "pathwise" else {"batch_size": 128}
    train(tmp_path, "Overlay-v0", sizes, algo=algo, steps=steps, networks=32, **batch)
    learned, random, iadrmp = scores("Overlay-v0", sizes, tmp_path, "random", "iadrmp")
    assert mean_interval(learned - random).low > 0
    assert learned.mean() > share * iadrmp.mean()


@pytest.mark.slow
def test_a_warm_start_alone_comes_close_to_its_teacher(tmp_path):
    sizes = {"num_rbs": 3, "d2d_per_cell": 4, "max_cycles": 16}
    settings = {"steps": 1, "networks": 16, "batch_size": 64, "temperature": 0}
    train(tmp_path / "warm", "Overlay-v0", sizes, warm_start="iadrmp", warm_start_steps=15_000, **settings)
    train(tmp_path / "cold", "Overlay-v0", sizes, **settings)
    warm, cold, teacher = scores("Overlay-v0", sizes, tmp_path / "warm", tmp_path / "cold", "iadrmp")
    assert warm.mean() > 0.95 * teacher.mean() > cold.mean()


@pytest.mark.slow
@pytest.mark.parametrize("task", BASE_TASKS)
@pytest.mark.parametrize("algo", ["mappo", "dqn", "sac"])
def test_every_algorithm_trains_on_every_task(tmp_path, task, algo):
    train(tmp_path, task, sized(task, SMALL | {"max_cycles": 2}), algo=algo, steps=100)
    assert record(tmp_path)["finished"]
    assert record(tmp_path)["steps"] >= 100
    assert any(each.any() for name, each in load_agent(tmp_path).weights.items() if name == "per_rb.bias")


def test_curves_show_the_baselines_beside_the_agent(tmp_path):
    train(tmp_path, controls=None)
    for name, score in record(tmp_path)["validation"].items():
        curve = EventAccumulator(str(tmp_path / "tensorboard" / name)).Reload().Scalars("validation/score")
        assert (curve[-1].step, curve[-1].value) == (record(tmp_path)["steps"], pytest.approx(score))
    controls = ["random", "best-response+foschini-miljanic", "local-rule", "central"]
    assert list(record(tmp_path)["validation"]) == ["agent", *controls]


@pytest.mark.heavy
def test_a_seed_fixes_the_weights_with_any_number_of_workers(tmp_path):
    train(tmp_path / "alone", seeds=[1])
    train(tmp_path, seeds=[0, 1], workers=Workers(2))
    alone, first, second = (
        (tmp_path / name / "weights.safetensors").read_bytes() for name in ("alone", "seed-0", "seed-1")
    )
    assert alone == second != first


@pytest.mark.slow
def test_a_run_is_never_overwritten_and_resumes_only_as_it_was_started(tmp_path):
    train(tmp_path)
    before = (tmp_path / "weights.safetensors").read_bytes()
    with pytest.raises(InputError, match="already holds a run"):
        train(tmp_path)
    for change in ({"gamma": 0.1}, {"seeds": [3]}, {"sizes": SMALL | {"num_rbs": 4}}, {"task": "Overlay-v0"}):
        with pytest.raises(InputError, match="Cannot resume"):
            train(tmp_path, resume=True, **change)
    launch(Scenario(), [], tmp_path, resume=True)
    assert (tmp_path / "weights.safetensors").read_bytes() == before
    launch(Scenario(options={"train.steps": 600}), [], tmp_path, resume=True)
    assert 600 <= record(tmp_path)["steps"] < 700
    assert (tmp_path / "weights.safetensors").read_bytes() != before


@pytest.mark.parametrize("algo", ["ppo", "dqn", "sac", "pathwise"])
def test_a_checkpoint_restores_weights_moments_and_counters(tmp_path, algo):
    task = make_task("Overlay-v0" if algo == "pathwise" else "Multicell-v0", **SMALL)
    trained, fresh = (learner_for(task, seed, algo=algo).model for seed in (0, 1))
    checkpoint.save_checkpoint(tmp_path, trained.learn(200), next_episode=7)
    assert checkpoint.load_checkpoint(tmp_path, fresh) == 7
    maps = Path("/proc/self/maps")  # Windows cannot replace a file that is still mapped.
    assert not maps.exists() or str(tmp_path) not in maps.read_text()
    assert fresh.num_timesteps == trained.num_timesteps
    for name, saved in trained.get_parameters().items():
        restored = fresh.get_parameters()[name]
        assert saved.get("state", True)
        torch.testing.assert_close(restored.get("state", restored), saved.get("state", saved), rtol=0, atol=0)


@pytest.mark.slow
def test_the_curves_of_a_run_that_resumes_at_once_sort_after_its_earlier_ones(tmp_path):
    for _ in range(3):
        ScoreWriter(tmp_path / "tensorboard", ["agent"]).close()
    assert len({file.name.split(".")[3] for file in (tmp_path / "tensorboard" / "agent").iterdir()}) == 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_killed_run_goes_on_from_its_checkpoint(tmp_path, name):
    how = signal.Signals[name]
    options = SMALL | {f"train.{key}": value for key, value in quick(checkpoint_s=0, steps=10**9).items()}
    command = [sys.executable, "-m", "d2d_train", "train", "Multicell-v0", "--out", str(tmp_path)]
    with subprocess.Popen(
        [*command, *(f"--set={key}={value}" for key, value in options.items())],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not ((tmp_path / "agent.json").exists() and record(tmp_path)["steps"] >= 1000):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            with pytest.raises(InputError, match="Another process"):
                launch(Scenario(), [], tmp_path, resume=True)
        finally:
            process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    reached, before = record(tmp_path)["steps"], load_agent(tmp_path).weights["first.weight"]
    assert not record(tmp_path)["finished"]
    launch(Scenario(options={"train.steps": reached + 300}), [], tmp_path, resume=True)
    assert record(tmp_path)["finished"]
    curve = EventAccumulator(str(tmp_path / "tensorboard" / "agent")).Reload().Scalars("validation/score")
    assert [point.step for point in curve] == sorted(point.step for point in curve)
    assert 0 < np.abs(load_agent(tmp_path).weights["first.weight"] - before).max() < 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algo": "a2c"}, "Unknown algorithm 'a2c'"),
        ({"gama": 0.5}, "Did you mean 'gamma'"),
        ({"warm_start": "iadrmp"}, "does not fit"),
        ({"warm_start": "best-response", "algo": "dqn"}, "ppo or mappo"),
        ({"algo": "pathwise"}, "as in Overlay-v0"),
        ({"episode_steps": 10**8}, "episode_steps=100000000"),
        ({"episode_steps": 10**6, "networks": 64}, "over the limit of 4 GB. Lower train.episode_steps"),
        ({"algo": "dqn", "buffer_size": 10**9, "steps": 10**9}, "Lower train.buffer_size"),
        ({"algo": "sac", "batch_size": 10**8}, "Lower train.batch_size"),
        ({"controls": ["centrall"]}, "central"),
        ({"offsets_db": [0, 1e9]}, "offsets_db"),
        ({"sizes": SMALL | {"interface": "compact"}}, "standard observations"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()


def test_each_link_tosses_its_own_coin_to_explore():
    learner = learner_for(make_task("Multicell-v0"), algo="dqn", networks=1, buffer_size=100)
    model, inputs = learner.model, learner.env.reset()
    model.exploration_rate, greedy = 0.2, model.predict(inputs, deterministic=True)[0]
    shares = np.array([(model.predict(inputs)[0] != greedy).mean() for _ in range(40)])
    assert 0 < shares.min() <= shares.max() < 0.5
    assert shares.mean() == pytest.approx(0.2, abs=0.03)


def test_a_run_that_diverges_says_so_and_keeps_its_last_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(Backprop, "backward", lambda self, *_: self.gradients["first.weight"].fill(np.nan))
    with pytest.raises(InputError, match="diverged"):
        train(tmp_path)
    assert np.isfinite(load_agent(tmp_path).weights["first.weight"]).all()


@pytest.mark.slow
def test_pathwise_resumes(tmp_path):
    train(tmp_path, "Mobility-v0", algo="pathwise")
    before = load_agent(tmp_path).weights["first.weight"]
    launch(Scenario(task="Mobility-v0", options={"train.steps": 600}), [], tmp_path, resume=True)
    assert 600 <= record(tmp_path)["steps"] < 620
    assert 0 < np.abs(load_agent(tmp_path).weights["first.weight"] - before).max() < 0.05


class TwoRbsEach(Overlay):
    def equip(self, network):
        return dataclasses.replace(super().equip(network), quota=np.full_like(network.quota, 2))


class WorstRate(Overlay):
    def score(self, outcome):
        return outcome.rate.min(axis=-1)


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (WorstRate(), "cannot follow the objective"),
        (Overlay(d2d_rate_floor=1), "cannot follow the objective"),
        (TwoRbsEach(), "scored otherwise"),
        (Overlay(reward=lambda measured: measured.rate), "ignore a reward function"),
    ],
)
def test_pathwise_refuses_an_objective_that_it_does_not_model(task, message):
    with pytest.raises(InputError, match=message):
        learner_for(task, algo="pathwise").model.learn(1)


def test_without_the_extra_training_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONSAFEPATH", "")
    with pytest.raises(SystemExit):
        main(["train"])
    assert "d2d-env[train]" in capsys.readouterr().err


def test_a_version_1_run_scores_what_it_recorded_and_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "fixtures/run-v1", tmp_path / "run")
    stored, simulator = record(folder), Simulator(make_task("Multicell-v0", **SMALL), 2, training=True)
    assert episode_scores(load_agent(folder), simulator, VALIDATION_SEED).mean() == stored["validation"]["agent"]
    launch(Scenario(options={"train.steps": stored["steps"] + 1}), [], folder, resume=True)
    assert record(folder)["steps"] == stored["steps"] + 2 * 6 * 8
