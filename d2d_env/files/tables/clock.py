"""Seconds from times that are written as a clock or a calendar shows them."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.file_options import how_to_set
from d2d_env.files.tables.table import Row

_MINUTE_S = 60
_HOUR_S = 3600
_DAY_S = 86_400
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d"),
    *(f"%d{mark}%m{mark}%{year}" for mark in "./-" for year in "Yy"),
    *(f"%m{mark}%d{mark}%{year}" for mark in "/-" for year in "Yy"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%a, %d %b %Y"),
)
_CLOCK = re.compile(
    r"(?:(?P<date>[^:]*?)[T_, ]+)?(?P<fields>\d{1,6}(?::\d{1,3}){1,3})(?:[.,](?P<fraction>\d+))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?(?: ?(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_WITHOUT_COLONS = re.compile(
    r"(\d{4}[-.]\d\d[-.]\d\d|20\d\d(?:0[1-9]|1[0-2])[0-3]\d)[T_ -]?([0-2]\d)[-.]?([0-5]\d)[-.]?([0-5]\d)(?!\d)"
)
_YEAR_LAST = re.compile(r"^[a-z]{3} ([a-z]{3} \d\d?) ([\d:.]+(?: utc| gmt)?) (\d{4})$", re.IGNORECASE)
"""As C's ctime and Unix's date write it: Sun Mar 31 14:05:00 2024."""
_DATE_ALONE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")
_DAYS = re.compile(r"(\d{1,6}) days?")
"""As pandas and Python write a duration."""


class _Reading(NamedTuple):
    date: str
    fields: list[str]
    """What stands between the colons."""
    fraction_s: float
    half: str
    """The a or p of AM and PM."""
    zone_s: int


def is_clock(text: str) -> bool:
    return ":" in text or bool(_DATE_ALONE.fullmatch(text) or _WITHOUT_COLONS.match(text))


def _unreadable(row: Row) -> InputError:
    return InputError(f"Line {row.line}: write the time {row['time']!r:.40} in seconds, or as 2024-03-31 14:05:00.")


def _reading(row: Row) -> _Reading:
    text = _YEAR_LAST.sub(r"\1 \3 \2", " ".join(row["time"][:80].split()))
    if _DATE_ALONE.fullmatch(text):
        text += " 00:00:00"
    elif _WITHOUT_COLONS.match(text):
        text = _WITHOUT_COLONS.sub(r"\1 \2:\3:\4", text, count=1)
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise _unreadable(row)
    zone_s = int(match["hours"] or 0) * _HOUR_S + int(match["minutes"] or 0) * _MINUTE_S
    return _Reading(
        date=match["date"] or "",
        fields=match["fields"].split(":"),
        fraction_s=float(f"0.{match['fraction'] or 0}"),
        half=(match["half"] or "").lower(),
        zone_s=-zone_s if match["sign"] == "-" else zone_s,
    )


def _counts_minutes(rows: list[Row], readings: list[_Reading], stated: str | None, warnings: list[str]) -> bool:
    """Whether two fields, as in 05:30, are minutes and seconds rather than hours and minutes."""
    bare = [index for index, each in enumerate(readings) if len(each.fields) == 2 and not (each.date or each.half)]
    if stated is not None or not bare:
        return stated == "mm:ss"
    if any(re.search(r"[.,]\d", rows[index]["time"]) for index in bare):  # Only seconds have a fraction.
        return True
    counts_minutes = any(int(readings[index].fields[0]) > 24 for index in bare)
    read_as, other = ("mm:ss", "hh:mm") if counts_minutes else ("hh:mm", "mm:ss")
    warnings.append(
        f"Times such as {rows[bare[0]]['time']!r:.40} are read as {read_as}. If they are {other}, "
        f"{how_to_set('clock', other)}; to confirm, state clock={read_as}."
    )
    return counts_minutes


def _seconds_into_day(row: Row, reading: _Reading, counts_minutes: bool) -> float:
    fields = list(map(int, reading.fields))
    fraction_s = reading.fraction_s
    days = 0
    if len(fields) == 4 and len(reading.fields[3]) == 3:  # hh:mm:ss:mmm
        fraction_s = fields.pop() / 1000
    elif len(fields) == 4 and not reading.date:  # SUMO's d:hh:mm:ss
        days = fields.pop(0)
    elif len(fields) == 2:
        fields = [0, *fields] if counts_minutes and not (reading.date or reading.half) else [*fields, 0]
    if len(fields) != 3:
        raise _unreadable(row)
    hours, minutes, seconds = fields
    overflows = seconds > 60 or (minutes > 59 and not counts_minutes) or (hours > 23 and days > 0)
    if overflows or (reading.half and hours > 12):
        raise _unreadable(row)
    if reading.half:
        hours = hours % 12 + (12 if reading.half == "p" else 0)
    return days * _DAY_S + hours * _HOUR_S + minutes * _MINUTE_S + seconds + fraction_s - reading.zone_s


@functools.lru_cache(maxsize=4096)
def _day(date: str, form: str) -> int | None:
    if duration := _DAYS.fullmatch(date):
        return int(duration[1])
    try:
        return datetime.datetime.strptime(date, form).toordinal()
    except ValueError:
        return None


def _days(rows: list[Row], dates: list[str]) -> Array:
    """[row], from the first. Day and month may come in either order, if only one fits or both give the same days."""
    first_row = dict(zip(reversed(dates), reversed(rows), strict=True))
    if dates[0] == "" or _DAYS.fullmatch(dates[0]):  # Python leaves out "0 days".
        dates = [date or "0 days" for date in dates]
        first_row["0 days"] = rows[0]
        for date in set(dates):
            if not _DAYS.fullmatch(date):
                raise _unreadable(first_row[date])
    distinct = list(dict.fromkeys(dates))
    readings = set[tuple[int, ...]]()
    most_fitting = 0
    for form in _DATES:
        days: list[int] = []
        for date in distinct:
            if (day := _day(date, form)) is None:
                break
            days.append(day)
        else:
            readings.add(tuple(day - days[0] for day in days))
        most_fitting = max(most_fitting, len(days))
    if len(readings) != 1:
        raise _unreadable(first_row[distinct[most_fitting % len(distinct)]])
    day_of = dict(zip(distinct, readings.pop(), strict=True))
    return np.array([day_of[date] for date in dates])


def _unwrapped(rows: list[Row], seconds: Array, period_s: int, warnings: list[str]) -> Array:
    """A clock without a date starts again at midnight, and one without hours at each full hour."""
    jumps = np.flatnonzero(np.diff(seconds) < -period_s / 2)
    if not jumps.size or seconds.max() >= period_s:
        return seconds
    ordered = np.sort(seconds)
    widest = np.diff(ordered).argmax()
    is_after_wrap = seconds <= ordered[widest]
    if ordered[widest + 1] - ordered[widest] > period_s / 2 and not is_after_wrap[0]:
        return np.where(is_after_wrap, seconds + period_s, seconds)
    row = rows[jumps[0] + 1]
    warnings.append(
        f"Line {row.line}: the clock jumps back to {row['time']!r:.40}, which is read as an earlier time. If the clock "
        "has come round, write full dates and times."
    )
    return seconds


def clock_seconds(rows: list[Row], stated: str | None, warnings: list[str]) -> Array:
    """[row]: seconds from any origin. `stated` is the option `clock`. Rows must be in the file's order."""
    readings = [_reading(row) for row in rows]
    counts_minutes = _counts_minutes(rows, readings, stated, warnings)
    seconds = np.array([_seconds_into_day(row, each, counts_minutes) for row, each in zip(rows, readings, strict=True)])
    if any(each.date for each in readings):
        seconds += _DAY_S * _days(rows, [each.date for each in readings])
    else:
        lacks_hours = counts_minutes and all(len(each.fields) == 2 for each in readings)
        seconds = _unwrapped(rows, seconds, _HOUR_S if lacks_hours else _DAY_S, warnings)
    return (seconds - seconds[0]).round(9)
