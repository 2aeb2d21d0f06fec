"""Device positions from a table with one row per device."""

import re
import warnings
from itertools import islice, pairwise
from typing import get_args

from d2d_env.base.errors import InputError, unknown
from d2d_env.files.csv_numbers import decimal_mark, number
from d2d_env.files.csv_table import Row, Table, plain
from d2d_env.files.devices import MAX_DEVICES, Device, Kind, budget_w, check_count

_POWER_UNITS = {"max_power_dbm": "dBm", "max_power_w": "W", "max_power_mw": "mW"}
_HEADINGS = {
    "name": ("id", "device", "label"),
    "type": ("kind", "role"),
    "x_m": ("x",),
    "y_m": ("y",),
    "receiver": ("peer", "partner", "sends_to"),
    "max_power_dbm": ("power_dbm", "max_tx_power_dbm"),
    "max_power_w": ("power_w",),
    "max_power_mw": ("power_mw",),
}
_TYPES: dict[Kind, tuple[str, ...]] = {
    "enb": ("enodeb", "gnb", "bs", "mbs", "base_station"),
    "cellular": ("cue", "cu", "cellular_user"),
    "d2d_tx": ("tx", "due_tx", "d2d_transmitter"),
    "d2d_rx": ("rx", "due_rx", "d2d_receiver"),
}
_COLUMNS = {plain(word): name for name, others in _HEADINGS.items() for word in (name, *others)}
_KINDS = {plain(word): kind for kind, others in _TYPES.items() for word in (kind, *others)}
_SENDS_TO = {"cellular": "enb", "d2d_tx": "d2d_rx"}


def _device(row: Row, mark: str) -> Device:
    where, cells = f"Line {row.line}", row.cells
    kind = _KINDS.get(plain(cells["type"]))
    if kind is None:
        raise InputError(f"{where}: {unknown('type', cells['type'][:40], get_args(Kind))}")
    x_m, y_m = (number(cells[column], mark, f"{where}: {column}") for column in ("x_m", "y_m"))
    device = Device(cells.get("name", ""), kind, complex(x_m, y_m), where)
    powers = [column for column in _POWER_UNITS if cells.get(column) and kind in _SENDS_TO]
    if len(powers) > 1:
        raise InputError(f"{where} gives both {powers[0]} and {powers[1]}: keep one.")
    for column in powers:
        device.max_power_w = budget_w(number(cells[column], mark, f"{where}: {column}"), _POWER_UNITS[column], where)
    return device


def _by_name(devices: list[Device]) -> dict[str, Device]:
    """Devices without a name are named for their type and their count in it."""
    named: dict[str, Device] = {}
    counts = dict.fromkeys(_TYPES, 0)
    for device in devices:
        device.name = device.name or f"{device.kind}_{counts[device.kind]}"
        counts[device.kind] += 1
        first = named.setdefault(device.name.casefold(), device)
        if first is not device:
            raise InputError(f"{device.where}: the name {device.name!r} is taken by {first.where.lower()}.")
    return named


def _connect(devices: list[Device], wanted: list[str]) -> None:
    """Give transmitters the receivers that they name. One that names none sends to the row below it."""
    named = _by_name(devices)
    for (device, below), name in zip(pairwise([*devices, None]), wanted, strict=True):
        assert device is not None
        if name and device.kind in _SENDS_TO:
            device.receiver = named.get(name.casefold())
            if device.receiver is None or device.receiver.kind != _SENDS_TO[device.kind]:
                raise InputError(f"{device.where}: no {_SENDS_TO[device.kind]} has {name!r:.40} in its name column.")
        elif device.kind == "d2d_tx":
            if below is None or below.kind != "d2d_rx":
                raise InputError(
                    f"{device.where}: {device.name!r} has no receiver. Put its d2d_rx on the next row, or name it in "
                    "a column called receiver."
                )
            device.receiver = below
    senders: dict[Device | None, Device] = {}
    for device in (device for device in devices if device.kind == "d2d_tx"):
        first = senders.setdefault(device.receiver, device)
        if first is not device:
            raise InputError(f"{device.where}: {device.name!r} and {first.name!r} send to the same d2d_rx.")
    for device, name in zip(devices, wanted, strict=True):
        if device.kind == "d2d_rx" and device not in senders:
            raise InputError(f"{device.where}: no d2d_tx sends to {device.name!r}.")
        if name and device.kind not in _SENDS_TO and named.get(name.casefold(), device) is not senders.get(device):
            raise InputError(f"{device.where}: {device.name!r} does not transmit, so leave its receiver empty.")


def read_positions_csv(text: str, decimal: str | None, source: str) -> list[Device]:
    table = Table(text, _COLUMNS, required=("type", "x_m", "y_m"))
    for heading in table.unread:
        if re.search("power|^pmax", plain(heading)):
            raise InputError(
                f"Line {table.header_line}: to give the column {heading!r:.40} a unit, call it "
                f"{' or '.join(_POWER_UNITS)}."
            )
    rows = list(islice(table.rows(), MAX_DEVICES + 1))
    check_count(len(rows))
    numeric = ((row.line, row.cells.get(column, "")) for row in rows for column in ("x_m", "y_m", *_POWER_UNITS))
    mark = decimal or decimal_mark(numeric, table.delimiter)
    devices = [_device(row, mark) for row in rows]
    _connect(devices, [row.cells.get("receiver", "") for row in rows])
    if table.unread:
        warnings.warn(f"{source}: these columns are not read: {', '.join(map(repr, table.unread))}.", stacklevel=1)
    return devices
