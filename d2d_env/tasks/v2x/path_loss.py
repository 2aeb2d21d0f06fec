"""The path losses of Liang, Ye and Li's simulator, at 2 GHz. docs/papers/liang.md lists its oddities."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.geometry import as_points
from d2d_env.model.layout import Layout
from d2d_env.tasks.v2x.roads import RoadLayout, share_a_street

_CAR_ANTENNA_DB = 3
_ENB_ANTENNA_DB = 8
_CAR_NOISE_FIGURE_DB = 9
_ENB_NOISE_FIGURE_DB = 5
V2I_GAIN_DB = _CAR_ANTENNA_DB + _ENB_ANTENNA_DB - _ENB_NOISE_FIGURE_DB
V2V_GAIN_DB = 2 * _CAR_ANTENNA_DB - _CAR_NOISE_FIGURE_DB

_CAR_HEIGHT_M = 1.5
_ENB_HEIGHT_M = 25
_CARRIER_HZ = 2e9
_LOG_CARRIER = np.log10(_CARRIER_HZ / 5e9)
_BREAKPOINT_M = 4 * (_CAR_HEIGHT_M - 1) ** 2 * _CARRIER_HZ / 3e8
_LEAST_DISTANCE_M = 3


def v2i_loss_db(distance_m: Array) -> Array:
    """128.1 + 37.6 lg(d / km) (3GPP TR 36.885), to an eNB that is `distance_m` away along the ground."""
    return 128.1 + 37.6 * np.log10(np.hypot(distance_m, _ENB_HEIGHT_M - _CAR_HEIGHT_M) / 1000)


def _line_of_sight_db(distance_m: Array) -> Array:
    """WINNER B1, with antennas of height h and the carrier f in GHz.

    Up to the breakpoint: 22.7 lg d + 41 + 20 lg(f / 5). Beyond it: 40 lg d + 9.45 - 34.6 lg h + 2.7 lg(f / 5).
    """
    log_distance = np.log10(np.maximum(distance_m, _LEAST_DISTANCE_M))
    near_db = 22.7 * log_distance + 41 + 20 * _LOG_CARRIER
    far_db = 40 * log_distance + 9.45 - 34.6 * np.log10(_CAR_HEIGHT_M) + 2.7 * _LOG_CARRIER
    return np.where(distance_m < _BREAKPOINT_M, near_db, far_db)


def _round_a_corner_db(first_m: Array, second_m: Array) -> Array:
    """WINNER B1 without line of sight, over d1 to the corner and d2 beyond it.

    LOS(d1) + 20 - 12.5 n + 10 n lg d2 + 3 lg(f / 5), with n = max(2.8 - 0.0024 d2, 1.84).
    """
    exponent = np.maximum(2.8 - 0.0024 * second_m, 1.84)
    beyond_db = exponent * (10 * np.log10(np.maximum(second_m, 1)) - 12.5)
    return _line_of_sight_db(first_m) + 20 + beyond_db + 3 * _LOG_CARRIER


def v2v_loss_db(offset_m: Array) -> Array:
    """Between cars that lie a complex `offset_m` apart, where streets follow the axes."""
    east_m = np.abs(offset_m.real)
    north_m = np.abs(offset_m.imag)
    hidden_db = np.minimum(_round_a_corner_db(east_m, north_m), _round_a_corner_db(north_m, east_m))
    return np.where(share_a_street(offset_m), _line_of_sight_db(np.abs(offset_m) + 0.001), hidden_db)


def _between_cars_db(offset_m: Array, layout: Layout) -> Array:
    """Where roads have directions of their own, the grid is turned to either car's road, and the lesser loss counts."""
    if not isinstance(layout, RoadLayout):
        return v2v_loss_db(offset_m)
    along_senders_db = v2v_loss_db(offset_m / layout.tx_road[..., None])
    along_receivers_db = v2v_loss_db(offset_m / layout.rx_road[..., None, ~layout.is_enb])
    return np.minimum(along_senders_db, along_receivers_db)


def street_loss_db(distance_m: Array, layout: Layout) -> Array:
    """[..., link, receiver]: the path loss, less antenna gains and plus noise figures."""
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    is_enb = layout.is_enb
    offset_m = as_points(layout.tx_position_m)[..., None] - as_points(layout.rx_position_m)[..., None, ~is_enb]
    loss_db = np.empty(distance_m.shape)
    loss_db[..., is_enb] = v2i_loss_db(distance_m[..., is_enb]) - V2I_GAIN_DB
    loss_db[..., ~is_enb] = _between_cars_db(offset_m, layout) - V2V_GAIN_DB
    return loss_db
