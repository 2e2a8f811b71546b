import pytest

from heatloop import InputError
from heatloop.times import clock_text, parse_timestamp, time_range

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
