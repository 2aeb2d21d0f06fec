import dataclasses

import numpy as np
import pytest
from scipy import stats

import d2d_env
from d2d_env.model.units import to_db
from d2d_env.tasks.overlay import Overlay
from d2d_env.world.three_gpp import device_loss_db, macro_loss_db, micro_loss_db

DISTANCES_M = np.array([10.0, 100, 1000, 5000])


@pytest.mark.parametrize(
    ("model", "in_sight", "expected_db"),
    [
        (macro_loss_db, True, [72.9380, 86.2362, 109.7252, 137.6794]),
        (macro_loss_db, False, [82.5131, 106.1356, 144.7641, 172.0753]),
        (micro_loss_db, True, [69.8591, 88.4122, 119.3114, 147.2696]),
        (micro_loss_db, False, [76.7563, 107.9432, 143.1886, 167.8617]),
    ],
)
def test_losses_to_enbs_equal_ns_3s(model, in_sight, expected_db):
    """The values at 5 GHz are from ns-3's three-gpp-propagation-loss-model-test-suite.cc (SIGNET Lab, Padova)."""
    np.testing.assert_allclose(model(DISTANCES_M, np.array(in_sight), 5.0), expected_db, atol=1e-3)


@pytest.mark.parametrize(
    ("carrier_ghz", "clear_db", "blocked_db"),
    [
        (0.763, [39.614, 50.596, 78.555, 109.681], [39.614, 53.030, 83.608, 117.649]),
        (2.0, [47.984, 58.441, 79.685, 110.811], [47.984, 65.080, 95.658, 129.699]),
        (2.4, [49.567, 60.025, 79.898, 111.025], [49.567, 66.898, 97.476, 131.517]),
    ],
)
def test_losses_between_devices_equal_nists_formulas(carrier_ghz, clear_db, blocked_db):
    """Worked out from the expressions in NIST's psc-ns3, outdoor-to-outdoor-propagation-loss-model.cc.

    Both effective heights are 0.8 m, and free space has 46.4 dB for its 46.6. It lacks WINNER+ B1's band above 2 GHz.
    """
    losses_db = device_loss_db(np.array([3.0, 10, 50, 300]), np.array([[True], [False]]), carrier_ghz)
    np.testing.assert_allclose(losses_db, [clear_db, blocked_db], atol=1e-3)


def test_the_floor_is_friis_free_space_and_shorter_paths_count_as_the_shortest():
    friis_db = 20 * np.log10(4 * np.pi * 3 * 2e9 / 299_792_458)
    np.testing.assert_allclose(device_loss_db(np.array([0, 1, 3]), np.array(True), 2.0), friis_db, atol=0.03)
    np.testing.assert_allclose(macro_loss_db(np.array([0, 5]), np.array(True), 5.0), 72.9380, atol=1e-3)


def losses_at_100_m(receiver, radius_m, **options):
    """Through `drop`, over many paths that are each 100 m long."""

    class Spokes(Overlay):
        def place(self, rng):
            layout = super().place(rng)
            rx_m = np.zeros_like(layout.rx_position_m)
            return dataclasses.replace(layout, tx_position_m=rx_m[37:] + np.array([60.0, 80]), rx_position_m=rx_m)

    task = Spokes(num_cells=37, cell_radius_m=radius_m, channel="3gpp", carrier_hz=5e9, fading="none", **options)
    network = d2d_env.drop(task, seed=1)
    return -to_db(network.mean_gain[:, network.layout.is_enb == (receiver == "enb")]).ravel()


@pytest.mark.parametrize(
    ("receiver", "radius_m", "sight", "levels_db", "spreads_db"),
    [
        ("enb", 500, 0.18 + 0.82 * np.exp(-100 / 63), (86.2362, 106.1356), (4, 6)),
        ("enb", 100, 0.18 + 0.82 * np.exp(-100 / 36), (88.4122, 107.9432), (4, 7.82)),
        ("device", 500, 0.18 * (1 - np.exp(-100 / 36)) + np.exp(-100 / 36), (92.8003, 117.9760), (7, 7)),
    ],
)
def test_a_drop_has_the_standards_sight_and_shadowing(receiver, radius_m, sight, levels_db, spreads_db):
    bare_db = losses_at_100_m(receiver, radius_m, shadowing_db=0)
    clear = bare_db < np.mean(levels_db)
    np.testing.assert_allclose(bare_db, np.where(clear, *levels_db), atol=1e-3)
    assert stats.binomtest(int(clear.sum()), clear.size, sight).pvalue > 0.001
    for given, expected_db in (({}, spreads_db), ({"shadowing_db": 2}, (2, 2))):
        shadowing_db = losses_at_100_m(receiver, radius_m, **given) - bare_db
        for paths, spread_db in zip((clear, ~clear), expected_db, strict=True):
            assert stats.kstest(shadowing_db[paths] / spread_db, "norm").pvalue > 0.001
            assert shadowing_db[paths].std() == pytest.approx(spread_db, rel=0.05)
