from typing import Annotated

import gymnasium
import numpy as np
import pytest
from pydantic import Field

import d2d_env
from d2d_baselines import Solution, make
from d2d_baselines.algorithm import baseline
from d2d_baselines.catalog import algorithms
from d2d_baselines.stepwise import rule, scheduler
from d2d_env.tasks.multicell import Multicell


class Toy(Multicell):
    problem = "toy"
    num_cells: int = 1


@pytest.fixture
def calls(registry):
    """Registers both controls for the toy problem, and lists what they are given."""
    calls = []

    @rule("local-rule", problems=("toy",))
    def diagonal(seen, *, share: Annotated[float, Field(gt=0, le=1)] = 0.5):
        seen.memory["steps"] = seen.memory.get("steps", 0) + 1
        calls.append(seen.memory["steps"])
        networks, rows, rbs = seen["gain"].shape
        return seen.actions(np.tile(share * np.eye(rbs)[np.arange(rows) % rbs], (networks, 1, 1)))

    @baseline("central", decides="both", reads="all gains", problems=("toy",), iterative=False)
    def still(network, run):
        calls.append("still")
        return Solution(network.rb_power_w * 0)

    @scheduler("central", problems=("toy",), moving=True)
    def moving(now):
        calls.append(now.network)
        return Solution(now.network.rb_power_w * 0)

    return calls


@pytest.mark.parametrize("homogeneous", [False, True])
def test_a_rule_asks_for_its_shares_and_forgets_at_a_reset(calls, homogeneous):
    env, policy = d2d_env.parallel_env(Toy(homogeneous=homogeneous)), make("local-rule:share=0.25")
    for _ in range(2):
        observations, _ = env.reset(seed=0)
        policy.reset(env)
        for _ in range(2):
            observations = env.step(policy.act(observations))[0]
    assert calls == [1, 2, 1, 2]
    np.testing.assert_allclose(env.allocation.power_w.sum(axis=1), env.network.max_power_w / 4, rtol=1e-5)
    assert policy.reads == "sounding"


def test_a_rule_plays_a_batch(calls):
    envs, policy = gymnasium.make_vec("d2d/Multicell-v0", num_envs=3, task=Toy()), make("local-rule")
    observations, _ = envs.reset(seed=0)
    policy.reset(envs)
    assert policy.act(observations) in envs.action_space


def test_central_is_told_the_channel_that_it_is_scored_on(calls):
    policy = make("central")
    for speed_mps, reads in ((0, "all gains"), (3, "all gains, without delay")):
        env = d2d_env.parallel_env(Toy(speed_mps=speed_mps))
        env.reset(seed=0)
        policy.reset(env)
        env.step(policy.act())
        assert policy.reads == reads
    assert calls[0] == "still"
    np.testing.assert_array_equal(calls[1].gain, env.network.gain)


def test_refusals_name_their_cause(calls):
    network = d2d_env.drop(Toy(), 0)
    for attempt, cause in (
        (lambda: make("local-rule:share=2"), "share"),
        (lambda: make("central").solve(network), "give the task"),
        (lambda: make("local-rule", Toy()).solve(network), "step by step"),
        (lambda: make("local-rule", Toy(actions="discrete")), "continuous"),
        (lambda: make("local-rule+ofpc"), "Cannot compose"),
        (lambda: rule("local-rule", problems=("toy",))(print), "already registered"),
    ):
        with pytest.raises(d2d_env.InputError, match=cause):
            attempt()


@pytest.mark.parametrize(
    ("spec", "reads"), [("wmmse", "sounding"), ("tremp", "sounding"), ("wmmse:starts=2", "all gains")]
)
def test_sounding_is_one_level(spec, reads):
    assert make(spec).reads == reads


def test_every_algorithm_has_a_line_that_describes_it():
    assert [name for name, each in algorithms().items() if not 10 < len(each.description) <= 120] == []
