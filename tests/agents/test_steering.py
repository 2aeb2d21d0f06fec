import numpy as np
import pytest

import d2d_env
from built_in import sized
from d2d_agents.loading import PRETRAINED, LearnedPolicy
from d2d_agents.steering.local import Steering, SteeringAgent, outputs
from d2d_agents.steering.neighbours import NUM_ADVISED
from d2d_agents.storage import load_agent
from d2d_baselines import make
from d2d_baselines.pricing.problem import habits_for
from d2d_env.features import FEATURES
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks import BUILT_IN
from d2d_train.evaluation import play_episode

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 12}


def constant(task, output=0.0, **fields):
    """An agent whose every output is `output`."""
    fields = {"steer": {"interference": 1.0}, "inputs": ("one", "dither", "usually_held")} | fields
    own = Steering(problem=task.problem, power=task.power, features=FEATURES + task.extra_features, **fields)
    direct = np.zeros((len(own.steer), len(own.inputs)), np.float32)
    direct[:, 0] = output
    weights = {"first.weight": direct[:1] * 0, "per_rb.weight": direct[:, :1] * 0, "direct.weight": direct}
    return SteeringAgent(own, weights)


def first_actions(agent, task):
    simulator = Simulator(task, 3)
    observations = simulator.reset(0)
    return agent.player(simulator, np.random.default_rng(0))(observations), simulator


@pytest.mark.parametrize("task", BUILT_IN)
def test_with_outputs_of_zero_an_agent_is_the_local_rule(task):
    env = d2d_env.parallel_env(task, **sized(task, SMALL))
    policies = make("local-rule"), *(LearnedPolicy(constant(env.task, output)) for output in (0.0, 8.0))
    rule, idle, steered = ([play_episode(env, each, 0, episode).score for episode in range(3)] for each in policies)
    assert idle == rule
    assert steered != rule or task not in ("Overlay-v0", "Mobility-v0")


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


def negotiator(name, advice=1.0, **habits):
    """The shipped agent, with its advice scaled, and with the installed rule's constants but for `habits`."""
    agent = load_agent(PRETRAINED / name)
    agent.description = agent.description.model_copy(update={"habits": habits_for(make_task(name), **habits)})
    for part in ("weight", "bias"):
        agent.weights[f"per_rb.{part}"] = scaled = agent.weights[f"per_rb.{part}"].copy()
        scaled[:NUM_ADVISED] *= advice
    return LearnedPolicy(agent)


@pytest.mark.parametrize("task", TALKING)
def test_with_no_advice_an_agent_is_the_neighbour_rule_and_sends_as_many_messages(task):
    env, powers_w = d2d_env.parallel_env(task, **sized(task, SMALL | {"max_cycles": 3})), []
    for policy in (policies := [make("neighbour-rule"), negotiator(task, 0.0), negotiator(task)]):
        play_episode(env, policy, 0, 0)
        powers_w.append(env.allocation.power_w)
        assert (policy.reads, policy.signalling) == ("neighbours", policies[0].signalling)
    np.testing.assert_array_equal(powers_w[0], powers_w[1])
    assert not np.array_equal(powers_w[0], powers_w[2]) or task not in ("Multicell-v0", "Traffic-v0")


@pytest.mark.parametrize("task", ["Multicell-v0", "Traffic-v0"])
def test_without_neighbours_an_agent_reads_its_own_observation_alone(task):
    env, policy = d2d_env.parallel_env(task), negotiator(task, neighbours=0)
    elsewhere, seen = env.reset(seed=1)[0], env.reset(seed=0)[0]
    first, actions = env.agents[0], []
    for observations in (seen, elsewhere | {first: seen[first]}):
        policy.reset(env)
        actions.append(policy.act(observations)[first])
    np.testing.assert_allclose(*actions, atol=1e-5)
    assert actions[0].max() > -1
    assert policy.reads == ("sounding" if env.task.sounding else "own observations")
