"""A task's own actions and its power cap, against hand calculations and the same step played again."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import d2d_baselines
import d2d_env
from built_in import BASE_TASKS
from d2d_env import Decoder, InputError
from d2d_env.problem import problem_of
from d2d_env.sim.lookahead import Lookahead
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.overlay import Overlay
from d2d_env.views.central import CentralEnv
from d2d_env.views.team import TeamEnv


def with_extras(name):
    class Offloading(BASE_TASKS[name]):
        extra_actions = ("offloaded", "clock")

        def score(self, outcome):
            return (outcome.extra["offloaded"] * outcome.rate - (outcome.extra["clock"] - 0.3) ** 2).sum(axis=-1)

    return Offloading(max_cycles=3, d2d_per_cell=3)


def random_actions(simulator, seed=0):
    shape = (simulator.num_networks, simulator.roster.rows.size, simulator.actions.width)
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


@pytest.mark.parametrize("name", ["Overlay-v0", "ModeSelection-v0", "Admission-v0"])
def test_the_score_the_difference_rewards_and_the_lookahead_read_the_last_entries(name):
    simulator = Simulator(with_extras(name).model_copy(update={"reward": "difference"}))
    simulator.reset(0)
    actions = random_actions(simulator)
    step = simulator.step(actions)
    network, roster, allocation = simulator.networks[0], simulator.roster, simulator.allocation()
    extra = np.zeros((network.num_links, 2))
    extra[roster.rows] = (actions[0, :, -2:] + 1.0) / 2

    def score(kept):
        rate = network.rate(allocation.power_w * kept[:, None], allocation.receiver)
        return (kept * extra[:, 0] * rate - (kept * extra[:, 1] - 0.3) ** 2).sum()

    whole = score(np.ones(network.num_links))
    assert step.score[0] == pytest.approx(whole, rel=1e-5)
    for agent, own in enumerate(roster.slices):
        without = score(1.0 - np.isin(np.arange(network.num_links), roster.rows[own]))
        assert step.rewards[0, agent] * simulator.task.reward_unit == pytest.approx(whole - without, abs=1e-4)
    lookahead = Lookahead(simulator.task, network, 1)
    assert lookahead.scores_of_actions(actions) == pytest.approx(whole, rel=1e-5)
    by_name = {key: values[None] for key, values in allocation.extra.items()}
    assert lookahead.scores(allocation.power_w[None], allocation.receiver[None], by_name) == pytest.approx(whole, 1e-4)
    np.testing.assert_allclose(simulator.actions.encode(network, allocation)[:, -2:], actions[0, :, -2:], atol=1e-6)


def test_every_view_with_continuous_actions_gives_the_same_score():
    task = with_extras("ModeSelection-v0")
    parallel, padded = d2d_env.parallel_env(task), d2d_env.parallel_env(task, homogeneous=True)
    turns, central, batch = d2d_env.env(task), CentralEnv(task), d2d_env.batched_env(task, 1)
    views = parallel, padded, turns, central, batch
    for view in views:
        view.reset(seed=0)
    actions = random_actions(parallel.simulator)
    for view in (parallel, padded):
        view.step(view.split(actions[0]))
    for action in turns.split(actions[0]).values():
        turns.step(action)
    central.step(actions.ravel())
    batch.step(batch.split(actions))
    assert len({float(view.scores[0]) for view in views}) == 1
    assert pickle.loads(pickle.dumps(parallel)).allocation.extra.keys() == {"offloaded", "clock"}
    assert isinstance(central.action_space, gymnasium.spaces.Box)
    parallel_api_test(parallel, 5)


def test_a_link_keeps_its_extra_action_until_its_turn():
    simulator = Simulator(with_extras("Overlay-v0").model_copy(update={"update_probability": 0.5}), 8)
    simulator.reset(0)
    expected = np.zeros((8, 3))
    for seed in range(3):
        actions = random_actions(simulator, seed)
        expected = np.where(simulator.moving, (actions[..., -1] + 1) / 2, expected)
        simulator.step(actions)
        np.testing.assert_allclose(simulator.measured.extra["clock"], expected, atol=1e-7)


def test_random_chooses_them_and_other_policies_play_the_middle():
    env = d2d_env.parallel_env(with_extras("Overlay-v0"))
    for name in ("full-power", "compact-greedy"):
        d2d_baselines.rollout(d2d_baselines.make(name), env)
        assert env.allocation.extra["offloaded"].tolist() == [0.5] * 3
    d2d_baselines.rollout(d2d_baselines.make("random"), env)
    assert np.unique(list(env.allocation.extra.values())).size == 6


def test_what_cannot_express_them_is_refused():
    task = with_extras("Overlay-v0")
    for view, options in ((TeamEnv, {}), (CentralEnv, {"actions": "discrete"}), (CentralEnv, {"interface": "compact"})):
        with pytest.raises(InputError, match=r"extra actions \(offloaded, clock\) are continuous"):
            view(task, **options)
    env = d2d_env.parallel_env(task)
    env.reset(seed=0)
    for extra, message in (({"ofloaded": 0.5}, "Did you mean 'offloaded'"), ({"clock": 1.5}, r"in \[0, 1\]")):
        with pytest.raises(InputError, match=message):
            env.actions_for(d2d_env.Allocation(np.zeros((3, 8)), extra=extra))

    class NoComma(Overlay):
        extra_actions = "offloaded"

    with pytest.raises(InputError, match="tuple of distinct names"):
        d2d_env.parallel_env(NoComma())


def harvesting(name, **options):
    class Harvest(BASE_TASKS[name]):
        def start_state(self, batch, streams):
            return {"cap_w": 0.01 * streams.random(batch.roster.home.size)}

        def advance_state(self, measured, streams):
            measured.state["cap_w"] = (0.02 * streams.random(measured.rate.shape[1]) - 0.005).clip(0)

        def power_cap_w(self, state):
            return state["cap_w"]

    return Harvest(d2d_per_cell=3, **options)


@pytest.mark.parametrize("name", ["Overlay-v0", "Mobility-v0", "HetNet-v0", "Multicell-v0", "Admission-v0"])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 99), probability=st.sampled_from([0.5, 1]), delay_steps=st.integers(0, 1))
def test_no_link_sends_more_than_its_cap(name, seed, probability, delay_steps):
    simulator = Simulator(harvesting(name, update_probability=probability, delay_steps=delay_steps))
    simulator.reset(seed)
    for step in range(4):
        cap_w = simulator.task_state["cap_w"].copy()
        actions = random_actions(simulator, seed + step)
        lookahead = Lookahead(simulator.task, simulator.upcoming_networks[0], 1, {"cap_w": cap_w[0]})
        expected = lookahead.scores_of_actions(actions)
        score = simulator.step(actions).score
        assert (lookahead.measured.total_power_w <= cap_w * (1 + 1e-12)).all()
        assert probability < 1 or score == pytest.approx(expected)
        if delay_steps or not simulator.moves:
            assert (simulator.measured.total_power_w <= cap_w * (1 + 1e-12)).all()


def test_powers_are_scaled_down_together_and_the_limit_shows_the_coming_cap():
    network = d2d_env.Network.from_gains(np.eye(2)[..., None] * np.ones(2), max_power_w=0.04)
    task = type(harvesting("Overlay-v0"))()
    env = d2d_env.parallel_env(task, network=network)
    observations, _ = env.reset(seed=0)
    for _ in range(3):
        cap_w = env.simulator.task_state["cap_w"][0].copy()
        limit = Decoder(env.join(observations), env.simulator.features).ratio("limit")
        np.testing.assert_allclose(limit * 0.04, cap_w[:, None] * np.ones(2), rtol=1e-5)
        observations, *_, infos = copy.deepcopy(env).step(
            actions := env.actions_for(d2d_env.Allocation(np.full((2, 2), [0.03, 0.01])))
        )
        env.step(actions)
        np.testing.assert_allclose(env.allocation.power_w, cap_w[:, None] * [0.75, 0.25], rtol=1e-5)
        assert infos["d2d_0"]["repairs"] == 1


@pytest.mark.filterwarnings("ignore:Field name")
def test_a_subclass_keeps_its_own_use_of_these_names():
    class WithOptions(Overlay):
        power_cap_w: float = 1e-6
        extra_actions: int = 2

    class WithHelper(Overlay):
        def power_cap_w(self, network):
            return network.max_power_w / 2

    task = d2d_env.parallel_env(WithOptions(), power_cap_w=0.5, extra_actions=3).task
    assert (task.power_cap_w, task.extra_actions) == (0.5, 3)
    assert (problem_of(task).power_cap, problem_of(task).extra_actions) == (None, ())
    with pytest.warns(UserWarning, match="caps no power"):
        assert problem_of(WithHelper()).power_cap is None
