import time
from datetime import datetime

import pytest

from heatloop import InputError
from heatloop.times import clock_text, parse_coming_time, parse_timestamp, time_range

NOW = 1_800_000_000 * 10**9


@pytest.mark.parametrize(
    ("text", "timestamp"),
    [
        ("now", NOW),
        ("90s", NOW - 90 * 10**9),
        ("1.5h", NOW - 5400 * 10**9),
        ("99999d", 0),
        ("1800000000.000000007", NOW + 7),
        ("2027-01-15T08:00:00", NOW),
        ("2027-01-15T09:00:00+01:00", NOW),
        (clock_text(NOW / 1e9), NOW),
    ],
)
def test_every_form_of_a_time(text, timestamp):
    assert parse_timestamp(text, NOW) == timestamp


@pytest.mark.parametrize("text", ["", "yesterday", "nan", "9" * 5000, "9" * 400 + "h", "9999-01-01"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InputError, match="is not a time"):
        parse_timestamp(text, NOW)


def test_a_range_runs_forwards():
    with pytest.raises(InputError, match="must be before"):
        time_range("1m", "2m")


@pytest.fixture
def berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield datetime(2026, 3, 28, 18).timestamp()  # The clocks go forward in the coming night.
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("now", 0),
        ("+2h", 2),
        ("+1h 30min", 1.5),
        ("in 1d", 24),
        ("19:30", 1.5),
        ("06:00", 11),
        ("6 AM", 11),
        ("12:00pm", 17),
        ("tomorrow 19:00", 24),
        ("2026-03-28 20:00", 2),
        ("2026-03-28T20:00Z", 3),
        ("1774724400", 2),
    ],
)
def test_a_coming_time_is_local_unless_it_names_its_zone(berlin, text, hours):
    assert parse_coming_time(text, berlin) == berlin + 3600 * hours


@pytest.mark.parametrize("text", ["", "+", "6", "0600", "25:00", "13pm", "-2h", "+2", "2026-03-29", "nan"])
def test_a_doubtful_coming_time_is_refused(text):
    with pytest.raises(InputError, match="is not a time"):
        parse_coming_time(text, 1.8e9)
