"""Deployments from a user's array of gains."""

import re
import warnings
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError, unknown
from d2d_env.files.array_files import ArrayFile, check_size
from d2d_env.files.file_options import AXES, FileOptions, how_to_set
from d2d_env.files.gain_units import linear_gains
from d2d_env.model.checks import checked_array
from d2d_env.model.deployment import Deployment
from d2d_env.model.layout import Layout

_GAIN_NAMES = ("gain", "gains")
_BESIDE = ("noise_w", "max_power_w", "receiver", "enbs")
"""Variables that stand in for the options of the same names."""
_LOOKALIKES = {
    "noise_w": "noise|sigma|^n0$",
    "max_power_w": "power|^p_?max",
    "receiver": "^receivers?$",
    "enbs": "enb",
}
_USUAL_AXES = {2: AXES[1:3], 3: AXES[1:], 4: AXES}


def _gain_variable(file: ArrayFile, wanted: str | None) -> str:
    names = [*file.shapes, *file.others]
    if wanted is not None:
        if wanted not in names:
            raise unknown("variable", wanted, names)
        return wanted
    rest = [name for name in names if name not in _BESIDE]
    named = [name for name in rest if name.lower() in _GAIN_NAMES]
    tables = [name for name in rest if sum(size > 1 for size in file.shapes.get(name, ())) >= 2]
    candidates = named or tables or rest
    if not candidates:
        raise InputError("The file holds no array of gains.")
    if len(candidates) > 1:
        raise InputError(
            f"Any of {', '.join(map(repr, candidates[:8]))} could be the gains. "
            f"To choose, {how_to_set('variable', candidates[0])}."
        )
    return candidates[0]


def _stated_beside(file: ArrayFile, name: str, options: FileOptions) -> dict[str, Any]:
    """Noise, budgets, receivers and eNBs: from the options, or else from the file's variables."""
    stated = {key: getattr(options, key) for key in _BESIDE if getattr(options, key) is not None}
    names = {*file.shapes, *file.others} - {name}
    for key, array in file.read(names & set(_BESIDE) - set(stated)).items():
        # MATLAB has no vectors, only rows and columns.
        flatten = (file.is_matlab and key != "noise_w" and 1 in array.shape) or array.size == 1
        stated[key] = array.ravel() if flatten else array
        if file.is_matlab and key in ("receiver", "enbs") and array.size and array.min() != 0:
            counted = ",".join(f"{index - 1:g}" for index in array.ravel()[:40].tolist())
            raise InputError(
                f"{key!r} holds no 0, so it may count from 1, but receivers count from 0 here. "
                f"If it does, {how_to_set(key, counted + ',...' * (array.size > 40))}."
            )
    for key in _LOOKALIKES.keys() - stated.keys():
        for other in sorted(other for other in names if re.search(_LOOKALIKES[key], other, re.IGNORECASE)):
            warnings.warn(
                f"{file.path}: the variable {other!r} is not read. Name it {key}, or give that option.", stacklevel=1
            )
    return stated


def _in_order(values: Array, axes: tuple[str, ...]) -> Array:
    """[drop, link, receiver, rb]"""
    absent = [axis for axis in AXES if axis not in axes]
    order = [[*axes, *absent].index(axis) for axis in AXES]
    return np.ascontiguousarray(values.reshape(*values.shape, *[1] * len(absent)).transpose(order))


def _axes_of(file: ArrayFile, name: str, shape: tuple[int, ...], stated: tuple[str, ...] | None) -> tuple[str, ...]:
    if len(shape) not in _USUAL_AXES or 0 in shape:
        raise InputError(
            f"{name!r} has the shape {shape}, but gains have 2 to 4 non-empty axes, such as [link, receiver, rb]."
        )
    usual = _USUAL_AXES[len(shape)]
    if stated is None and file.is_matlab and name.lower() not in _GAIN_NAMES:
        raise InputError(
            f"{name!r} has the shape {shape}: name its axes in order, from link (the transmitter), receiver, rb and "
            f"drop. For example, {how_to_set('axes', ','.join(usual))}."
        )
    # MATLAB leaves out trailing axes of length 1.
    if stated is not None and (len(stated) < len(shape) or (len(stated) > len(shape) and not file.is_matlab)):
        raise InputError(f"axes={','.join(stated)} names {len(stated)} axes, but {name!r} has the shape {shape}.")
    return stated or usual


def _receivers(stated: dict[str, Any], num_links: int, num_receivers: int, read_as: str) -> tuple[Array, Array | None]:
    """`receiver[link]`, and `is_enb[receiver]` if eNBs are stated."""
    receiver = np.asarray(stated.get("receiver", np.arange(num_links)))
    if "receiver" not in stated and num_links != num_receivers:
        raise InputError(
            f"{read_as}, so links and receivers differ in number. If the order is another, "
            f"{how_to_set('axes', 'drop,link,receiver')} or the like; otherwise give each link's receiver, as "
            "receiver=0,0,1,..."
        )
    if receiver.shape != (num_links,):
        raise InputError(f"{read_as}, but receiver has {receiver.size} entries, not one per link.")
    for key in stated.keys() & {"receiver", "enbs"}:
        indices = np.asarray(stated[key])
        if indices.dtype.kind not in "iuf" or not np.isin(indices, np.arange(num_receivers)).all():
            raise InputError(f"{read_as}, so {key} must hold whole numbers from 0 to {num_receivers - 1}.")
    if "enbs" not in stated:
        return receiver, None
    is_enb = np.isin(np.arange(num_receivers), stated["enbs"])
    for index in np.flatnonzero((np.bincount(receiver.astype(np.int64), minlength=num_receivers) != 1) & ~is_enb):
        raise InputError(f"Receiver {index} has no link or several, so it is an eNB: add it to enbs.")
    return receiver, is_enb


def read_gains(file: ArrayFile, options: FileOptions) -> tuple[list[Deployment], bool]:
    """One deployment per drop, and whether the array has a drop axis."""
    options.allow_only("gains", "variable", "axes", "units", *_BESIDE)
    name = _gain_variable(file, options.variable)
    values = file.read([name])[name]
    axes = _axes_of(file, name, values.shape, options.axes)
    values = values.reshape(*values.shape, *[1] * (len(axes) - values.ndim))
    sizes = dict(zip(axes, values.shape, strict=True))
    check_size(values.size, sizes.get("drop", 1))
    stated = _stated_beside(file, name, options)
    gains = _in_order(linear_gains(values, options.units, name, "noise_w" in stated), axes)
    _, num_links, num_receivers, num_rbs = gains.shape
    read_as = f"The axes of {name!r} are read as {', '.join(f'{axis}={size}' for axis, size in sizes.items())}"
    receiver, is_enb = _receivers(stated, num_links, num_receivers, read_as)
    noise_w = max_power_w = None
    if "noise_w" in stated:
        noise_w = checked_array("noise_w", stated["noise_w"], (num_receivers, num_rbs))
    if "max_power_w" in stated:
        max_power_w = checked_array("max_power_w", stated["max_power_w"], (num_links,))
    rbs = num_rbs if "rb" in axes else None
    deployments = [
        Deployment(Layout.of(receiver, num_receivers, gain.mean(axis=2), is_enb), gain, noise_w, max_power_w, rbs)
        for gain in gains
    ]
    return deployments, "drop" in axes
