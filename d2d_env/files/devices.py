"""From a list of devices and their positions to a deployment."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.file_options import FileOptions, how_to_set
from d2d_env.model.checks import checked_array
from d2d_env.model.courses import headings, link_lengths_m
from d2d_env.model.deployment import Deployment, Trace, Tracks
from d2d_env.model.geometry import as_points, as_positions
from d2d_env.model.layout import Layout
from d2d_env.model.plausibility import PHYSICAL_NOISE_W, budget_warnings, listed
from d2d_env.model.units import from_dbm

MAX_DEVICES = 10_000
FARTHEST_M = 1e8
STATE_LENGTHS = f"If they are km, {how_to_set('units', 'km')}; for longitude and latitude, state units=degrees."
PAIRED_UNASKED = (
    "The file does not say who sends to whom, so each device is paired with the nearest one when it arrives. "
    f"To confirm, {how_to_set('pairs', 'nearest')}; or add a column called pair."
)
_LEAST_USUAL_M = 3.0
_ONE_MAST_M = 10.0
"""eNBs as close as this are likely to be sectors on one roof."""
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
    fields: dict[str, float] = field(default_factory=dict)
    """Of its link, such as `weight`."""
    track_m: Array | None = None
    """[time], complex, in a recording. Before its first sample and after its last, it stays where those were."""
    present: Array | None = None
    """[time] bool. None means always."""
    is_person: bool = False
    is_unattached: bool = False
    """The file does not say whom it sends to."""


def check_count(count: int) -> None:
    if count > MAX_DEVICES:
        raise InputError(f"There are more devices than the limit of {MAX_DEVICES:,}.")


def budget_w(value: float, unit: str, where: str) -> float:
    """A device's power in watts, from "dBm", "dBW", "W" or "mW"."""
    least, most = _POWER_RANGE_DBM
    if unit.startswith("dB"):
        power_w = from_dbm(min(value, 2 * most) + {"dBm": 0, "dBW": 30}[unit])
    else:
        power_w = value * {"W": 1.0, "mW": 1e-3}[unit]
    if not from_dbm(least) <= power_w <= from_dbm(most):
        raise InputError(
            f"{where}: a power of {value:g} {unit} is outside {least:g} to {most:g} dBm. Are dBm and linear mixed up?"
        )
    return power_w


def _check_positions(devices: list[Device], units_are_stated: bool) -> None:
    for device in devices:
        points = np.array([device.position_m]) if device.track_m is None else device.track_m
        if not (np.abs(as_positions(points)) <= FARTHEST_M).all():
            raise InputError(f"{device.where}: x and y must be finite, and within {FARTHEST_M:g} m of the origin.")
    extent_m = np.ptp(as_positions(np.array([device.position_m for device in devices])), axis=0).max()
    if 0 < extent_m < 1 and not units_are_stated:
        raise InputError(f"All devices lie within {extent_m:.2g} m: x and y are read as metres. {STATE_LENGTHS}")


def scale_warnings(layout: Layout, advice: str) -> Iterator[str]:
    own_m = np.median(link_lengths_m(layout))
    if 0 < own_m < _LEAST_USUAL_M:
        yield f"A typical link is only {own_m:.2g} m long. {advice}"


def mast_warnings(layout: Layout) -> Iterator[str]:
    assert layout.rx_position_m is not None
    enbs = np.flatnonzero(layout.is_enb)
    if enbs.size < 2:
        return
    from scipy.spatial import KDTree  # Importing scipy.spatial costs 0.2 s.

    distance_m, _ = KDTree(layout.rx_position_m[enbs]).query(layout.rx_position_m[enbs], k=2)
    one_mast_m = min(_ONE_MAST_M, float(np.median(link_lengths_m(layout))))  # Indoors, all lengths are small.
    if close := enbs[distance_m[:, 1] <= one_mast_m].tolist():
        names = [layout.receiver_names[enb] for enb in close] if layout.receiver_names else close
        yield (
            f"These eNBs stand within {_ONE_MAST_M:g} m of another, as sectors of one mast do: {listed(names)}. "
            "Each is played as an eNB of its own, which hears all round and has its own shadowing and limit."
        )


def placed(layout: Layout, tx_m: Array, rx_m: Array) -> Layout:
    """The same links at those positions. Each pair is in the cell of its nearest eNB."""
    serving_enb = layout.serving_enb
    enbs = np.flatnonzero(layout.is_enb)
    if enbs.size:
        nearest = enbs[np.abs(as_points(tx_m)[:, None] - as_points(rx_m)[enbs]).argmin(axis=1)]
        serving_enb = np.where(layout.is_cellular, layout.receiver, nearest)
    return replace(layout, tx_position_m=tx_m, rx_position_m=rx_m, serving_enb=serving_enb)


