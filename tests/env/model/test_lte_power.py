"""Belleschi's Eq. 1-3 against calculations in dB, as the paper prints them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2d_env import Network
from d2d_env.model.lte_power import closed_loop_power_w, open_loop_power_w


def one_link(gain_db, max_dbm=23.0, **more):
    return Network.from_gains(np.full((1, 1, 4), 10 ** (gain_db / 10)), 1.0, 10 ** (max_dbm / 10 - 3), **more)


def dbm(power_w):
    return 10 * np.log10(power_w) + 30


@pytest.mark.parametrize(
    ("gain_db", "alpha", "expected_dbm"),
    [
        (-100, 0.8, -0.2),  # P0 = 0.8 (10 - 116) + 0.2 x 23 = -80.2
        (-120, 0.8, 15.8),
        (-140, 0.8, 23.0),  # 31.8 is over the budget.
        (-60, 0.8, -20.0),  # -32.2 is under the minimum.
        (-100, 1.0, -6.0),  # 10 - 116 + 100
        (-100, 0.0, 23.0),
    ],
)
def test_open_loop_by_hand(gain_db, alpha, expected_dbm):
    network = one_link(gain_db, quota=1, min_power_w=1e-5)
    assert dbm(open_loop_power_w(network, network.receiver, alpha)) == pytest.approx([expected_dbm])


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(-160, -40), st.floats(0, 1), st.floats(-10, 30), st.integers(1, 4))
def test_open_loop_is_equations_1_and_2(gain_db, alpha, target_db, rbs):
    network = one_link(gain_db, 24.0, quota=rbs, target_sinr=10 ** (target_db / 10))
    base_dbm = alpha * (target_db - 116) + (1 - alpha) * (24 - 10 * math.log10(rbs))
    total_dbm = min(24, base_dbm - alpha * gain_db + 10 * math.log10(rbs))
    assert dbm(rbs * open_loop_power_w(network, network.receiver, alpha)) == pytest.approx([total_dbm], abs=1e-9)


@pytest.mark.parametrize(
    ("sinr_db", "expected_dbm"),
    [(4, 3), (16, -3), (9.5, 1), (11.5, -1), (8, 1), (7, 1.5), (-50, 20), (70, -20)],
)
def test_closed_loop_by_hand(sinr_db, expected_dbm):
    power_w = closed_loop_power_w(1e-3, 10 ** (sinr_db / 10), np.array(10.0), 1e-5, 0.1)
    assert dbm(power_w) == pytest.approx(expected_dbm)


def test_a_link_with_no_gain_sends_its_budget():
    network = Network.from_gains(np.zeros((1, 1, 1)), max_power_w=0.2)
    assert open_loop_power_w(network, network.receiver) == [0.2]
    assert closed_loop_power_w(0.01, 0.0, np.array(10.0), 0.0, 0.2) == 0.2
