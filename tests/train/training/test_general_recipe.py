"""The PPO recipe for problems without tuned settings: its race, its inputs, extra actions and budgets in minutes."""

import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from d2d_agents import load_policy
from d2d_agents.memory import OWN_TURN, Memory
from d2d_agents.readings import Readings, standardised
from d2d_agents.storage import load_agent, read_record
from d2d_agents.torch.sb3.scaling import InputScaler
from d2d_baselines import rollout
from d2d_env import InputError
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.overlay import Overlay
from d2d_train.evaluation import Scenario, evaluate
from d2d_train.training import budget, start
from d2d_train.training.launch import launch
from d2d_train.training.run import TrainingRun
from d2d_train.training.settings import tuned_for
from d2d_train.training.validation import Validation
from problems_in_time import Age, Battery

QUICK = {"algo": "ppo", "networks": 4, "episode_steps": 4, "validations": 1, "validation_networks": 4, "controls": []}
SMALL = {"d2d_per_cell": 4, "max_cycles": 4}


class Saving(Overlay):
    """Sending earns 1 in the first step, but forfeits the 3 that it would earn in the second."""

    def start_state(self, batch, streams):
        return {"sent": np.zeros((len(batch), batch.roster.home.size)), "first": np.ones((len(batch), 1))}

    def score(self, outcome):
        return ((outcome.total_power_w > 0) * (1 - 3 * outcome.state["sent"] + 2 * (1 - outcome.state["first"]))).sum(
            -1
        )

    def advance_state(self, measured, streams):
        measured.state["sent"] = 1.0 * (measured.total_power_w > 0)
        measured.state["first"] = 0 * measured.state["first"]


class Dial(Overlay):
    """The best setting of each link's dials is 0.2 and 0.9."""

    extra_actions = ("low", "high")

    def score(self, outcome):
        return -((outcome.extra["low"] - 0.2) ** 2 + (outcome.extra["high"] - 0.9) ** 2).sum(axis=-1)


class DialOnOneRb(Dial):
    num_rbs: int = 1


def train(folder, task="problems_in_time:Battery", options=SMALL, resume=False, **settings):
    options = options | {f"train.{key}": value for key, value in (QUICK | settings).items()}
    launch(Scenario(task=task, options=options), [], folder, resume)
    return read_record(folder)["training"]


@pytest.mark.slow
def test_the_race_finds_the_discount_that_the_problem_needs_and_says_so(tmp_path, capfd):
    options = {"num_rbs": 1, "d2d_per_cell": 4, "max_cycles": 2}
    settings = {"steps": 16_000, "networks": 16, "batch_size": 64, "learning_rate": 0.01, "gae_lambda": 1}
    training = train(tmp_path, f"{__name__}:Saving", options, race=[{"gamma": 0}, {"gamma": 0.9}], **settings)
    assert training["chosen"]["gamma"] == 0.9
    assert "chose gamma=0.9" in capfd.readouterr().err
    assert training["validation"]["agent"] == pytest.approx(4 * 3 / 2)
    assert 16_000 <= training["steps"] < 16_000 + 4 * 16 * 4


@pytest.mark.slow
def test_a_run_is_reproducible_and_resumes_with_its_winner_and_its_scaling(tmp_path, monkeypatch):
    first, _ = (train(tmp_path / name, steps=1000) for name in "ab")
    assert (tmp_path / "a/weights.safetensors").read_bytes() == (tmp_path / "b/weights.safetensors").read_bytes()
    before = load_agent(tmp_path / "a").weights
    resumed = []
    monkeypatch.setattr(TrainingRun, "_race", None)
    monkeypatch.setattr(budget.Budget, "spend", lambda self, learner, *_: resumed.append(learner))
    train(tmp_path / "a", resume=True, steps=2000)
    assert resumed[0].model.gamma == first["chosen"]["gamma"]
    np.testing.assert_equal(resumed[0].agent().weights, before)


@pytest.mark.slow
def test_a_budget_too_small_for_the_race_still_trains_an_agent_that_can_go_on(tmp_path, capfd):
    assert train(tmp_path, steps=1)["steps"] == 4 * 4 * 4
    assert "too small for the whole race" in capfd.readouterr().err
    assert train(tmp_path, resume=True, steps=100)["steps"] == 2 * 4 * 4 * 4


