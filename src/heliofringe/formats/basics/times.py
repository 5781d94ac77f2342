"""Dates and times. A time zone is never guessed."""

import difflib
import re
from datetime import datetime, timezone
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from heliofringe.errors import InputError

_ZONE_AT_END = re.compile(r"(.*\d|.*\dZ)(?:\s+|\s*\[)([A-Za-z][\w/+\-]*)\]?")
_EXAMPLES = "like 2026-06-21T12:10-07:00 or '2026-06-21T12:10 America/Phoenix'"


def parse_time(value: object, zone: str | None = None) -> datetime:
    """ISO 8601 with a UTC offset, or followed by a time zone's name. `zone` serves a time that has neither."""
    time, named = value, None
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if split := _ZONE_AT_END.fullmatch(text):
            text, named = split.groups()
        try:
            time = datetime.fromisoformat(text) if len(text) > len("2026-06-21") else None
        except ValueError:
            time = None
    if not isinstance(time, datetime):
        raise InputError(f"'{value!s:.60}' is not a date and time, {_EXAMPLES}")
    if not 1700 <= time.year <= 2200:
        raise InputError(f"the year {time.year} is not from 1700 to 2200")
    if time.utcoffset() is not None:
        if named is not None and time.astimezone(time_zone(named)).utcoffset() != time.utcoffset():
            raise InputError(f"in '{value}' the offset is not that of {named} at that time")
        return time
    if (name := named or zone) is None:
        raise InputError(f"'{value}' needs a UTC offset or a time zone, {_EXAMPLES}")
    earlier, later = (time.replace(tzinfo=time_zone(name), fold=fold).utcoffset() for fold in (0, 1))
    assert earlier is not None and later is not None
    if earlier != later:
        how = "came twice" if earlier > later else "was skipped"
        raise InputError(f"in {name}, {time:%Y-%m-%d %H:%M} {how} as the clocks changed; give the UTC offset")
    return time.replace(tzinfo=timezone(earlier))


@cache
def time_zone(name: str) -> ZoneInfo:
    """By its IANA name, in any letter case. Abbreviations are refused: MST and CST each name several."""
    known = {each.lower(): each for each in available_timezones() if "/" in each or each in ("UTC", "GMT")}
    if name.lower() not in known:
        close = difflib.get_close_matches(name.lower(), known, 1, 0.75) if "/" in name else []
        hint = (
            f"did you mean {known[close[0]]}?" if close else "give a name like Europe/Berlin, or an offset like +02:00"
        )
        raise InputError(f"'{name[:60]}' is not a time zone's full name; {hint}")
    return ZoneInfo(known[name.lower()])
