"""From a file's numbers to linear power gains, refusing those that look like another unit."""

import re

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.file_options import how_to_set
from d2d_env.model.units import from_db

UNITS = {
    "linear": "linear gains",
    "amplitude": "amplitudes",
    "db": "gains in dB",
    "loss-db": "losses in dB",
    "loss": "linear losses",
}
NO_LINK = {"db": -np.inf, "loss-db": np.inf, "loss": np.inf}
"""What stands for a gain of zero."""
_IN_DB = r"(?i:(^|_|gains?|loss)db(_|$))|dB(?!m)"
_MOST_GAIN = 1e30
_MOST_TYPICAL_GAIN = 10.0
_MOST_UNSTATED_GAIN = 1e6
"""No passive channel has a gain above 1, but fading around a mean of 1 is a common model."""
_MOST_TYPICAL_DB = 20.0
_MOST_LOSS_DB = 300.0
_STATE = (
    f"If they are gains in dB, {how_to_set('units', 'db')}; the other units are loss-db (path losses in dB), "
    "loss (linear path losses), amplitude (|h|) and linear (|h|^2)."
)


def _typical(values: Array) -> float:
    """The median of the entries that are not zero, which often stands for "no link", from a sample."""
    values = values[values != 0]
    return float(np.median(values[:: 1 + values.size // 100_000])) if values.size else 0.0


def units_in_name(name: str, values: Array) -> str | None:
    """The units that a name such as `gain_db` or `pathloss` states, if the values bear it out."""
    is_loss = re.search("(?i:loss|^pl(_|$|db))", name)
    if values.dtype.kind == "c" or not (is_loss or re.search(_IN_DB, name)):
        return None
    typical = _typical(values[np.isfinite(values)])
    if is_loss:
        return "loss-db" if _MOST_TYPICAL_DB < typical < _MOST_LOSS_DB else None
    return "db" if abs(typical) > 1 else None


def _check_unstated(values: Array, name: str) -> None:
    typical = _typical(values)
    highest = values.max()
    if typical > _MOST_TYPICAL_GAIN or highest > _MOST_UNSTATED_GAIN:
        cause, units = ("linear path losses", "loss") if typical > _MOST_LOSS_DB else ("path losses in dB", "loss-db")
        raise InputError(
            f"The gains reach {highest:g}, with a median of {typical:g}: that is absurd for linear gains, which lie "
            f"below 1. If they are {cause}, {how_to_set('units', units)}; if they are linear and relative to the "
            "noise, state units=linear and noise_w=1."
        )
    if re.search(r"(?i:(^|_)db(_|$)|loss)|dB", name):
        raise InputError(f"The name {name!r} suggests that the values are not linear gains. {_STATE}")
    if name in ("h", "H"):
        raise InputError(
            f"{name!r} is real, so it could hold |h| or |h|^2. For linear gains, {how_to_set('units', 'linear')}; "
            "for |h|, state units=amplitude."
        )


def _from_decibels(gain_db: Array, units: str, noise_is_stated: bool) -> Array:
    if np.abs(gain_db).max() <= 1:
        raise InputError(
            f"units={units}, but no value exceeds 1, so the gains look linear, not in dB: drop the option."
        )
    if _typical(gain_db[np.isfinite(gain_db)]) < -10 * _MOST_LOSS_DB:
        raise InputError(f"units={units}, but no loss is thousands of dB. If they are linear losses, state units=loss.")
    if _typical(gain_db) > _MOST_TYPICAL_DB and not noise_is_stated:
        raise InputError(
            f"With units={units} the median gain is +{_typical(gain_db):g} dB, an absurd linear gain. For the opposite "
            f"sign, {how_to_set('units', 'loss-db' if units == 'db' else 'db')}; if the gains are relative to the "
            "noise, state noise_w=1."
        )
    return from_db(gain_db)


def linear_gains(values: Array, units: str | None, name: str, noise_is_stated: bool) -> Array:
    """float64 power gains. Complex values are coefficients h. Minus infinity in dB is a gain of zero."""
    no_link = NO_LINK.get(units or "", 0)
    unusable = ~np.isfinite(values) & (values != no_link)
    if unusable.any():
        where = tuple(map(int, np.unravel_index(unusable.argmax(), values.shape)))
        advice = "" if no_link or values[where] != -np.inf else f" They may not be linear. {_STATE}"
        raise InputError(f"Gains must be finite, but {name}{list(where)} is {values[where]} (counting from 0).{advice}")
    with np.errstate(over="ignore"):
        if values.dtype.kind == "c":
            if no_link:
                raise InputError(f"units={units}, but the values are complex coefficients, not dB: drop the option.")
            gain = np.square(values.real, dtype=np.float64) + np.square(values.imag, dtype=np.float64)
        else:
            gain = values.astype(np.float64, copy=False)
            if units == "loss":
                if gain.min() <= 0 or _typical(gain) < 1:
                    raise InputError(
                        f"units=loss, but the values go down to {gain.min():g}; a loss exceeds 1. {_STATE}"
                    )
                gain = 1 / gain
            elif no_link:
                gain = _from_decibels(gain if units == "db" else -gain, str(units), noise_is_stated)
            elif units == "amplitude":
                if gain.max() <= 0 and _typical(gain) < -_MOST_TYPICAL_DB:
                    raise InputError("units=amplitude, but the values look like dB, not linear: state units=db.")
                gain = np.square(gain)
            elif gain.min() < 0:
                raise InputError(f"Linear gains cannot be negative, but these go down to {gain.min():g}. {_STATE}")
            elif units is None:
                _check_unstated(gain, name)
    if gain.max() > _MOST_GAIN:
        raise InputError(f"A linear gain of {gain.max():g} is absurd: the limit is 1e30, or 300 dB. Check the units.")
    if gain.max() == 0:
        raise InputError("Every gain is zero.")
    return gain
