"""Whole stacks and single networks must give the same world."""

import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS, CELLULAR
from d2d_env import InputError
from d2d_env.model import geometry
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.underlay import Underlay


@pytest.mark.parametrize("name", CELLULAR)
def test_a_subclass_that_works_on_one_network_gets_one_at_a_time(name):
    class OneByOne(BASE_TASKS[name]):
        def place(self, rng):
            assert isinstance(rng, np.random.Generator)
            return super().place(rng)

        def path_loss_db(self, distance_m, layout):
            assert distance_m.ndim == layout.tx_position_m.ndim == 2
            return super().path_loss_db(distance_m, layout)

        def equip(self, network):
            assert network.mean_gain.ndim == 2
            return super().equip(network)

        def observe(self, measured, rows):
            assert rows.shape[-1] == 8
            return super().observe(measured, rows)

    steps = []
    for kind in (BASE_TASKS[name], OneByOne):
        simulator = Simulator(kind(speed_mps=10), 3)
        simulator.reset(1)
        actions = np.random.default_rng(0).uniform(0, 1, (3, simulator.roster.rows.size, simulator.actions.width))
        steps.append([simulator.step(actions) for _ in range(2)][-1])
    np.testing.assert_allclose(steps[0].observations, steps[1].observations, atol=1e-6)
    np.testing.assert_allclose(steps[0].rewards, steps[1].rewards, rtol=1e-9)


def test_a_snapshot_stays_as_it_was_and_holds_only_itself():
    simulator = Simulator(Underlay(speed_mps=10), 3)
    simulator.reset(0)
    network = simulator.networks[1]
    for _ in range(3):
        simulator.step(np.ones((3, 8, 8)))
    np.testing.assert_array_equal(network.gain, d2d_env.drop("Underlay-v0", 0, 1, speed_mps=10).gain)
    assert network.stored_gain.base is None


@pytest.mark.parametrize("task", ["Underlay-v0", "Admission-v0"])
def test_the_compiled_limit_features_equal_those_in_numpy(task):
    simulator = Simulator(BASE_TASKS[task](num_cells=3), 2)
    simulator.reset(0)
    step = simulator.step(np.random.default_rng(0).uniform(-1, 1, (2, simulator.roster.rows.size, simulator.num_rbs)))
    np.testing.assert_allclose(step.observations[..., 8:10], simulator.measured.limit_features(), atol=1e-5)


@pytest.mark.parametrize("cells", geometry.CLUSTERS)
def test_under_wrap_around_no_cell_lies_at_the_edge(cells):
    options = {"num_cells": cells, "d2d_per_cell": 2, "shadowing_db": 0, "fading": "none"}
    network = d2d_env.drop("Overlay-v0", wrap_around=True, **options)
    layout, periods = network.layout, geometry.as_points(network.layout.periods_m)
    copies = np.array([along * periods[0] + across * periods[1] for along in range(-3, 4) for across in range(-3, 4)])
    centres = geometry.hexagonal_grid(cells, 500.0)
    apart_m = np.sort(np.abs(centres[:, None] - (centres[:, None] + copies).ravel()), axis=1)
    np.testing.assert_allclose(apart_m[:, :8], [[0, *[500 * np.sqrt(3)] * 6, 1500]] * cells, atol=1e-6)
    offsets = geometry.as_points(layout.tx_position_m)[:, None] - geometry.as_points(layout.rx_position_m)
    nearest_m = np.abs(offsets[..., None] + copies).min(axis=-1)
    np.testing.assert_allclose(network.mean_gain, 10**-1.5 * np.maximum(nearest_m, 1) ** -4)


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("Overlay-v0", {"wrap_around": True, "num_cells": 4}, "num_cells in"),
        ("HetNet-v0", {"wrap_around": True}, "neighbouring"),
        ("Overlay-v0", {"channel": "3gpp", "path_loss_exponent": 3}, "no effect"),
        ("Overlay-v0", {"channel": "3gpp", "carrier_hz": 28e9}, "6e9"),
    ],
)
def test_options_that_cannot_hold_together_are_refused(task, options, message):
    with pytest.raises(InputError, match=message):
        d2d_env.parallel_env(task, **options)


def test_drop_takes_the_seeds_that_numpy_takes():
    gain = d2d_env.drop("Overlay-v0", seed=3, episode=2).gain
    for seed in (np.int32(3), np.uint8(3), [3], (3, 0)):
        np.testing.assert_array_equal(d2d_env.drop("Overlay-v0", seed=seed, episode=np.int32(2)).gain, gain)
    assert not np.array_equal(*(d2d_env.drop("Overlay-v0", seed=None).gain for _ in range(2)))
    for wrong in ({"seed": -1}, {"episode": -1}):
        with pytest.raises(ValueError, match="non-negative"):
            d2d_env.drop("Overlay-v0", **wrong)
