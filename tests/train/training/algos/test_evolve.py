import json

import numpy as np
import pytest

from built_in import BASE_TASKS, sized
from d2d_agents import load_policy
from d2d_env import InputError
from d2d_env.registry import make_task
from d2d_train.evaluation import Scenario, evaluate
from d2d_train.evaluation.intervals import mean_interval
from d2d_train.training.algos.evolve import Evolution
from d2d_train.training.launch import launch
from d2d_train.training.recipes import new_recipe
from d2d_train.training.settings import tuned_for

SMALL = {"num_cells": 1, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 4, "max_cycles": 4}
QUICK = {"algo": "evolve", "steps": 200, "networks": 2, "validation_networks": 2, "controls": ()}


def train(folder, task="Overlay-v0", sizes=SMALL, **settings):
    options = sizes | {f"train.{key}": value for key, value in (QUICK | settings).items()}
    return launch(Scenario(task=task, options=options), [], folder)


@pytest.mark.slow
def test_a_short_run_beats_the_local_rule_on_unseen_networks(tmp_path):
    sizes = {"num_links": 20, "side_m": 250, "max_cycles": 8}
    train(tmp_path, "LinkScheduling-v0", sizes, steps=500_000, validations=1, networks=128, steer={"interference": 2})
    scenario = Scenario(task="LinkScheduling-v0", options=sizes, policies=[str(tmp_path), "local-rule"], controls=False)
    results = evaluate(scenario.changed(episodes=60), progress=False)
    assert mean_interval(results.scores(str(tmp_path)) - results.scores("local-rule")).low > 0


@pytest.mark.parametrize("name", BASE_TASKS)
def test_every_tasks_tuned_settings_fit_it(name):
    task = make_task(name)
    settings = tuned_for(task, {"algo": "evolve", "networks": 2})[0]
    assert any(each.measurement_error_db == 1 for each in settings.variants(task)) == task.has_rates
    small = make_task(name, **sized(name, SMALL))
    learner = Evolution(small, None, settings.model_copy(update={"vary": (), "steps": 200}), 0, None)
    learner.learn(None, lambda: None)
    assert learner.steps >= 200
    assert learner.is_finite()


def test_a_broken_run_ends_with_the_weights_of_an_unbroken_one(tmp_path):
    task = make_task("Overlay-v0", **SMALL)
    settings = tuned_for(task, QUICK | {"steps": 1000, "vary": [{}, {"d2d_per_cell": 2}, {"num_rbs": 2}]})[0]
    whole, resumed = (Evolution(task, None, settings, 0, None) for _ in range(2))
    whole.learn(tmp_path, lambda: whole.next_episode == 8 and whole.save(tmp_path))
    resumed.load(tmp_path)
    assert 0 < resumed.steps < whole.steps
    assert not np.array_equal(resumed.state["position"], whole.state["position"])
    resumed.learn(tmp_path, lambda: None)
    np.testing.assert_array_equal(resumed.state["position"], whole.state["position"])


def test_an_agent_records_the_range_of_its_variants_and_says_when_it_is_outside(tmp_path):
    train(tmp_path, vary=[{}, {"d2d_per_cell": 6, "measurement_error_db": 2}, {"noise_w": 1e-12}])
    launch(Scenario(task="Overlay-v0", options={"train.steps": 600}), [], tmp_path, resume=True)
    assert json.loads((tmp_path / "agent.json").read_text())["training"]["steps"] >= 600

    def remarks(**options):
        task = make_task("Overlay-v0", **SMALL | options)
        return " ".join(load_policy(tmp_path, task).remarks(task, None))

    assert remarks() == remarks(d2d_per_cell=5, measurement_error_db=1, noise_w=1e-12) == ""
    assert remarks(d2d_per_cell=7) == "It was trained with 4 to 6 links (here 7), so it may do worse here."
    assert "3 RBs (here 2), measurement_error_db=0 to 2 (here 3)" in remarks(num_rbs=2, measurement_error_db=3)
    assert "own SNRs" in remarks(noise_w=1e-8)


def test_the_tuned_variants_are_only_for_the_tasks_defaults():
    assert new_recipe(Scenario(task="Overlay-v0"), {"algo": "evolve"}, 0).settings.vary
    assert not new_recipe(Scenario(task="Overlay-v0", options=SMALL), {"algo": "evolve"}, 0).settings.vary


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steer": {"prize": 1}}, "Did you mean 'price'"),
        ({"steer": {}}, "name a feature"),
        ({"bonus": {"v2i_mbps": 1}}, "v2i_mbps"),
        ({"vary": [{"num_rb": 2}]}, "num_rbs"),
        ({"vary": [{}, {"power": "fixed"}]}, "power"),
        ({"vary": [{"interface": "compact"}]}, "drop your own interface"),
        ({"vary": [{}], "algo": "ppo"}, "needs the algorithm es or evolve"),
        ({"warm_start": "iadrmp"}, "ppo or mappo"),
        ({"width": 1024, "depth": 8, "networks": 64}, "Lower train.networks or train.width"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
