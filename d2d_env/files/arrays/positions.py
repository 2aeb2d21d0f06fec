"""Deployments from the arrays `tx_position_m` and `rx_position_m`."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import ArrayFile, check_size
from d2d_env.files.arrays.beside import OPTIONS, POSITIONS, Beside, meaning
from d2d_env.files.devices import FARTHEST_M, check_count, mast_warnings, placed, scale_warnings
from d2d_env.files.file_options import FileOptions
from d2d_env.model.deployment import Deployment, Trace
from d2d_env.model.layout import Layout
from d2d_env.model.plausibility import budget_warnings


def holds_positions_alone(file: ArrayFile) -> bool:
    has_table = any(sum(size > 1 for size in shape) >= 2 and not meaning(name) for name, shape in file.shapes.items())
    return set(POSITIONS) <= file.shapes.keys() and not has_table and "gain" not in file.shapes


def _stacked(name: str, position_m: Array, warnings: list[str]) -> Array:
    """[drop or time, device, 2], also from MATLAB's usual [device, 2, drop or time]."""
    if position_m.ndim == 3 and position_m.shape[1] == 2 and position_m.shape[2] != 2:
        position_m = np.moveaxis(position_m, 2, 0)
    elif position_m.shape[1:] == (2, 2):
        warnings.append(
            f"{name} has the shape {position_m.shape}, and is read as [drop or time, device, xy]. If it is "
            "[device, xy, drop or time], move its last axis to the front."
        )
    if position_m.ndim not in (2, 3) or position_m.shape[-1] != 2 or position_m.size == 0:
        raise InputError(f"{name} has the shape {position_m.shape}, not [device, 2] or [drop or time, device, 2].")
    if position_m.dtype.kind not in "iuf" or not (np.abs(position_m) <= FARTHEST_M).all():
        raise InputError(f"{name} must be real, finite, and within {FARTHEST_M:g} m of the origin.")
    return np.ascontiguousarray(position_m, np.float64).reshape(-1, *position_m.shape[-2:])


def read_position_arrays(file: ArrayFile, options: FileOptions, warnings: list[str]) -> tuple[list[Deployment], bool]:
    """A third axis is time if the file holds `time_s`, and otherwise the drop."""
    options.allow_only("arrays of positions", *OPTIONS)
    beside = Beside(file, "", options, warnings)
    tx_m, rx_m = (_stacked(name, beside.stated[name], warnings) for name in POSITIONS)
    count = max(len(tx_m), len(rx_m))
    links = tx_m.shape[1]
    receivers = rx_m.shape[1]
    check_count(links + receivers)
    check_size(2 * count * (links + receivers), count)
    if {len(tx_m), len(rx_m)} - {1, count}:
        raise InputError(f"tx_position_m has {len(tx_m)} drops or times, but rx_position_m has {len(rx_m)}.")
    if beside.receiver is None and links != receivers:
        raise InputError(f"There are {links} links and {receivers} receivers: give each link's, as receiver=0,0,1,...")
    tx_m, rx_m = (np.broadcast_to(each, (count, *each.shape[1:])) for each in (tx_m, rx_m))
    receiver = np.arange(links) if beside.receiver is None else beside.receiver
    unknown = np.broadcast_to(0.0, (links, receivers))
    is_enb = beside.is_enb(Layout.of(receiver, receivers, unknown).receiver, receivers)
    layout = Layout.of(receiver, receivers, unknown, is_enb)
    time_s = beside.time_s(count)
    sizes = {"drop": count if time_s is None else 1, "link": links, "receiver": receivers, "rb": 1}
    deployments = []
    for drop, more in enumerate(beside.fields(sizes, file.is_matlab)):
        layout = placed(layout, tx_m[drop], rx_m[drop])
        noise_w = more.pop("noise_w", None)
        max_power_w = more.pop("max_power_w", None)
        trace = None if time_s is None else Trace.of(time_s, tx_position_m=tx_m, rx_position_m=rx_m)
        deployments.append(Deployment(layout, None, noise_w, max_power_w, None, more, trace))
    beside.note_unread()
    warnings += scale_warnings(deployments[0].layout, "Are the positions in km? Give them in metres.")
    warnings += mast_warnings(deployments[0].layout)
    if deployments[0].max_power_w is not None and not options.budgets_have_units:
        warnings += budget_warnings("max_power_w", deployments[0].max_power_w)
    return deployments, count > 1
