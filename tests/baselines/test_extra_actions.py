"""Every policy plays a task with a power cap and extra actions, and what it declares of those is true."""

import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_baselines import Solution, baseline, make, rollout
from d2d_baselines.catalog import algorithms
from d2d_baselines.playing import steps
from d2d_baselines.stepwise import rule

CAP_W = 0.01
CELL = {"num_cells": 1, "num_rbs": 3, "d2d_per_cell": 3, "cellular_per_cell": 2}
SMALL = {
    "Multicell-v0": CELL,
    "Underlay-v0": {"num_rbs": 2, "d2d_per_cell": 3},
    "Overlay-v0": {"num_rbs": 2, "d2d_per_cell": 3},
    "HetNet-v0": {},
    "ModeSelection-v0": CELL,
    "Admission-v0": {"d2d_per_cell": 4},
    "LinkScheduling-v0": {"num_links": 5, "sounding": True},
    "V2X-v0": {},
    "Traffic-v0": CELL | {"sounding": True},
    "Sidelink-v0": {},
}
GENERAL = ("best-rule", "central", "general-search", "branch-and-bound")
"""These fit or search for long. The tests of the general controls cover the first three."""


def extended(name):
    class Extended(BASE_TASKS[name]):
        extra_actions = ("offloaded",)

        def power_cap_w(self, state):
            return CAP_W

    return Extended(max_cycles=2, **SMALL[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_every_policy_plays_and_only_those_that_say_so_leave_the_middle_value(name):
    task = extended(name)
    env = d2d_env.parallel_env(task)
    rows = env.simulator.roster.rows
    played = {}
    for spec in algorithms():
        if spec in GENERAL or not make(spec).fits(task) or make(spec).is_bound:
            continue
        try:
            policy = make(spec, task)
        except d2d_env.InputError as error:
            if "sets powers" not in str(error):  # Under a power rule, that refusal is right.
                raise
            continue
        for _ in steps(policy, env):
            assert env.allocation.power_w[rows].sum(axis=1).max() <= CAP_W * (1 + 1e-6), spec
        played[spec] = env.allocation.extra["offloaded"][rows]
        if not any(stage.algorithm.chooses_extra for stage in policy.stages):
            assert set(played[spec]) <= {0.0, 0.5}, spec  # A link that has not had its turn has 0.
            assert 0.5 in played[spec], spec
    assert len(played) >= 5
    assert len(set(played["random"])) > 2


def test_a_users_policy_that_sets_them_must_say_so(registry):
    def play(seen):
        return seen.actions(seen.ratio("limit"), extra={"offloaded": 0.75})

    def solve(network, run):
        return Solution(network.rb_power_w, extra={"offloaded": 0.75})

    env = d2d_env.parallel_env(extended("Overlay-v0"))
    for declared in (False, True):
        rule(f"rule-{declared}", problems=None, chooses_extra=declared)(play)
        baseline(f"solver-{declared}", decides="both", reads="nothing", problems=None, chooses_extra=declared)(solve)
    for kind in ("rule", "solver"):
        with pytest.raises(d2d_env.InputError, match="chooses_extra=True"):
            rollout(make(f"{kind}-False"), env)
        rollout(make(f"{kind}-True"), env)
        assert set(env.allocation.extra["offloaded"]) == {0.75}
