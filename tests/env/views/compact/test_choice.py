"""The menu follows the task's objective and rate model."""

import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_env import Network, Shannon, Task
from d2d_env.model.nr import NR
from d2d_env.options import Compact
from d2d_env.tasks.multicell import Multicell
from d2d_env.tasks.overlay import Overlay
from d2d_env.views.compact.choice import compact_of


class LeastRate(Multicell):
    def score(self, outcome):
        return outcome.rate.min(axis=-1)


class WithMenu(LeastRate):
    compact = Compact(offsets_db=(0.0, -3.0))


class RescoredAgain(WithMenu):
    def score(self, outcome):
        return outcome.rate.max(axis=-1)


class Bigger(Multicell):
    num_rbs: int = 20


class FromNothing(Task):
    problem = "mine"

    def score(self, outcome):
        return outcome.rate.sum(axis=-1)


class HalfRate(Overlay):
    def rate_model(self):
        return lambda sinr: np.log2(1 + sinr) / 2


def short_packets(sinr):
    return np.log2(1 + sinr) - 0.4 * np.sqrt(1 - (1 + sinr) ** -2)


@pytest.mark.parametrize(
    "task",
    [
        Multicell(objective="energy-efficiency"),
        Multicell(cellular_rate_floor=1),
        Multicell(menu="wide"),
        Overlay(rate="nr"),
        LeastRate(),
        RescoredAgain(),
        FromNothing(),
    ],
)
def test_an_own_problem_gets_the_wide_menu(task):
    assert (compact_of(task).reference, min(compact_of(task).offsets_db)) == ("limit", -48)


@pytest.mark.parametrize(
    "task",
    [*(kind() for kind in BASE_TASKS.values()), Bigger(), WithMenu(), LeastRate(menu="task"), Overlay(rate="shannon")],
)
def test_a_menu_that_was_made_for_the_objective_stays(task):
    assert compact_of(task) is task.compact


def started(task, gain, **options):
    """One silent link, with these SNRs at full power on its RBs."""
    network = Network.from_gains(np.array([[gain]], float), noise_w=1.0, max_power_w=1.0, quota=1)
    env = d2d_env.parallel_env(task, interface="compact", network=network, **options)
    env.reset(seed=0)
    env.step({"d2d_0": env.action_space("d2d_0").n - 1})
    return env


def observed(env, choice):
    return dict(zip(env.simulator.menu.features, env.step({"d2d_0": choice})[0]["d2d_0"], strict=True))


@pytest.mark.parametrize("level", range(9))
def test_the_wide_menu_steps_down_from_the_budget_on_the_best_rb(level):
    env = started("Multicell-v0", [1e7, 1e9, 1e8], objective="energy-efficiency")
    observed(env, 1 + level)
    np.testing.assert_allclose(env.allocation.power_w[0], [0, 10 ** (-0.6 * level), 0], rtol=1e-4)


@pytest.mark.parametrize("snr", [0.5, 7, 300, 1e6])
@pytest.mark.parametrize(
    ("task", "options", "model"),
    [
        ("Overlay-v0", {"rate": "nr"}, NR()),
        ("Overlay-v0", {"rate": "nr", "menu": "task"}, NR()),
        ("Overlay-v0", {"rate": short_packets}, short_packets),
        ("Overlay-v0", {"rate": Shannon(4, 100)}, lambda sinr: np.log2(1 + min(sinr, 100) / 4)),
        (HalfRate(), {}, lambda sinr: np.log2(1 + sinr) / 2),
    ],
)
def test_the_observed_rate_and_the_merit_follow_the_rate_model(task, options, model, snr):
    env = started(task, [snr / 4, snr], **options)
    seen = observed(env, 1)
    assert env.score == pytest.approx(model(snr), rel=1e-3)
    assert 5 * seen["rate"] == pytest.approx(min(model(snr), 15), abs=0.02)
    tie_break = 0.01 * np.log2((1 + snr / 4) / (1 + snr))
    assert 2 * seen["merit_1"] == pytest.approx(model(snr / 4) - model(snr) + tie_break, abs=0.02)


def test_rbs_that_all_reach_the_highest_mcs_are_ranked_by_sinr():
    env = started("Overlay-v0", [1e5, 1e7, 1e6], rate="nr")
    observed(env, 1)
    assert env.allocation.power_w[0].argmax() == 1
