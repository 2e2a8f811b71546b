"""Times as people write them, for flags and queries."""

import re
import time
from datetime import UTC, datetime, timedelta

from heatloop_edge.errors import InputError

FORMS = "a time ago (90s, 15m, 2h, 7d), `now`, an ISO 8601 time, or seconds since 1970"
COMING_FORMS = "a time of day (06:00), a time from now (+2h, +1h30m), an ISO 8601 time, or seconds since 1970"

_AHEAD = re.compile(r"(\d{1,9}(?:\.\d+)?) ?(s|min|m|h|d) ?")
_TIME_OF_DAY = re.compile(r"(today |tomorrow )?(\d\d?)(?::(\d\d)(?::(\d\d))?)? ?(am|pm)?")
_AGO = re.compile(r"-?(\d+(?:\.\d+)?)(s|m|min|h|d)")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LAST_TIMESTAMP = 2**63 - 2


def parse_timestamp(text: str, now: int) -> int:
    """Return a time in ns since 1970, which is also the unit of `now`. An ISO time with no zone is in UTC."""
    try:
        if text == "now":
            timestamp = now
        elif ago := _AGO.fullmatch(text):
            timestamp = now - round(float(ago[1]) * _SECONDS[ago[2]] * 1e9)
        elif re.fullmatch(r"\d+(\.\d+)?", text):
            whole, _, fraction = text.partition(".")
            timestamp = int(whole + fraction[:9].ljust(9, "0"))
        else:
            moment = datetime.fromisoformat(text)
            timestamp = round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e6) * 1000
    except (ValueError, OverflowError):
        timestamp = None
    if timestamp is None or timestamp > _LAST_TIMESTAMP:
        raise InputError(f"{text[:64]!r} is not a time: write {FORMS}")
    return max(timestamp, 0)


def parse_coming_time(text: str, now: float) -> float:
    """Return a time in seconds since 1970, as `now` is. One with no zone is by this computer's clock.

    A time of day is the next one to come.
    """
    plain = " ".join(text.lower().split())
    ahead = plain.removeprefix("+").removeprefix("in ")
    try:
        if plain == "now":
            return now
        if ahead and not _AHEAD.sub("", ahead):
            return now + sum(float(count) * _SECONDS[unit] for count, unit in _AHEAD.findall(ahead))
        if (clock := _TIME_OF_DAY.fullmatch(plain)) and (clock[3] or clock[5]):
            return _next_time_of_day(clock, now)
        if re.fullmatch(r"\d{10}(\.\d+)?", plain):
            return float(plain)
        if len(plain) > len("2000-01-01"):  # A date alone is more likely a slip than midnight.
            return datetime.fromisoformat(plain.upper()).timestamp()
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(f"{text[:64]!r} is not a time: write {COMING_FORMS}")


def _next_time_of_day(clock: re.Match[str], now: float) -> float:
    day, hour, half = clock[1], int(clock[2]), clock[5]
    if half and not 1 <= hour <= 12:
        raise ValueError
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    # The date is stepped in local time, so that 06:00 stays 06:00 when the clocks change.
    moment = datetime.fromtimestamp(now).replace(
        hour=hour, minute=int(clock[3] or 0), second=int(clock[4] or 0), microsecond=0
    )
    is_tomorrow = day == "tomorrow " or (not day and moment.timestamp() <= now)
    return (moment + timedelta(days=is_tomorrow)).timestamp()


def time_range(since: str, until: str) -> tuple[int, int]:
    now = time.time_ns()
    start, end = parse_timestamp(since, now), parse_timestamp(until, now)
    if start >= end:
        raise InputError(f"since ({since}) must be before until ({until})")
    return start, end


def time_bounds(since: str, until: str) -> tuple[float | None, float | None]:
    """Return a search's ends in seconds since 1970. An empty one is open, and `until` a date includes it."""
    now = time.time_ns()
    start, end = (parse_timestamp(text, now) / 1e9 if text else None for text in (since, until))
    if end is not None and re.fullmatch(r"\d{4}-\d\d-\d\d", until):
        end += _SECONDS["d"]
    if start is not None and end is not None and start >= end:
        raise InputError(f"since ({since}) must be before until ({until})")
    return start, end


def clock_text(seconds: float | None) -> str | None:
    """Write seconds since 1970 in UTC, in a form that `parse_timestamp` reads."""
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
