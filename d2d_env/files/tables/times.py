"""A table's time column, and the tracks of the devices that it lists."""

import datetime
from collections import Counter

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import check_size
from d2d_env.files.tables.headings import SECONDS
from d2d_env.files.tables.table import Row, Table, is_empty
from d2d_env.model.deployment import Trace

_EPOCH = datetime.datetime(2000, 1, 1)
_LATEST_UNIX_S = 1e11


def _seconds(table: Table, row: Row) -> float:
    """From a number, an ISO date and time, or a time of day."""
    if ":" in row["time"] or (row["time"].count("-") == 2 and row["time"][:4].isdigit()):
        for text in (row["time"], f"2000-01-01T{row['time']}", f"2000-01-01T0{row['time']}"):
            try:
                moment = datetime.datetime.fromisoformat(text)
            except ValueError:
                continue
            return (moment - _EPOCH.replace(tzinfo=moment.tzinfo and datetime.UTC)).total_seconds()
        raise InputError(f"Line {row.line}: write the time {row['time']!r:.40} in seconds, or as 2024-03-31 14:05:00.")
    value, unit = table.quantity(row, "time")
    if not abs(value) < 1e30:
        raise InputError(f"Line {row.line}: the time {row['time']!r:.40} is too large.")
    while unit is None and value > _LATEST_UNIX_S:  # A Unix time in ms, us or ns.
        value /= 1000
    return value * SECONDS[unit or "s"]


def timing_of(table: Table, rows: list[Row]) -> tuple[Trace, Array]:
    """The distinct times, and `sample[row]`: the index of each row's, or -1 if it has none."""
    seconds = {
        text: _seconds(table, row) for text, row in {row["time"]: row for row in rows}.items() if not is_empty(text)
    }
    if not seconds:
        raise InputError("The time column is empty.")
    time = np.unique(list(seconds.values()))
    check_size(0, len(time))
    sample = dict(zip(seconds, np.searchsorted(time, list(seconds.values())).tolist(), strict=True))
    return Trace(time - time[0], rows[0].units["time"] == "steps"), np.array(
        [sample.get(row["time"], -1) for row in rows]
    )


def rows_by_device(rows: list[Row], keys: list[tuple[str, ...]], is_named: list[bool]) -> list[list[int]] | None:
    """The indices of each device's rows, or None if the table lists each device once.

    Devices with the same key are told apart by their order within a time, unless the key is a name.
    """
    seen: Counter[tuple[object, ...]] = Counter()
    devices: dict[tuple[tuple[str, ...], int], list[int]] = {}
    for index, (row, key, named) in enumerate(zip(rows, keys, is_named, strict=True)):
        seen[row["time"], key] += not named
        devices.setdefault((key, seen[row["time"], key]), []).append(index)
    times = Counter(row["time"] for row in rows if not is_empty(row["time"]))
    repeats = [indices for indices in devices.values() if len(indices) > 1]
    if len(times) < 2 or not repeats or (max(times.values()) == 1 and not any(is_named[each[0]] for each in repeats)):
        return None
    for (key, _), indices in devices.items():
        if (key, 2) in devices and len(indices) != len(devices[key, 1]):
            raise InputError(
                f"Line {rows[indices[0]].line}: the times list different devices, so it is unclear which is which. "
                "Add a name column, or if all rows are present at once, remove the time column."
            )
    return list(devices.values())


def track_of(timing: Trace, rows: list[Row], sample: Array, points_m: Array) -> tuple[Array, tuple[float, float]]:
    """One device's position at every time, in a straight line between its own samples, and its first and last."""
    order = np.argsort(sample, kind="stable")
    sample, points_m = sample[order], points_m[order]
    if sample[0] < 0:
        if len(sample) > 1:
            raise InputError(f"Line {rows[order[0]].line}: the time is empty, but the device has other rows.")
        return np.full(len(timing.time), points_m[0]), (0, np.inf)
    for index in np.flatnonzero((np.diff(sample) == 0) & (np.diff(points_m) != 0)):
        raise InputError(
            f"Lines {rows[order[index]].line} and {rows[order[index + 1]].line} put one device in two places at once."
        )
    return np.interp(timing.time, timing.time[sample], points_m), (sample[0], sample[-1])
