"""Layouts as InfluxDB and Grafana write them, and logs that hold a value only when it changes."""

import numpy as np
import pytest

from tests.support.log_files import INPUT, assert_refused, assert_run, read, text

FLUX = (
    "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
    "#default,mean,,,,,,,,\n"
    ",result,table,_start,_stop,_time,_value,_field,_measurement,channel"
)
FRAME = ",,0,2024-03-13T00:00:00.64917903Z,2024-03-15T00:00:00Z,{d:%Y-%m-%dT%H:%M:%SZ},"


def on_change(n, u, blank=""):
    return u if n == 1 or u != INPUT[n - 2] else blank


def nanoseconds(t):
    return f"{1.7e9 + t:.0f}000000000"


def test_series_that_differ_in_a_numeric_tag_are_kept_apart():
    series = ("{u},heater,oven,1", "{y},temp,oven,1", "{n},temp,oven,2")
    content = "".join(text(FLUX, FRAME + each) + "\n" for each in series)
    assert_run(content)
    assert read(content, output="2 temp").output[-1] == 60


def test_tables_with_unlike_fields_are_joined():
    first = text("name,tags,time,power", lambda t, u, **_: f"relay,,{nanoseconds(t)},{u}")
    second = text("name,tags,time,temperature", lambda t, y, **_: f"probe,,{nanoseconds(t)},{y}")
    assert_run(first + "\n" + second)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('\ufeff"Time","Heater","Temperature"', "{d},{u}%,{y} °C"),
        ('sep=,\r\n"Time","oven.heater","oven.temperature"', "{d},{u},{y}"),
        ('sep=;"Time";"Heater";"Temperature"', "{d};{u};{y}"),
        ('"Time","duty {zone=""1"", on=""a""}","temp {zone=""1"", on=""a""}"', "{d},{u},{y}"),
        ("Time,Heater,Temp", lambda d, n, u, y, **_: f"{d},{on_change(n, u, 'undefined')},{y}"),
    ],
)
def test_grafana_joined_by_time(header, row):
    assert_run(text(header, row))


@pytest.mark.parametrize(
    ("low", "high", "levels"),
    [("500 mW", "2 W", [0.5, 2]), ("900 kW", "1.2 MW", [9e5, 1.2e6]), ("950", "1.20 K", [950, 1200])],
)
def test_grafana_scales_each_value(low, high, levels):
    log = read(text(row=lambda d, u, y, **_: f"{d},{high if u else low},{y}"))
    assert np.unique(log.input).tolist() == pytest.approx(levels)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("    time  heater    temp", lambda t, n, u, y, **_: f"{t:8}{on_change(n, u):>8}{y:8}"),
        ("    time    temp  heater", lambda t, n, u, y, **_: f"{t:8}{y:8}{on_change(n, u):>8}"),
        ("", lambda t, n, u, y, **_: f"{t:8}{'' if n == 5 else u:>8}{y:8}"),
        (
            "name: oven\ntime                heater temp\n----                ------ ----",
            lambda t, n, u, y, **_: f"{nanoseconds(t)} {on_change(n, u):<6} {y}",
        ),
    ],
    ids=["middle", "last", "one", "influx shell"],
)
def test_aligned_columns_may_have_blank_cells(header, row):
    assert_run(text(header, row))


def test_a_first_row_with_only_the_input_is_data():
    rows = [f"{t},,{20 + t / 10}" for t in range(1, 200)]
    rows[9] = "10,50,21"
    log = read("\n".join(["time,heater,temp", "0,5,", *rows, ""]))
    assert len(log.time) == 199 and log.input[[0, -1]].tolist() == [5, 50]


@pytest.mark.parametrize("spelling", ["{}m{}s", "PT{}M{}S", "0h {}min {}s", "{}m{}.000s"])
def test_durations(spelling):
    assert_run(text(row=lambda t, u, y, **_: f"{spelling.format(*divmod(int(t), 60))},{u},{y}"))


def test_a_length_in_metres_is_no_duration():
    assert_refused(text(row="{t},{u} m,{y}"), "no number", input=2)


def test_names_and_units_that_resemble_durations_or_prefixes_keep_their_meaning():
    assert_run(text("t,heater,T2m", "{t},{u},{y} Celsius"))
    assert read(text(row="{t} mins,{u},{y}")).time[1] == 120
