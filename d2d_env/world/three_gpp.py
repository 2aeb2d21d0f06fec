"""3GPP's outdoor path losses: TR 38.901 (Tables 7.4.1-1 and 7.4.2-1) to eNBs, TR 36.843 (A.2.1.2) between devices.

Distances are on the ground, in metres. Devices are 1.5 m high.
"""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.layout import Layout

LARGEST_MICRO_CELL_M = 150.0
"""The eNB of a cell with at most this radius is urban micro (UMi). Any other is urban macro (UMa)."""
_DEVICE_M = 1.5
_MACRO_M = 25.0
_MICRO_M = 10.0


def macro_loss_db(distance_m: Array, in_sight: Array, carrier_ghz: float) -> Array:
    """UMa, which holds from 10 m."""
    return _enb_loss_db(distance_m, in_sight, carrier_ghz, _MACRO_M, (28.0, 22.0, 9.0), (13.54, 39.08, 20.0))


def micro_loss_db(distance_m: Array, in_sight: Array, carrier_ghz: float) -> Array:
    """UMi street canyon, which holds from 10 m."""
    return _enb_loss_db(distance_m, in_sight, carrier_ghz, _MICRO_M, (32.4, 21.0, 9.5), (22.4, 35.3, 21.3))


def _enb_loss_db(
    distance_m: Array,
    in_sight: Array,
    carrier_ghz: float,
    height_m: float,
    clear: tuple[float, float, float],
    blocked: tuple[float, float, float],
) -> Array:
    rise_m = height_m - _DEVICE_M
    band = np.log10(carrier_ghz)
    breakpoint_m = 4 * (height_m - 1) * (_DEVICE_M - 1) * carrier_ghz / 0.3
    decades = np.log10(np.maximum(distance_m, 10) ** 2 + rise_m**2) / 2
    # The two slopes cross at the breakpoint, so the larger one is the one that applies.
    beyond_db = 40 * decades - clear[2] * np.log10(breakpoint_m**2 + rise_m**2)
    clear_db = clear[0] + 20 * band + np.maximum(clear[1] * decades, beyond_db)
    return np.where(in_sight, clear_db, np.maximum(clear_db, blocked[0] + blocked[1] * decades + blocked[2] * band))


def device_loss_db(distance_m: Array, in_sight: Array, carrier_ghz: float) -> Array:
    """Outdoor to outdoor: WINNER+ B1, 5 dB less without sight, and never below free space. It holds from 3 m."""
    decades = np.log10(np.maximum(distance_m, 3))
    band = np.log10(carrier_ghz)
    effective_m = 0.8
    height = np.log10(_DEVICE_M)
    near = distance_m <= 4 * effective_m**2 * carrier_ghz / 0.3
    far_db = 7.56 - 34.6 * np.log10(effective_m) + 2.7 * band
    clear_db = np.where(near, 22.7 * decades + (27 + 20 * band), 40 * decades + far_db)
    offset_db, per_band_db = (
        (16.33, 26.16) if carrier_ghz < 1.5 else (14.78, 34.97) if carrier_ghz <= 2 else (18.38, 23)
    )
    blocked_db = (44.9 - 6.55 * height) * decades + (5.83 * height + offset_db + per_band_db * band - 5)
    free_space_db = 20 * decades + (46.4 + 20 * np.log10(carrier_ghz / 5))
    return np.maximum(np.where(in_sight, clear_db, blocked_db), free_space_db)


def _is_macro(layout: Layout) -> Array:
    """[..., 1, receiver]"""
    radius_m = layout.cell_radius_m
    micro = False if radius_m is None else (radius_m > 0) & (radius_m <= LARGEST_MICRO_CELL_M)
    return (layout.is_enb & ~np.asarray(micro))[..., None, :]


def sight_probability(distance_m: Array, layout: Layout) -> Array:
    """[..., link, receiver]: the chance of a line of sight."""
    near = 18 / np.maximum(distance_m, 18)
    return near + (1 - near) * np.exp(-distance_m / np.where(_is_macro(layout), 63, 36))


def shadowing_db(in_sight: Array, layout: Layout) -> Array:
    """[..., link, receiver]: the shadowing's standard deviation."""
    return np.where(layout.is_enb, np.where(in_sight, 4, np.where(_is_macro(layout), 6, 7.82)), 7)


def loss_db(distance_m: Array, in_sight: Array, layout: Layout, carrier_hz: float) -> Array:
    """[..., link, receiver]: each path under the model of its receiver."""
    losses_db = device_loss_db(distance_m, in_sight, carrier_hz / 1e9)
    enbs = np.flatnonzero(layout.is_enb)
    paths = (distance_m[..., enbs], in_sight[..., enbs], carrier_hz / 1e9)
    is_macro = _is_macro(layout)[..., enbs]
    to_enbs_db = macro_loss_db(*paths)
    losses_db[..., enbs] = to_enbs_db if is_macro.all() else np.where(is_macro, to_enbs_db, micro_loss_db(*paths))
    return losses_db
