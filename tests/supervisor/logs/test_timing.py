from datetime import UTC, datetime, timedelta

import pytest

from tests.support.log_files import HEADER, TIME, assert_refused, assert_run, has_note, read, text


def stamped(cells):
    return f"{HEADER}\n" + "".join(f"{cell},{n % 2},{20 + n}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.%f123+05:30",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S +0100 CET",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%-m/%-d/%Y %-I:%M:%S %p",
        "%-m/%-d/%y, %-I:%M:%S\u202f%p",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H.%M.%S",
        "%y-%m-%d %H:%M:%S",
        "%d-%b-%y %H:%M:%S.0",
        "%b-%d-%Y %I:%M:%S.000 %p",
        "%d %B %Y %H:%M:%S",
        "%d. März %Y %H:%M:%S",
        "%B %d, %Y %I:%M:%S %p",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%b %d %H:%M:%S",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d-%H:%M:%S",
        "DT#%Y-%m-%d-%H:%M:%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%H:%M:%S %d/%m/%Y",
        "%m/%d/%Y %H:%M:%S:000",
        "%H:%M:%S",
        "%H.%M.%S",
        "%F %T Europe/Berlin",
        "%I:%M:%S %p",
        "%M:%S.0",
    ],
)
def test_spellings_across_midnight(spelling):
    assert_run(text("when\theater\ttemp", lambda d, u, y, **_: f"{d:{spelling}}\t{u}\t{y}"))


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Time (ms)", lambda t: t * 1000),
        ("millis", lambda t: 7 + t * 1000),
        ("time_us", lambda t: t * 1e6),
        ("t/min", lambda t: t / 60),
        ("Zeit [h]", lambda t: t / 3600),
        ("Elapsed minutes", lambda t: t / 60),
        ("time", lambda t: f"{t / 60} min"),
        *(("timestamp", lambda t, k=k: (1_700_000_000 + int(t)) * 10**k) for k in (0, 3, 6, 9)),
        ("time", lambda t: 45364.9995 + t / 86400),
        ("time", lambda t: 0.4 + t / 86400),
        ("time", lambda t: 45364.0 + t),
        ("time", lambda t: 102000 + t // 60 * 100 + t % 60),
        ("Heating time (min)", lambda t: t / 60),
        ("time", lambda t: f'"{timedelta(seconds=86340 + t)}"'),
    ],
)
def test_units(name, cell):
    assert_run(text(f"{name},heater,temp", lambda t, u, y, **_: f"{cell(t)},{u},{y}"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Time,heater,temp", "{d:%d/%m/%Y},{d:%H:%M:%S},{u},{y}"),
        ("", "{d:%H:%M:%S},{d:%Y-%m-%d},{u},{y}"),
        ("Date,Time,,heater,temp", "{d:%Y-%m-%d},{d:%I:%M:%S},{d:%p},{u},{y}"),
        ("Year,Month,Day,Hour,Minute,Second,heater,temp", "{d:%Y,%m,%d,%H,%M,%S},{u},{y}"),
    ],
)
def test_stamp_in_several_columns(header, row):
    assert_run(text(header, row))
    if header.startswith("Date"):
        assert_run(text(header, row), time="Date")


def test_day_and_month():
    daily = stamped(f"0{day}/02/2024 12:00" for day in (1, 2, 3))
    assert_refused(daily, "'01/02/2024 12:00'.*--date-order dmy or --date-order mdy")
    assert read(daily, date_order="dmy").time[1] == 86400
    assert read(daily, date_order="mdy").time[1] == 31 * 86400
    for spelling, said in (("%d/%m/%Y", "day first"), ("%m/%d/%Y", "month first")):
        row = f"{{d:{spelling} %X}},{{u}},{{y}}"
        assert has_note(assert_run(text(row=row, start=datetime(2024, 3, 5, 23, 59))), said)
        assert_run(text(row=row, start=datetime(2024, 3, 5, 10)))


def test_short_clocks():
    assert read(stamped(["23:58", "23:59", "00:00"])).time.tolist() == [0, 60, 120]
    assert read(stamped(["12:59:58", "12:59:59", "1:00:00"])).time.tolist() == [0, 1, 2]
    unclear = stamped(["00:00", "00:10", "00:20"])
    assert_refused(unclear, "--time-unit s or --time-unit min")
    assert [read(unclear, time_unit=unit).time[1] for unit in ("s", "min")] == [10, 600]


@pytest.mark.parametrize(
    "cells",
    [
        [f"2024-10-27 02:{minute}" for minute in ("40", "50", "00", "10")],
        [f"2024-03-31 {clock}" for clock in ("01:40", "01:50", "03:00", "03:10")],
        ["2024-10-27T02:40+02:00", "2024-10-27T02:50+02:00", "2024-10-27T02:00+01:00", "2024-10-27T01:10Z"],
    ],
)
def test_summer_time(cells):
    assert read(stamped(cells)).time.tolist() == [0, 600, 1200, 1800]


def test_unclear_units_are_refused():
    milliseconds = text(row=lambda t, u, y, **_: f"{t * 500:.0f},{u},{y}")
    assert_refused(milliseconds, "rises by 1000.*--time-unit")
    assert read(milliseconds, time_unit="ms").time[1] == 1
    assert_refused(stamped(1_700_000_000_000 + n for n in range(3)).replace("time", "time (s)"), "epoch ms")


def test_microseconds_beside_repeated_seconds():
    rows = [f"{1383679903 + n * 4 // 10} {n * 4 % 10 * 100000 + 7} {n // 9} {20 + n}" for n in range(30)]
    assert read("\n".join(rows), time=1, input=3, output=4).time == pytest.approx(TIME[:30] / 5)


def test_period():
    content = text("sample,heater,temp", "{n},{u},{y}")
    assert_refused(content, "no time column.*--period")
    assert_run(content, period=2)
    assert_run(text("", "{u},{y}"), period=2)
    assert_refused(text(), "not both", time=1, period=2)


def test_heatloop_export_is_read_in_plant_time():
    def row(t, u, y, **_):
        wall = datetime.fromtimestamp(1.7e9 + t / 50, UTC).isoformat()
        return f"{t},{u},{y},60,manual,{wall},{y + 1}"

    content = text("time,input,output,setpoint,mode,utc,heater_temperature", row)
    assert list(assert_run(content, disturbances=[7]).disturbances) == ["heater_temperature"]
    assert_run(content)


def test_elapsed_time_beats_a_stamp_without_seconds():
    assert has_note(assert_run(text("stamp,elapsed (s),heater,temp", "{d:%F %H:%M},{t},{u},{y}")), "elapsed")
