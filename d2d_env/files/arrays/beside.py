"""The variables beside a file's gains or positions: receivers, noise, budgets, times and a network's other fields."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import ArrayFile
from d2d_env.files.file_options import FileOptions, how_to_set
from d2d_env.model.checks import checked_array
from d2d_env.model.deployment import FIELD_AXES
from d2d_env.model.plausibility import listed
from d2d_env.model.units import from_db, from_dbm

OPTIONS = ("noise_w", "max_power_w", "receiver", "enbs")
"""Options that a variable of the same name stands in for."""
POSITIONS = ("tx_position_m", "rx_position_m")
_ALIASES: dict[str, tuple[str, Callable[[Array], Array]]] = {
    **{name: (name, np.asarray) for name in (*FIELD_AXES, *OPTIONS, *POSITIONS, "time_s", "is_enb")},
    **{name.removesuffix("_w") + "_dbm": (name, from_dbm) for name in FIELD_AXES if name.endswith("_w")},
    **dict.fromkeys(("target_sinr_db", "target_db", "sinr_target_db"), ("target_sinr", from_db)),
    "weights": ("weight", np.asarray),
    "neighbors": ("neighbours", np.asarray),
    "time": ("time_s", np.asarray),
    "time_ms": ("time_s", lambda time_ms: time_ms / 1e3),
}
_LOOKALIKES = {
    "noise_w": "noise|sigma|^n0$",
    "max_power_w": "power|^p_?max",
    "receiver": "^receivers?$",
    "enbs": "enb",
}


def base_name(name: str) -> str:
    """Without the HDF5 groups around it."""
    return name.rpartition("/")[2]


def meaning(name: str) -> str | None:
    """The field or option that a variable of this name holds."""
    key = _ALIASES.get(base_name(name).lower(), (None,))[0]
    return None if key in ("receiver", "enbs") and key != base_name(name) else key


class Beside:
    """Options win over variables. A field that does not fit the network is left out, with the reason in `warnings`."""

    def __init__(self, file: ArrayFile, main: str, options: FileOptions, warnings: list[str]) -> None:
        self._file = file
        self._warnings = warnings
        self.stated: dict[str, Any] = {key: value for key in OPTIONS if (value := getattr(options, key)) is not None}
        self._names: dict[str, str] = {}
        groups = {main[: match.end()] for match in re.finditer("^|/", main)}
        near = [name for name in file.names if name.removesuffix(base_name(name)) in groups and name != main]
        for name in sorted(near, key=lambda name: (base_name(name) not in _ALIASES, base_name(name) != meaning(name))):
            key = meaning(name)
            if key and key not in self.stated and (name in file.shapes or name in OPTIONS):
                self._names.setdefault(key, name)
        for key, array in zip(self._names, file.read(self._names.values()).values(), strict=True):
            # MATLAB has no vectors, only rows and columns.
            is_vector = file.is_matlab and array.ndim == 2 and 1 in array.shape and len(FIELD_AXES.get(key, "v")) == 1
            with np.errstate(over="ignore"):
                convert = _ALIASES[base_name(self._names[key]).lower()][1]
                array = array if convert is np.asarray else convert(array * 1.0)
            self.stated[key] = np.ravel(array) if (is_vector and key not in POSITIONS) or array.size == 1 else array
        for key in self._names.keys() & {"receiver", "enbs"}:
            self._check_origin(key)

    def _check_origin(self, key: str) -> None:
        indices = self.stated[key]
        if self._file.is_matlab and indices.size and indices.min() != 0:
            counted = ",".join(f"{index - 1:g}" for index in indices.ravel()[:1000].tolist())
            raise InputError(
                f"{key!r} holds no 0, so it may count from 1, but receivers count from 0 here. "
                f"If it does, {how_to_set(key, counted + ',...' * (indices.size > 1000))}."
            )

    def leave_out(self, key: str, reason: object) -> None:
        self._warnings.append(f"The variable {self._names[key]!r} is not read: {reason}")

    @property
    def receiver(self) -> Array | None:
        receiver = np.asarray(self.stated["receiver"]) if "receiver" in self.stated else None
        if receiver is not None and receiver.dtype.kind not in "iuf":
            raise InputError("receiver must hold whole numbers.")
        return receiver

    def is_enb(self, receiver: Array, num_receivers: int) -> Array | None:
        shared = np.bincount(receiver.astype(np.int64), minlength=num_receivers) != 1
        if "enbs" not in self.stated:
            flags = self.stated.get("is_enb")
            if flags is None or (flags.shape == shared.shape and np.isin(flags, (0, 1)).all() and flags[shared].all()):
                return flags
            self.leave_out("is_enb", "it must hold a flag per receiver, 1 for all that have no link or several.")
            return None
        enbs = np.asarray(self.stated["enbs"])
        if enbs.dtype.kind not in "iuf" or not np.isin(enbs, np.arange(num_receivers)).all():
            raise InputError(f"enbs must hold whole numbers from 0 to {num_receivers - 1}.")
        is_enb = np.isin(np.arange(num_receivers), enbs)
        for index in np.flatnonzero(shared & ~is_enb):
            raise InputError(f"Receiver {index} has no link or several, so it is an eNB: add it to enbs.")
        return is_enb

    def has_times(self, count: int) -> bool:
        time_s = self.stated.get("time_s", np.empty(0))
        fits = time_s.shape == (count,) and time_s.dtype.kind in "iuf"
        return bool(fits and np.isfinite(time_s).all() and (time_s[1:] > time_s[:-1]).all())

    def time_s(self, count: int | None) -> Array | None:
        """From 0, for a time axis of that length."""
        if count is not None and self.has_times(count):
            return (self.stated["time_s"] - self.stated["time_s"][0]).astype(np.float64)
        if "time_s" in self.stated:
            self.leave_out("time_s", "it must rise, with one entry for each place on the array's time axis.")
        return None

    def _by_drop(self, key: str, ndim: int, drops: int, drops_last: bool) -> list[Any]:
        """One value that all drops share, or one for each."""
        value = self.stated[key]
        if isinstance(value, np.ndarray) and value.ndim == ndim + 1:
            for axis in (-1, 0) if drops_last else (0, -1):
                if value.shape[axis] == drops:
                    return list(np.moveaxis(value, axis, 0))
        return [value]

    def fields(self, sizes: dict[str, int], drops_last: bool) -> list[dict[str, Array]]:
        """[drop]: the network's fields, with noise and budgets."""
        found: list[dict[str, Array]] = [{} for _ in range(sizes["drop"])]
        for key in (key for key in FIELD_AXES if key in self.stated):
            shape = tuple(sizes[axis] for axis in FIELD_AXES[key])
            try:
                values = [_fitted(key, each, shape) for each in self._by_drop(key, len(shape), len(found), drops_last)]
            except InputError as error:
                if self._names.get(key, key) in OPTIONS:
                    raise
                self.leave_out(key, error)
                continue
            for drop, fields in enumerate(found):
                fields[key] = values[drop % len(values)]
        return found

    def positions(self, sizes: dict[str, int], drops_last: bool) -> list[dict[str, Array]]:
        """[drop]: where the devices of given gains stand, for pictures."""
        keys = [key for key in POSITIONS if key in self.stated]
        values = [np.array(self._by_drop(key, 2, sizes["drop"], drops_last)) for key in keys]
        if [each.shape[1:] for each in values] == [(sizes["link"], 2), (sizes["receiver"], 2)] and all(
            each.dtype.kind in "iuf" and np.isfinite(each).all() for each in values
        ):
            tx_m, rx_m = (np.ascontiguousarray(each, np.float64) for each in values)
            each_drop = ((tx_m[drop % len(tx_m)], rx_m[drop % len(rx_m)]) for drop in range(sizes["drop"]))
            return [dict(zip(POSITIONS, pair, strict=True)) for pair in each_drop]
        for key in keys:
            self.leave_out(key, "tx_position_m[link, 2] and rx_position_m[receiver, 2] are needed, both finite.")
        return [{}] * sizes["drop"]

    def note_unread(self) -> None:
        unread = [name for name in self._file.unread if meaning(name) not in self.stated.keys() - self._names.keys()]
        for key in (key for key in _LOOKALIKES if key not in self.stated):
            for name in [name for name in unread if re.search(_LOOKALIKES[key], name, re.IGNORECASE)][:3]:
                self._warnings.append(f"The variable {name!r} is not read. Name it {key}, or give that option.")
                unread.remove(name)
        if unread:
            self._warnings.append(f"These variables are not read: {listed(unread)}.")


def _fitted(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A vector that can only be along the first of two axes is taken so."""
    if isinstance(value, np.ndarray) and value.shape == shape[:1] != shape[1:] and FIELD_AXES[key][1:] == ("rb",):
        value = value[:, None]
    return checked_array(key, value[0] if not shape and np.shape(value) == (1,) else value, shape)
