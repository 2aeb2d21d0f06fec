"""A table's time column, and the tracks of the devices that it lists."""

import datetime
import re
from collections import Counter
from contextlib import suppress

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.arrays.array_file import check_size
from d2d_env.files.tables.headings import SECONDS
from d2d_env.files.tables.table import Row, Table, is_empty
from d2d_env.model.deployment import Trace

_EPOCH = datetime.datetime(2000, 1, 1)
_DATES = ("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%b %d, %Y")
_LATEST_UNIX_S = 1e11
_SPREADSHEET_DAYS = (36_526, 54_789)
"""How spreadsheets store the dates of 2000 to 2050."""


def _moment(text: str, date: str | None) -> float:
    """Seconds, from a date in that format or else ISO's, or from a time of day."""
    if match := re.fullmatch(r"(.*?) *\b(\d\d?)(:.*)", text) if date or text.find(":") in (1, 2) else None:
        day = datetime.datetime.strptime(match[1], date) if date else _EPOCH
        text = f"{day.date()}T{match[2]:0>2}{match[3]}"
    moment = datetime.datetime.fromisoformat(text)
    return (moment - _EPOCH.replace(tzinfo=moment.tzinfo and datetime.UTC)).total_seconds()


def _from_dates(rows: list[Row]) -> Array:
    """Day and month may come in either order, if only one fits or both give the same intervals."""
    readings, fitting = [], 0
    for date in (None, *_DATES):
        seconds: list[float] = []
        with suppress(ValueError):
            for row in rows:
                seconds.append(_moment(row["time"], date))
            readings.append(np.array(seconds) - seconds[0])
        fitting = max(fitting, len(seconds))
    if not readings or not np.allclose(readings, readings[0], rtol=0):
        row = rows[fitting % len(rows)]
        raise InputError(f"Line {row.line}: write the time {row['time']!r:.40} in seconds, or as 2024-03-31 14:05:00.")
    return readings[0]


def _from_numbers(table: Table, rows: list[Row], doubts: list[str]) -> Array:
    values, units = zip(*(table.quantity(row, "time") for row in rows), strict=True)
    time = np.array(values) * [SECONDS[unit or "s"] for unit in units]
    if not np.abs(time).max() < 1e30:
        raise InputError(f"Line {rows[np.abs(time).argmax()].line}: the time is too large.")
    if not any(units):
        while time.min() > _LATEST_UNIX_S:  # A Unix time in ms, us or ns.
            time /= 1000
        if _SPREADSHEET_DAYS[0] < time.min() <= time.max() < _SPREADSHEET_DAYS[1] and (time % 1).any():
            doubts.append("The times are read as seconds. If they are a spreadsheet's dates, head them time_days.")
    return time


def timing_of(table: Table, rows: list[Row], doubts: list[str]) -> tuple[Trace, Array]:
    """The distinct times, and `sample[row]`: the index of each row's, or -1 if it has none."""
    distinct = [row for text, row in {row["time"]: row for row in rows}.items() if not is_empty(text)]
    if not distinct:
        raise InputError("The time column is empty.")
    check_size(0, len(distinct))
    are_dates = any(re.search(r":|^\d{4}-\d\d-", row["time"]) for row in distinct)
    seconds = _from_dates(distinct) if are_dates else _from_numbers(table, distinct, doubts)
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
