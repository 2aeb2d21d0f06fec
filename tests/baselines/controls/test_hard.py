import pytest

import d2d_env
from d2d_agents import load_policy
from d2d_agents.loading import PRETRAINED
from d2d_baselines import make, rollout
from d2d_baselines.pinning import PinnedRule
from d2d_env import InputError
from d2d_env.problem import problem_of
from d2d_env.registry import make_task

CROWDED = {"sounding": False, "num_rbs": 4, "d2d_per_cell": 32}
OPTIONS = {
    "Multicell": {"sounding": False, "num_rbs": 4, "cellular_per_cell": 4, "d2d_per_cell": 20},
    "Overlay": CROWDED,
    "Underlay": CROWDED,
    "HetNet": {"sounding": False},
    "ModeSelection": {"sounding": False},
    "Admission": {"d2d_per_cell": 120},
}
every_parent = pytest.mark.parametrize("parent", OPTIONS)


def scores(policy, task, **options):
    return rollout(policy, d2d_env.batched_env(task, 2, max_cycles=8, **options)).tolist()


@every_parent
def test_a_hard_task_is_its_parent_with_other_options_and_a_rule_of_its_own(parent):
    hard, like_it = make_task(f"{parent}Hard-v0"), make_task(f"{parent}-v0", **OPTIONS[parent])
    assert hard.model_dump() == like_it.model_dump()
    assert problem_of(hard).differences == ()
    assert scores(make("random"), hard) == scores(make("random"), like_it)
    assert [make("local-rule", each).fit.name for each in (hard, like_it)] == [f"{parent}Hard-v0", "local-rule"]


@every_parent
def test_a_pinned_rule_stays_itself_in_the_other_task(parent):
    hard, easy = make_task(f"{parent}Hard-v0"), make_task(f"{parent}-v0")
    for home, away in ((hard, easy), (easy, hard)):
        pinned = PinnedRule.installed([home])
        at_home, abroad = pinned.stage(home), pinned.stage(away)
        assert (abroad.algorithm.function, abroad.options) == (at_home.algorithm.function, at_home.options)


def test_a_parents_agent_plays_the_hard_task_as_it_plays_those_options():
    agent = load_policy(PRETRAINED / "Overlay-v0", "OverlayHard-v0")
    assert scores(agent, "OverlayHard-v0") == scores(agent, "Overlay-v0", **CROWDED)


@pytest.mark.filterwarnings("error")
def test_the_linear_rule_takes_interference_below_the_noise_as_none():
    envs = d2d_env.batched_env("HetNetHard-v0", 2)
    rule = make("local-rule")

    def second_actions(interference):
        observations, _ = envs.reset(seed=0)
        rule.reset(envs)
        rows = envs.join(envs.step(rule.act(observations))[0])
        d2d_env.Decoder(rows, envs.simulator.features)["interference"][:] = interference
        return [each.tolist() for each in rule.act(envs.split(rows)).values()]

    assert second_actions(-0.5) == second_actions(0) != second_actions(0.5)


def test_a_method_that_needs_the_price_plays_and_says_so_unless_the_user_has_switched_the_price_off():
    assert (make("iadrmp", "OverlayHard-v0").reads, make("local-rule", "OverlayHard-v0").reads) == (
        "sounding",
        "own observations",
    )
    with pytest.raises(InputError, match="needs the price"):
        make("iadrmp", make_task("Overlay-v0", sounding=False))


@pytest.mark.slow
def test_a_user_keeps_a_name_that_a_hard_task_now_has(run_program):
    run_program(
        """
import gymnasium, pytest, d2d_env
from d2d_env.tasks.overlay import Overlay
from d2d_train.suite import evaluate_suite

class Mine(Overlay):
    num_rbs: int = 3

with pytest.warns(UserWarning, match="replaced"):
    d2d_env.register("OverlayHard-v0", Mine)
assert type(gymnasium.make("d2d/OverlayHard-v0").unwrapped.task) is Mine
with pytest.raises(d2d_env.InputError, match="has taken that name"):
    evaluate_suite("random")
"""
    )
