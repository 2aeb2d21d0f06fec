import numpy as np
import pytest

from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.v2x import V2X
from d2d_env.tasks.v2x.path_loss import v2i_loss_db, v2v_loss_db
from d2d_env.tasks.v2x.streets import ENB_M, drop_cars, moved


@pytest.mark.parametrize(
    ("car", "from_first_car_db", "to_enb_db"),
    [
        (1 + 1j, 43.871852, 123.380218),
        (6 + 1j, 48.909790, 123.325969),
        (7.6 + 1j, 51.646341, 123.308687),
        (7.7 + 1j, 35.328389, 123.307609),
        (101 + 7.99j, 82.325314, 122.228282),
        (101 + 8j, 74.092906, 122.228067),
        (101 + 201j, 125.472880, 117.612147),
        (371 + 641j, 152.450765, 68.062560),
    ],
)
def test_losses_are_those_that_le_liangs_code_gives(car, from_first_car_db, to_enb_db):
    assert v2v_loss_db(np.array(car - (1 + 1j))) == pytest.approx(from_first_car_db, abs=1e-6)
    assert v2i_loss_db(abs(car - ENB_M)) == pytest.approx(to_enb_db, abs=1e-6)


def test_cars_come_in_fours_that_share_a_lanes_index():
    south, north, west, east = drop_cars(np.random.default_rng(0), 4000).reshape(-1, 4).T
    across_m = np.c_[south.real, north.real, west.imag, east.imag]
    lanes_m, counts = np.unique(across_m, axis=0, return_counts=True)
    assert lanes_m[counts > 120].tolist() == [
        [122.375, 0.875, 0.875, 213.875],
        [124.125, 2.625, 2.625, 215.625],
        [247.375, 125.875, 217.375, 430.375],
        [249.125, 127.625, 219.125, 432.125],
        [372.375, 250.875, 433.875, 646.875],
        [374.125, 252.625, 435.625, 648.625],
    ]
    assert (north.imag.mean(), east.real.mean()) == pytest.approx((325, 188), rel=0.05)


def test_a_car_turns_into_a_lane_that_it_crosses_and_stays_on_the_map():
    points, kind = (
        np.array([0.875 + 217j, 0.875 + 217j, 0.875 + 100j, 122.375, 124 + 2.625j]),
        np.array([1, 1, 1, 0, 2]),
    )
    after = moved(points + np.array([125, 0, 0, 0, 1]), kind, np.full(5, 1.2), np.array([1, 0, 1, 0, 1], bool))
    np.testing.assert_allclose(
        after, [125.05 + 217.375j, 0.875 + 218.2j, 0.875 + 101.2j, 122.375 + 0.875j, 124.125 + 2.3j]
    )


def test_shadowing_and_fading_belong_to_pairs_of_cars():
    simulator = Simulator(V2X(), 1500)
    simulator.reset(0)
    stacked = simulator.batch.stacked
    cars, listeners = (stacked(f"layout.{end}_position_m")[:, -4:] @ [1, 1j] for end in ("tx", "rx"))
    distance_m = np.abs(cars[..., None] - cars[:, None]) + 1e9 * np.eye(4)
    nearest, each = distance_m.argmin(axis=2), np.arange(1500)
    np.testing.assert_array_equal(listeners, np.take_along_axis(cars, nearest, 1))
    gain, loss_db = stacked("stored_gain"), -10 * np.log10(stacked("mean_gain")[:, 4:])
    np.testing.assert_array_equal(gain[:, :4], gain[:, 4:])
    shared, mutual = nearest[:, 0] == nearest[:, 1], (nearest[:, 0] == 1) & (nearest[:, 1] == 0)
    np.testing.assert_array_equal(gain[shared, :, 1], gain[shared, :, 2])
    np.testing.assert_array_equal(loss_db[mutual, 0, 1], loss_db[mutual, 1, 2])
    assert min(shared.sum(), mutual.sum()) > 50
    for shadowing_db, spread_db in (
        (loss_db[:, 0, 0] + 6 - v2i_loss_db(np.abs(cars[:, 0] - ENB_M)), 8),
        (loss_db[:, 0, 1] - 3 - v2v_loss_db(cars[:, 0] - listeners[:, 0]), 3),
        (loss_db[each, nearest[:, 0], 1] - 3 - 50, 3),
    ):
        assert (shadowing_db.mean(), shadowing_db.std()) == pytest.approx((0, spread_db), abs=spread_db / 12)
    fading = gain / stacked("mean_gain")[..., None]
    simulator.step(np.ones((1500, 4, 4)))
    np.testing.assert_array_equal(simulator.batch.stacked("mean_gain"), stacked("mean_gain"))
    later = simulator.batch.stacked("stored_gain") / stacked("mean_gain")[..., None]
    assert (fading.mean(), fading.var()) == pytest.approx((1, 1), abs=0.04)
    assert abs(np.corrcoef(fading.ravel(), later.ravel())[0, 1]) < 0.02
    assert abs(np.corrcoef(fading[mutual, 4, 1].ravel(), fading[mutual, 5, 2].ravel())[0, 1]) < 0.2
