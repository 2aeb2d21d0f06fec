"""The general search against brute force, with SINRs and scores worked out here."""

import itertools

import numpy as np
import pytest

import d2d_baselines
import d2d_env
from built_in import BASE_TASKS
from d2d_env import InputError, Network
from d2d_env.registry import make_task
from d2d_env.sim.lookahead import Lookahead
from d2d_env.tasks.overlay import Overlay
from d2d_train.evaluation import play_episode

NOISE_W = 0.01


def random_gains(seed, links, rbs):
    gain = np.random.default_rng(seed).exponential(size=(links, links, rbs))
    return gain * (0.3 + 2 * np.eye(links))[..., None]


def sinrs(gain, power_w):
    """[..., link, rb]"""
    signal_w = np.einsum("...lr,llr->...lr", power_w, gain)
    return signal_w / (NOISE_W + np.einsum("...lr,lkr->...kr", power_w, gain) - signal_w)


def rates(gain, power_w):
    return np.log2(1 + sinrs(gain, power_w)).sum(axis=-1)


def every_allocation(links, rbs, levels_w):
    """[allocation, link, rb]: each link is silent, or sends one of the levels on one RB."""
    choices = np.array([np.zeros(rbs), *(level * row for level in levels_w for row in np.eye(rbs))])
    return choices[np.array(list(itertools.product(range(len(choices)), repeat=links)))]


def short_packets(sinr):
    return np.maximum(np.log2(1 + sinr) - 0.8 * np.sqrt(1 - (1 + sinr) ** -2), 0)


def efficiency(gain, power_w):
    return 180e3 * rates(gain, power_w).sum(axis=-1) / (power_w.sum(axis=-1) / 0.35 + 0.1).sum(axis=-1)


PROBLEMS = {
    "sum rate": ({}, lambda gain, power_w: rates(gain, power_w).sum(axis=-1)),
    "max-min": ({"objective": "max-min"}, lambda gain, power_w: rates(gain, power_w).min(axis=-1)),
    "energy": ({"objective": "energy-efficiency"}, efficiency),
    "energy with floors": (
        {"objective": "energy-efficiency", "d2d_rate_floor": 1.5},
        lambda gain, power_w: efficiency(gain, power_w) / (1 + (rates(gain, power_w) < 1.5).sum(axis=-1)),
    ),
    "a count": (
        {"objective": lambda outcome: (outcome.rate > 2.5).sum(axis=-1)},
        lambda gain, power_w: (rates(gain, power_w) > 2.5).sum(axis=-1),
    ),
    "own rate": ({"rate": short_packets}, lambda gain, power_w: short_packets(sinrs(gain, power_w)).sum(axis=(-1, -2))),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("links", "rbs", "levels"), [(3, 1, 30), (4, 2, 7)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_search_matches_brute_force(problem, links, rbs, levels, seed):
    options, score = PROBLEMS[problem]
    gain = random_gains(seed, links, rbs)
    network = Network.from_gains(gain, NOISE_W, 1.0, quota=1)
    found_w = d2d_baselines.make("general-search", make_task("Overlay-v0", **options)).solve(network, seed).power_w
    assert found_w.max() <= 1 + 1e-6
    assert (found_w > 0).sum(axis=1).max() <= 1
    best = score(gain, every_allocation(links, rbs, np.geomspace(1e-3, 1, levels))).max()
    assert score(gain, found_w) >= 0.99 * best


def test_a_lone_link_fills_water():
    gain = np.array([[[1.0, 0.1, 0.02, 0.001]]])
    level_w = (1 + NOISE_W * (1 + 10 + 50)) / 3  # The fourth RB is above the water.
    best = rates(gain, np.maximum(level_w - NOISE_W / gain[0], 0))
    found = d2d_baselines.make("general-search", "Overlay-v0").solve(Network.from_gains(gain, NOISE_W, 1.0))
    assert rates(gain, found.power_w) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(
    "name", [name for name, kind in BASE_TASKS.items() if kind.start_state is d2d_env.Task.start_state]
)
def test_the_search_gets_the_score_that_it_planned_for(name):
    env = d2d_env.parallel_env(name, max_cycles=2, speed_mps=0)
    policy = d2d_baselines.make("general-search:effort=0.02")
    played = play_episode(env, policy, seed=0, episode=0)
    trace = policy.solution.trace
    assert played.score == pytest.approx(trace[-1], rel=1e-4)
    assert list(trace) == sorted(trace)


def test_lookahead_scores_as_a_step_does():
    env = d2d_env.parallel_env("Underlay-v0", objective="proportional-fair")
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, env.simulator.observations.shape[1:3]).astype(np.float32)
    planned = Lookahead(env.task, env.simulator.networks[0], 1).scores_of_actions(actions[None])
    env.step(env.split(actions))
    assert planned[0] == pytest.approx(env.score, rel=1e-6)


class Alternating(Overlay):
    """Only one link's rate counts, and the links take turns."""

    def start_state(self, batch, streams):
        return {"weight": np.tile([1.0, 0.0], (len(batch), 1))}

    def advance_state(self, measured, streams):
        measured.state["weight"] = 1 - measured.state["weight"]


def test_the_search_follows_the_state_and_says_how_far_it_sees():
    gain = np.array([[[1.0], [0.5]], [[0.5], [0.2]]])
    env = d2d_env.parallel_env(Alternating(max_cycles=4), network=Network.from_gains(gain, NOISE_W, 1.0))
    policy = d2d_baselines.make("general-search")
    each_alone = np.log2(1 + np.array([1.0, 0.2]) / NOISE_W)
    assert play_episode(env, policy, seed=0, episode=0).score == pytest.approx(each_alone.mean(), rel=1e-3)
    assert policy.one_step_ahead
    assert not d2d_baselines.make("general-search", "Overlay-v0").one_step_ahead


def test_the_search_needs_a_task():
    with pytest.raises(InputError, match="needs a task"):
        d2d_baselines.make("general-search").solve(d2d_env.drop("Overlay-v0"))
