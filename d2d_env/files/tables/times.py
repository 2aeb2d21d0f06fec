"""A table's time column, and the tracks of the devices that it lists."""

import re
from collections import Counter

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import check_size
from d2d_env.files.tables.clock import clock_seconds, is_clock
from d2d_env.files.tables.headings import SECONDS
from d2d_env.files.tables.table import Row, Table, is_empty
from d2d_env.model.deployment import Trace

_LATEST_UNIX_S = 1e11
_SPREADSHEET_DAYS = (36_526, 54_789)
"""How spreadsheets store the dates of 2000 to 2050."""


def _may_be_clock_digits(time: Array) -> bool:
    """As GPS receivers write 12:35:19, as 123519. It shows in a leap of 40 at each minute."""
    time = np.unique(time)
    are_valid = (time % 100 < 60) & (time // 100 % 100 < 60) & (time >= 10_000) & (time < 240_000)
    steps = np.diff(time)
    return bool(are_valid.all() and steps.size > 1 and steps.min() < 40 < steps.max())


def _from_numbers(table: Table, rows: list[Row], warnings: list[str]) -> Array:
    values, units = zip(*(table.quantity(row, "time") for row in rows), strict=True)
    time = np.array(values) * [SECONDS[unit or "s"] for unit in units]
    if not np.abs(time).max() < 1e30:
        raise InputError(f"Line {rows[np.abs(time).argmax()].line}: the time is too large.")
    if not any(units):
        while time.min() > _LATEST_UNIX_S:  # A Unix time in ms, us or ns.
            time /= 1000
        if _SPREADSHEET_DAYS[0] < time.min() <= time.max() < _SPREADSHEET_DAYS[1] and (time % 1).any():
            warnings.append("The times are read as seconds. If they are a spreadsheet's dates, head them time_days.")
        if _may_be_clock_digits(time):
            warnings.append("The times are read as seconds. If they are hhmmss, write them with colons, as 12:35:19.")
    return time


def _clock_in_heading(table: Table) -> str | None:
    heading = next(table.headings[index] for index, known in table.read.items() if known.column == "time")
    match = re.search("hh:mm(?!:)|(?<!:)mm:ss", heading.lower())
    return match[0] if match else None


def timing_of(table: Table, rows: list[Row], clock: str | None, warnings: list[str]) -> tuple[Trace, Array]:
    """The distinct times, and `sample[row]`: the index of each row's, or -1 if it has none."""
    distinct = [row for text, row in {row["time"]: row for row in rows}.items() if not is_empty(text)]
    if not distinct:
        raise InputError("The time column is empty.")
    check_size(0, len(distinct))
    if any(is_clock(row["time"]) for row in distinct):
        seconds = clock_seconds(distinct, clock or _clock_in_heading(table), warnings)
    else:
        seconds = _from_numbers(table, distinct, warnings)
    time, places = np.unique(seconds, return_inverse=True)
    sample = {row["time"]: place for row, place in zip(distinct, places.tolist(), strict=True)}
    timing = Trace(time - time[0], rows[0].units["time"] == "steps")
    return timing, np.array([sample.get(row["time"], -1) for row in rows])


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


def track_of(
    timing: Trace, rows: list[Row], sample: Array, points_m: Array, lists_all_present: bool
) -> tuple[Array, Array | None]:
    """One device's position at every time, in a straight line between its own samples, and when it is there.

    That is from its first sample to its last, or with `lists_all_present` only at its samples.
    """
    order = np.argsort(sample, kind="stable")
    sample = sample[order]
    points_m = points_m[order]
    if sample[0] < 0:
        if len(sample) > 1:
            raise InputError(f"Line {rows[order[0]].line}: the time is empty, but the device has other rows.")
        return np.full(len(timing.time), points_m[0]), None
    for index in np.flatnonzero((np.diff(sample) == 0) & (np.diff(points_m) != 0)):
        raise InputError(
            f"Lines {rows[order[index]].line} and {rows[order[index + 1]].line} put one device in two places at once."
        )
    present = np.zeros(len(timing.time), bool)
    present[sample if lists_all_present else slice(sample[0], sample[-1] + 1)] = True
    return np.interp(timing.time, timing.time[sample], points_m), present