def _tracks_m(devices: list[Device]) -> Array:
    """[time, device, 2]"""
    return as_positions(np.array([device.track_m for device in devices]).T)


def _presence(timing: Trace, devices: list[Device]) -> Array:
    """[time, device]"""
    always = np.ones(len(timing.time), bool)
    return np.stack([always if device.present is None else device.present for device in devices], axis=1)


def _trace(timing: Trace, links: list[Device], receivers: list[Device], receiver: Array) -> Trace:
    present = _presence(timing, links) & _presence(timing, receivers)[:, receiver]
    if not present.any():
        raise InputError("No transmitter is listed at a time when its receiver is.")
    return replace(
        timing,
        tx_position_m=_tracks_m(links),
        rx_position_m=_tracks_m(receivers),
        present=None if present.all() else present,
    )


def _fields(senders: list[Device]) -> dict[str, Array]:
    return {
        name: np.array([sender.fields.get(name, unstated) for sender in senders])
        for name, unstated in (("weight", 1.0), ("target_sinr", np.nan))
        if any(name in sender.fields for sender in senders)
    }


def with_tracks(
    deployment: Deployment, unattached: list[Device], options: FileOptions, warnings: list[str]
) -> Deployment:
    """With the recording's plain devices, if nothing that the user has stated ties them to its links.

    A task may then link them in its own way, so their pairs are questioned only once a task plays them.
    """
    trace = deployment.trace
    is_open = sum(device.kind == "d2d_tx" for device in unattached) == len(deployment.layout.receiver)
    is_uniform = all(np.unique(each).size == 1 for each in (options.noise_w, options.max_power_w) if each is not None)
    if trace is None or not (is_open and is_uniform):
        if options.pairs == "per-episode":
            raise InputError(
                "pairs=per-episode needs a recording of plain devices and eNBs, with no stated link and no option "
                "that has a value per link or receiver."
            )
        if unattached and options.pairs is None:
            warnings.append(PAIRED_UNASKED)
        return deployment
    _check_positions(unattached, units_are_stated=True)
    position_m = _tracks_m(unattached)
    max_power_w = np.array([device.max_power_w for device in unattached])
    if options.max_power_w is not None:
        max_power_w[:] = np.ravel(options.max_power_w)[0]
    tracks = Tracks(
        names=tuple(device.name or device.where for device in unattached),
        position_m=position_m,
        heading=headings(as_points(position_m)),
        present=_presence(trace, unattached),
        is_person=np.array([device.is_person for device in unattached]),
        max_power_w=max_power_w,
        fields=_fields(unattached),
        pairing=options.pairs,
    )
    return replace(deployment, trace=replace(trace, tracks=tracks))


def deployment_of(
    devices: list[Device], options: FileOptions, warnings: list[str], read_as: str = "", timing: Trace | None = None
) -> Deployment:
    """Links are the cellular users and then the pairs; receivers are the eNBs and then the pairs. Order is kept.

    `timing` holds the times of the devices' tracks.
    """
    enbs, users, pairs = ([each for each in devices if each.kind == kind] for kind in ("enb", "cellular", "d2d_tx"))
    links = users + pairs
    if not links:
        raise InputError("There are no links: add a cellular user or a D2D pair.")
    if users and not enbs:
        raise InputError(f"{users[0].where}: the cellular user {users[0].name!r} needs an eNB, and there is none.")
    _check_positions(devices, options.units is not None)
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
    noise_w = None
    max_power_w = np.array([link.max_power_w for link in links])
    if options.noise_w is not None:
        noise_w = checked_array("noise_w", options.noise_w, (len(receivers), 1))
    if options.max_power_w is not None:
        max_power_w = checked_array("max_power_w", options.max_power_w, max_power_w.shape)
        if not options.budgets_have_units and (noise_w is None or noise_w.max() < PHYSICAL_NOISE_W):
            warnings += budget_warnings("max_power_w", max_power_w)
    if options.units is None:
        warnings += scale_warnings(layout, f"{STATE_LENGTHS} If they are metres, state units=m.")
    warnings += mast_warnings(layout)
    trace = timing and _trace(timing, links, receivers, receiver)
    return Deployment(layout, None, noise_w, max_power_w, None, _fields(links), trace, read_as)
