import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import d2d_baselines
import d2d_env
from built_in import CELLULAR
from d2d_env.model import geometry


def test_hexagons_touch_and_fill_their_rings():
    centres = geometry.hexagonal_grid(19, 100.0)
    apart = np.abs(centres[:, None] - centres)[~np.eye(19, dtype=bool)]
    assert apart.min() == pytest.approx(100 * np.sqrt(3))
    assert np.isclose(apart, apart.min()).sum() == 2 * 42
    np.testing.assert_allclose(np.abs(centres[:3] - np.roll(centres[:3], 1)), apart.min())


def test_points_are_uniform_in_their_cell():
    rng = np.random.default_rng(0)
    points, neighbours = geometry.in_hexagon(rng, 20000), geometry.hexagonal_grid(7, 1.0)
    assert (np.abs(points[:, None] - neighbours).argmin(axis=1) == 0).all()
    assert np.mean(np.abs(points) ** 2) == pytest.approx(5 / 12, rel=0.02)
    assert abs(points.mean()) < 0.015
    assert stats.kstest(np.abs(geometry.in_ring(rng, 5000)) ** 2, "uniform").pvalue > 0.01
    assert stats.kstest(np.abs(geometry.in_ring(rng, 5000, 1, 2, by_area=False)) - 1, "uniform").pvalue > 0.01


def test_path_loss_shadowing_and_fading_have_their_distributions():
    network = d2d_env.drop("Overlay-v0", num_cells=7)
    distance_m = np.maximum(
        np.linalg.norm(network.layout.tx_position_m[:, None] - network.layout.rx_position_m, axis=2), 1
    )
    shadowing_db = 10 * np.log10(network.mean_gain * distance_m**4) + 15
    assert stats.kstest(shadowing_db.ravel() / 8, "norm").pvalue > 0.01
    assert stats.kstest((network.gain / network.mean_gain[..., None]).ravel(), "expon").pvalue > 0.01


def test_flat_gains_are_stored_once():
    network = d2d_env.drop("Multicell-v0")
    assert network.stored_gain.shape == (72, 51, 1)
    np.testing.assert_allclose(network.gain[np.arange(24, 72), network.receiver[24:]], 30.0**-3)


def test_fading_is_correlated_in_time_as_clarke_says():
    env = d2d_env.parallel_env("Mobility-v0", num_cells=7, speed_mps=5, carrier_hz=3e9, step_s=0.004)
    env.reset(seed=0)
    first = env.network
    env.step(env.actions_for(d2d_env.Allocation(np.zeros((56, 8)))))
    fading = [(each.gain / each.mean_gain[..., None]).ravel() for each in (first, env.network)]
    assert np.corrcoef(*fading)[0, 1] == pytest.approx(j0(2 * np.pi * 5 * 3e9 / 3e8 * 0.004) ** 2, abs=0.02)
    assert stats.kstest(fading[1], "expon").pvalue > 0.01
    moved_m = np.linalg.norm(env.network.layout.tx_position_m - first.layout.tx_position_m, axis=1)
    np.testing.assert_allclose(moved_m, 0.02)


def test_users_stay_near_their_cell_and_pairs_stay_together():
    env = d2d_env.parallel_env("Mobility-v0", num_cells=1, speed_mps=50, step_s=1, max_cycles=100)
    env.reset(seed=0)
    offset_m = env.network.layout.rx_position_m[1:] - env.network.layout.tx_position_m
    while env.agents:
        env.step(env.actions_for(d2d_env.Allocation(np.zeros((8, 8)))))
        assert np.linalg.norm(env.network.layout.tx_position_m, axis=1).max() <= 550
    np.testing.assert_allclose(env.network.layout.rx_position_m[1:] - env.network.layout.tx_position_m, offset_m)


@pytest.mark.parametrize("delay_steps", [0, 1])
def test_actions_are_scored_on_a_newer_channel_only_under_delay(delay_steps):
    env = d2d_env.parallel_env("Mobility-v0", delay_steps=delay_steps, max_cycles=3)
    env.reset(seed=0)
    power_w, scores = np.full((24, 8), 1e-9), []
    while env.agents:
        measured, upcoming = env.network, env.simulator.upcoming_networks[0]
        scores.append(env.step(env.actions_for(d2d_env.Allocation(power_w)))[4]["d2d_0"]["score"])
        assert scores[-1] == pytest.approx(upcoming.rate(power_w).sum(), rel=1e-4)
        assert (upcoming is measured) == (delay_steps == 0)
        assert not np.allclose(env.network.gain, measured.gain, atol=0)
    assert env.score == pytest.approx(np.mean(scores))


@pytest.mark.parametrize("task", CELLULAR)
def test_every_task_runs_its_papers_method_on_a_moving_channel(task):
    sizes = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 5}
    env = d2d_env.parallel_env(task, speed_mps=10, fading="rayleigh", **sizes)
    policy, scores = d2d_baselines.make(env.task.reference_policy), []
    observations, _ = env.reset(seed=0)
    first = env.network
    policy.reset(env)
    while env.agents:
        observations, *_, infos = env.step(policy.act(observations))
        scores.append(infos["d2d_0"]["score"])
    assert policy.solution.rounds == 5
    assert env.score == pytest.approx(np.mean(scores))
    assert not np.allclose(env.network.gain, first.gain, atol=0)