@pytest.mark.slow
def test_an_entrant_may_learn_from_another_objective_but_is_judged_by_the_true_one(tmp_path):
    options = SMALL | {"objective": "max-min"}
    race = tuned_for(make_task("Overlay-v0", **options), {"algo": "ppo"})[0].race
    assert [each.get("objective") for each in race] == [None, None, "proportional-fair"]
    training = train(tmp_path / "raced", "Overlay-v0", options, race=race[-1:], plays=[], steps=500)
    train(
        tmp_path / "plain", "Overlay-v0", SMALL | {"objective": "proportional-fair"}, race=[{"gamma": 0.5}], steps=500
    )
    agent = load_agent(tmp_path / "raced")
    np.testing.assert_equal(agent.weights, load_agent(tmp_path / "plain").weights)
    validation = Validation(make_task("Overlay-v0", **options), None, 4, training=True)
    assert training["validation"]["agent"] == validation.agent_score(agent)


@pytest.mark.slow
@pytest.mark.parametrize(("losses", "correction"), [(7, 1), (9, 0)])
def test_a_correction_with_a_better_mean_is_dropped_if_it_clearly_loses_on_most_networks(
    tmp_path, monkeypatch, losses, correction
):
    """Of 10 fair tosses, 7 or more are lost with a chance of 17%, and 9 or more with 1%."""

    def scores(self, agent):
        is_corrected = agent.weights["direct.weight"].any()
        return is_corrected * np.where(np.arange(10) < losses, -1.0, 100.0)

    monkeypatch.setattr(Validation, "agent_scores", scores)
    start.train("OverlayHard-v0", tmp_path, algo="evolve", steps=1, networks=2, validation_networks=1, controls=[])
    assert read_record(tmp_path)["training"]["chosen"] == {"correction": correction}


def test_what_the_user_sets_is_not_raced():
    assert len(tuned_for(Battery(), {"algo": "ppo"})[0].race) == 3
    assert tuned_for(Battery(), {"algo": "ppo", "gamma": 0.3})[0].race == ()
    assert not any("reward" in each for each in tuned_for(Battery(reward="score"), {})[0].race)
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        tuned_for(Battery(), {"algo": "ppo", "race": [{"gama": 0.5}]})


@pytest.mark.slow
@pytest.mark.parametrize("task", [Dial, DialOnOneRb])
def test_ppo_finds_the_best_extra_actions(tmp_path, task):
    settings = {"steps": 6000, "networks": 16, "gamma": 0, "batch_size": 64, "learning_rate": 0.01}
    train(tmp_path, f"{__name__}:{task.__name__}", **settings)
    simulator = Simulator(task(**SMALL), 2)
    policy = load_policy(tmp_path, simulator.task)
    rollout(policy, simulator)
    assert policy.chooses_extra
    np.testing.assert_allclose(simulator.measured.extra["low"], 0.2, atol=0.11)
    np.testing.assert_allclose(simulator.measured.extra["high"], 0.9, atol=0.11)


@pytest.mark.parametrize("algo", ["dqn", "sac", "pathwise", "negotiate"])
def test_an_algorithm_that_cannot_choose_extra_actions_refuses(algo):
    with pytest.raises(InputError, match=r"cannot choose this task's extra actions \(low, high\)"):
        tuned_for(Dial(), {"algo": algo})


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "es"])
def test_a_budget_in_minutes_ends_on_time_and_can_be_extended(tmp_path, monkeypatch, algo):
    ticks = itertools.count()
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr("d2d_train.compat.legacy_settings.warnings.warn", lambda *_, **__: None)
    first = train(tmp_path, algo=algo, minutes=2, steps=1)
    assert first["finished"]
    assert first["steps"] > 500
    assert 120 <= first["learning_s"] < 135
    assert train(tmp_path, resume=True, algo=algo, minutes=2) == first
    longer = train(tmp_path, resume=True, algo=algo, minutes=3)
    assert longer["steps"] > first["steps"]
    assert 180 <= longer["learning_s"] < 195


