import json

import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_agents.loading import PRETRAINED, LearnedPolicy
from d2d_agents.residual.local import LocalResidual, LocalResidualAgent, outputs
from d2d_agents.residual.neighbours import NUM_RESIDUALS
from d2d_agents.storage import load_agent, save_agent
from d2d_baselines import Fit, Params, make
from d2d_baselines.controls.pricing.registry import pricing_for
from d2d_baselines.pinning import PinnedRule
from d2d_env.features import FEATURES
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_train.evaluation import play_episode

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 12}


def constant(task, output=0.0, **fields):
    """An agent whose every output is `output`."""
    fields = {"steer": {"interference": 1.0}, "inputs": ("one", "dither", "usually_held")} | fields
    own = LocalResidual(problem=task.problem, power=task.power, features=FEATURES + task.extra_features, **fields)
    direct = np.zeros((len(own.steer), len(own.inputs)), np.float32)
    direct[:, 0] = output
    weights = {"first.weight": direct[:1] * 0, "per_rb.weight": direct[:, :1] * 0, "direct.weight": direct}
    return LocalResidualAgent(own, weights)


def first_actions(agent, task):
    simulator = Simulator(task, 3)
    observations = simulator.reset(0)
    return agent.player(simulator, np.random.default_rng(0))(observations), simulator


@pytest.mark.slow
@pytest.mark.parametrize("task", BASE_TASKS)
def test_with_outputs_of_zero_an_agent_is_the_local_rule(task):
    env = d2d_env.parallel_env(task, **sized(task, SMALL))
    pinned = PinnedRule.installed([env.task])
    policies = make("local-rule"), *(LearnedPolicy(constant(env.task, output, rule=pinned)) for output in (0.0, 8.0))
    rule, idle, steered = ([play_episode(env, each, 0, episode).score for episode in range(3)] for each in policies)
    assert idle == rule
    assert steered != rule or task not in ("Overlay-v0", "Mobility-v0")


def test_a_refit_of_the_local_rule_changes_no_stored_agent(monkeypatch, tmp_path):
    env = d2d_env.parallel_env("Multicell-v0", **SMALL)
    save_agent(tmp_path, constant(env.task, rule=PinnedRule.installed([env.task])), {})
    pinned = load_agent(tmp_path)
    record = json.loads((tmp_path / "agent.json").read_text())
    del record["agent"]["rule"]  # As in version 3.
    (tmp_path / "agent.json").write_text(json.dumps(record | {"version": 3}))
    agents = pinned, load_agent(tmp_path), load_agent(PRETRAINED / "Multicell-v0")

    def powers_w(policy):
        play_episode(env, policy, 0, 0)
        return env.allocation.power_w

    policies = [*map(LearnedPolicy, agents), make("local-rule")]
    before = list(map(powers_w, policies))
    installed = Params.fit_for

    def refitted(params, task):
        fit = installed(params, task)
        return Fit(dict(fit.values) | {"margin_db": 3.0}, name=fit.name) if "margin_db" in fit.values else fit

    monkeypatch.setattr(Params, "fit_for", refitted)
    assert list(map(np.array_equal, before, map(powers_w, policies))) == [True, True, True, False]


@pytest.mark.parametrize("task", BASE_TASKS)
def test_a_shipped_agent_plays_each_network_of_a_batch_as_it_does_alone(task):
    options = sized(task, SMALL | {"max_cycles": 4, "measurement_error_db": 1})
    envs, policy = d2d_env.batched_env(task, 3, **options), LearnedPolicy(load_agent(PRETRAINED / task))
    observations, _ = envs.reset(seed=0)
    policy.reset(envs)
    while envs.agents:
        observations = envs.step(policy.act(observations))[0]
    env = d2d_env.parallel_env(task, **options)
    play_episode(env, policy, 0, 2)
    assert policy.batched
    np.testing.assert_array_equal(envs.of_each("allocation")[2].power_w, env.allocation.power_w)


