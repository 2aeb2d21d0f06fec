"""From a list of devices and their positions to a deployment."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from d2d_env.base.errors import InputError
from d2d_env.files.file_options import FileOptions
from d2d_env.model.checks import checked_array
from d2d_env.model.deployment import Deployment
from d2d_env.model.geometry import as_positions
from d2d_env.model.layout import Layout
from d2d_env.model.units import from_dbm

MAX_DEVICES = 10_000
_FARTHEST_M = 1e8
_POWER_RANGE_DBM = (-100.0, 80.0)

Kind = Literal["enb", "cellular", "d2d_tx", "d2d_rx"]


@dataclass(eq=False)
class Device:
    name: str
    kind: Kind
    position_m: complex
    where: str
    """Its place in the file, for errors."""
    max_power_w: float = np.nan
    receiver: "Device | None" = None
    """Whom it sends to. For a cellular user, None means the nearest eNB."""


def check_count(count: int) -> None:
    if count > MAX_DEVICES:
        raise InputError(f"There are more devices than the limit of {MAX_DEVICES:,}.")


def budget_w(value: float, unit: str, where: str) -> float:
    """A device's power in watts, from "dBm", "W" or "mW"."""
    least, most = _POWER_RANGE_DBM
    power_w = from_dbm(min(value, 2 * most)) if unit == "dBm" else value * {"W": 1.0, "mW": 1e-3}[unit]
    if not from_dbm(least) <= power_w <= from_dbm(most):
        raise InputError(
            f"{where}: a power of {value:g} {unit} is outside {least:g} to {most:g} dBm. Are dBm and linear mixed up?"
        )
    return power_w


def _check_positions(devices: list[Device]) -> None:
    for device in devices:
        if not (abs(device.position_m.real) <= _FARTHEST_M and abs(device.position_m.imag) <= _FARTHEST_M):
            raise InputError(f"{device.where}: x and y must be finite, and within {_FARTHEST_M:g} m of the origin.")
    extent_m = np.ptp(as_positions(np.array([device.position_m for device in devices])), axis=0).max()
    if 0 < extent_m < 1:
        raise InputError(f"All devices lie within {extent_m:.2g} m. Give positions in metres, not km or degrees.")


def deployment_of(devices: list[Device], options: FileOptions) -> Deployment:
    """Links are the cellular users and then the pairs; receivers are the eNBs and then the pairs. Order is kept."""
    enbs, users, pairs = ([each for each in devices if each.kind == kind] for kind in ("enb", "cellular", "d2d_tx"))
    links = users + pairs
    if not links:
        raise InputError("There are no links: add a cellular user or a D2D pair.")
    if users and not enbs:
        raise InputError(f"{users[0].where}: the cellular user {users[0].name!r} needs an eNB, and there is none.")
    _check_positions(devices)
    receivers = enbs + [pair.receiver for pair in pairs if pair.receiver]
    index = {device: number for number, device in enumerate(receivers)}
    rx_m = np.array([device.position_m for device in receivers])
    nearest = np.array([np.abs(rx_m[: len(enbs)] - link.position_m).argmin() if enbs else -1 for link in links])
    receiver = np.array(
        [index[link.receiver] if link.receiver else enb for link, enb in zip(links, nearest, strict=True)]
    )
    layout = Layout(
        receiver=receiver,
        is_enb=np.arange(len(receivers)) < len(enbs),
        serving_enb=np.where(receiver < len(enbs), receiver, nearest),
        tx_position_m=as_positions(np.array([link.position_m for link in links])),
        rx_position_m=as_positions(rx_m),
        link_names=tuple(link.name for link in links),
        receiver_names=tuple(device.name for device in receivers),
    )
    noise_w, max_power_w = None, np.array([link.max_power_w for link in links])
    if options.noise_w is not None:
        noise_w = checked_array("noise_w", options.noise_w, (len(receivers), 1))
    if options.max_power_w is not None:
        max_power_w = checked_array("max_power_w", options.max_power_w, max_power_w.shape)
    return Deployment(layout, None, noise_w, max_power_w)