@pytest.mark.slow
@pytest.mark.parametrize("budget", [{"minutes": 0.002}, {"steps": 1}])
def test_seeds_with_one_budget_in_minutes_may_differ_in_decisions(tmp_path, budget):
    scenario = Scenario(task="Overlay-v0", options=SMALL, episodes=2, controls=False)
    first, _ = start.train(scenario, tmp_path, seeds=[0, 1], **QUICK, **budget)
    record = read_record(first)
    record["training"]["steps"] += 1
    (first / "agent.json").write_text(json.dumps(record))
    results = evaluate(scenario.changed(policies=[str(tmp_path)]), progress=False)
    remarks = " ".join(results.summary(str(tmp_path)).remarks)
    assert ("different numbers of decisions" in remarks) == ("steps" in budget)


def test_the_turns_give_each_slot_to_one_link_and_memory_ends_with_the_episode():
    simulator = Simulator(Age(), 2)
    memory = Memory(simulator)

    def episode():
        rows, seen = simulator.reset(0), []
        for step in range(5):
            seen.append(memory.inputs(Readings(rows.reshape(20, 2, -1), simulator.features)))
            rows = simulator.step(np.full((2, 10, 2), 1 - step / 10)).observations
        return np.array(seen)

    inputs = episode()
    turns = inputs[..., OWN_TURN].reshape(5, 2, 10, 2)
    assert (turns.sum(axis=2) == 1).all()
    assert (turns.sum(axis=(0, 3)) == 1).all()
    np.testing.assert_array_equal(episode(), inputs)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_scaled_inputs_do_not_depend_on_the_unit(unit):
    plain = np.random.default_rng(0).uniform(3, 5, size=(10, 50, 2)) * [1, 0] + [0, 7]
    scaler = InputScaler(2)
    for step in plain:
        scaler.add(np.float32(unit * step))
    scaled = standardised(np.float32(unit * plain), *scaler.mean_and_scale())
    varying = plain[..., 0]
    np.testing.assert_allclose(scaled[..., 0], (varying - varying.mean()) / varying.std(), atol=1e-4)
    assert not scaled[..., 1].any()


def test_untuned_settings_are_the_general_ones_on_any_task_and_a_hard_task_builds_on_them():
    general, options = tuned_for(make_task("Traffic-v0"), {"algo": "ppo", "tuned": False})
    assert (general.memory, len(general.race), options) == (True, 3, {"reward": "episode"})
    assert not tuned_for(make_task("Traffic-v0"), {})[0].memory
    hard = make_task("OverlayHard-v0")
    assert tuned_for(hard, {})[0] == tuned_for(hard, {"algo": "ppo", "tuned": False})[0].changed({"tuned": True})
    assert [tuned_for(hard, {"algo": "evolve", "tuned": each})[0].rule for each in (True, False)] == [
        "local-rule",
        "best-rule",
    ]


@pytest.mark.parametrize(
    ("task", "tracks"), [("MulticellHard-v0", True), ("OverlayHard-v0", False), ("HetNetHard-v0", False)]
)
def test_powers_that_track_a_target_race_only_where_links_have_targets_and_set_powers(task, tracks):
    assert any(each.get("reference") == "needed" for each in tuned_for(make_task(task), {})[0].race) == tracks


@pytest.mark.slow
def test_a_slow_first_validation_does_not_use_up_a_budget_in_minutes(tmp_path, monkeypatch):
    now = [0.0]
    score = Validation.agent_score

    def clock():
        now[0] += 0.5
        return now[0]

    def slow_at_first(self, agent):
        now[0] += 1000 * (now[0] < 1000)
        return score(self, agent)

    monkeypatch.setattr("d2d_train.training.budget.time", SimpleNamespace(monotonic=clock))
    monkeypatch.setattr(Validation, "agent_score", slow_at_first)
    start.train("Overlay-v0", tmp_path, minutes=0.2, networks=2, controls=[], validations=1, validation_networks=2)
    assert read_record(tmp_path)["training"]["steps"] > 0


@pytest.mark.slow
def test_a_run_does_not_depend_on_the_threads_that_numpy_has(tmp_path):
    settings = {"steps": 1, "race": [], "plays": [], "controls": [], "validations": 1, "validation_networks": 1}
    for threads in (1, 2):
        with threadpool_limits(threads):
            start.train("OverlayHard-v0", tmp_path / str(threads), **settings)
    np.testing.assert_equal(load_agent(tmp_path / "1").weights, load_agent(tmp_path / "2").weights)