def test_the_asked_power_moves_by_the_output_within_its_bound():
    task = make_task("Multicell-v0", **SMALL)
    powers_w = []
    for output in (0.0, -3.0, -100.0):
        actions, simulator = first_actions(constant(task, output, steer={"asked": 0.5}), task)
        simulator.play(actions)
        powers_w.append(simulator.asked_w)
    lowered = (powers_w[0] > 0) & (powers_w[0] > powers_w[1])
    for power_w, shift_db in zip(powers_w[1:], (-1.5, -4.0), strict=True):
        np.testing.assert_allclose(10 * np.log10(power_w[lowered] / powers_w[0][lowered]), shift_db, atol=1e-3)
    assert lowered.sum() > 20


def test_after_its_release_the_rule_acts_alone():
    task = make_task("Overlay-v0", max_cycles=8)
    simulator, seen = Simulator(task, 3), []
    observations = simulator.reset(0)
    for time in (0.25, 0.5):
        observations[..., FEATURES.index("time")] = time
        agents = constant(task), constant(task, 8.0, release=0.5)
        seen.append([each.player(simulator, np.random.default_rng(0))(observations) for each in agents])
    assert [np.array_equal(*both) for both in seen] == [False, True]


def test_the_network_is_equivariant_and_each_network_of_a_batch_may_have_its_own_weights():
    rng, weights = np.random.default_rng(0), load_agent(PRETRAINED / "Overlay-v0").weights
    inputs, order = rng.standard_normal((weights["first.weight"].shape[1], 2, 5, 3)) / 9, rng.permutation(5)
    plain = outputs(weights, inputs)
    np.testing.assert_allclose(outputs(weights, inputs[:, :, order]), plain[:, order], atol=1e-9)
    halved = {name: each / 2 for name, each in weights.items()}
    both = outputs({name: np.stack([weights[name], halved[name]]) for name in weights}, inputs)
    np.testing.assert_allclose(both, [plain[0], outputs(halved, inputs)[1]], atol=1e-9)
    assert plain.std(axis=1).min() > 0


TALKING = ["Multicell-v0", "HetNet-v0", "LinkScheduling-v0", "V2X-v0", "Traffic-v0"]


def pricing_agent(name, scale=1.0, **options):
    """The shipped agent, with its residual scaled, and with the installed rule's constants but for `options`."""
    agent = load_agent(PRETRAINED / name)
    agent.description = agent.description.model_copy(update={"habits": pricing_for(make_task(name), **options)})
    for part in ("weight", "bias"):
        agent.weights[f"per_rb.{part}"] = scaled = agent.weights[f"per_rb.{part}"].copy()
        scaled[:NUM_RESIDUALS] *= scale
    return LearnedPolicy(agent)


@pytest.mark.parametrize("task", TALKING)
def test_with_no_residual_an_agent_is_the_neighbour_rule_and_sends_as_many_messages(task):
    env, powers_w = d2d_env.parallel_env(task, **sized(task, SMALL | {"max_cycles": 3})), []
    for policy in (policies := [make("neighbour-rule"), pricing_agent(task, 0.0), pricing_agent(task)]):
        play_episode(env, policy, 0, 0)
        powers_w.append(env.allocation.power_w)
        assert (policy.reads, policy.signalling) == ("neighbours", policies[0].signalling)
    np.testing.assert_array_equal(powers_w[0], powers_w[1])
    assert not np.array_equal(powers_w[0], powers_w[2]) or task not in ("Multicell-v0", "Traffic-v0")


@pytest.mark.parametrize("task", ["Multicell-v0", "Traffic-v0"])
def test_without_neighbours_an_agent_reads_its_own_observation_alone(task):
    env, policy = d2d_env.parallel_env(task), pricing_agent(task, neighbours=0)
    elsewhere, seen = env.reset(seed=1)[0], env.reset(seed=0)[0]
    first, actions = env.agents[0], []
    for observations in (seen, elsewhere | {first: seen[first]}):
        policy.reset(env)
        actions.append(policy.act(observations)[first])
    np.testing.assert_allclose(*actions, atol=1e-5)
    assert actions[0].max() > -1
    assert policy.reads == ("sounding" if env.task.sounding else "own observations")
