"""Conversions between decibels and linear values."""

import re
from typing import Any

import numpy as np

from d2d_env.base.errors import InputError

TARGET_TOLERANCE = 10 ** (-0.01 / 10)
"""An SINR within 0.01 dB below its target meets it: power control lands exactly on targets and actions are float32."""

_POWER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,]*)")
_WATTS = {"": 1.0, "W": 1.0, "w": 1.0, "mW": 1e-3, "mw": 1e-3, "uW": 1e-6, "\u00b5W": 1e-6, "\u03bcW": 1e-6, "nW": 1e-9}
_REFERENCE_W = {"dbm": 1e-3, "dbw": 1.0}


def from_db(value_db: Any) -> Any:
    """The linear ratio of a value in dB."""
    return 10 ** (value_db / 10)


def to_db(ratio: Any) -> Any:
    """A linear ratio in dB. Zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_dbm(power_dbm: Any) -> Any:
    """Watts, from dBm."""
    return from_db(power_dbm - 30)


def meets_target(sinr: Any, target_sinr: Any) -> Any:
    """Whether each linear SINR meets its target, within the project's one tolerance."""
    return sinr >= target_sinr * TARGET_TOLERANCE


def states_unit(power: Any) -> bool:
    """Whether a power is text with a unit, such as "23 W", and not a bare number."""
    return isinstance(power, str) and power.strip("]'\" ")[-1:].isalpha()


def parse_power(power: Any) -> Any:
    """Watts from text such as "23 dBm", "-130 dBW" or "200 mW". A bare number is in watts."""
    if isinstance(power, str):
        match = _POWER.fullmatch(power.strip().replace("\u2212", "-"))
        if match and match[2].lower() in _REFERENCE_W and abs(float(match[1])) < 1000:
            return from_db(float(match[1])) * _REFERENCE_W[match[2].lower()]
        if not match or match[2] not in _WATTS:
            raise InputError(f"{power!r} is not a power; write watts, or text such as '23 dBm' or '200 mW'")
        power = float(match[1]) * _WATTS[match[2]]
    if isinstance(power, bool):
        raise InputError(f"{power!r} is not a power")
    if isinstance(power, int | float) and power <= 0:
        raise InputError(f"a power in watts must be positive; if this is in dBm, write '{power:g} dBm'")
    return power
