import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heatloop_edge.errors import InputError
from tests.support.log_files import HEADER, OUTPUT, assert_refused, assert_run, has_note, read, text


def european(content):
    return content.replace(",", ";").replace(".", ",")


LAYOUTS = {
    "tabs": text().replace(",", "\t"),
    "bars": text().replace(",", " | "),
    "markdown": text("|time|heater|temp|\n|---|---|---|", "| {t} | {u} | {y} |"),
    "semicolons": european(text()),
    "spaces with decimal commas": european(text()).replace(";", " "),
    "padded": text("  Time (s)   Heater power   Oven temp", "{t:10.1f}{u:12.1f}{y:12.2f}"),
    "padded with units": text("time (s) heater (%) temp (C)", "{t} {u} {y}"),
    "padded with stamps": text("Date Time Heater Temp", "{d:%m/%d/%Y %I:%M:%S %p}  {u}  {y}"),
    "padded with remarks": text(
        "time heater temp", lambda t, u, y, **_: f"{t} {u} {y}" + " door open" * (t > 70)
    ),
    "commented names": text("# rig 4\n# time, heater, temp", "{t} {u} {y}"),
    "quoted": text('"time","heater","temp"', '"{t}","{u}","{y}"'),
    "quoted decimal commas": text(HEADER, '"{t}","{u}","{y}"').replace(".", ","),
    "name on two lines": text('time,heater,"temp\n(°C)"'),
    "stray quote": text(HEADER + ",note", lambda t, u, y, **_: f"{t},{u},{y}," + '"door' * (t in (10, 90))),
    "no header": text(""),
    "no header, output first": text("", "{t},{y},{u}"),
    "no header, time last": text("", "{y},{u},{t}"),
    "numbered by pandas": text("0,1,2"),
    "row names of R": text('"time" "heater" "temp"', '"{n}" {t} {u} {y}'),
    "preamble": "sep=,\nLogger,TX-4\nChannels,2,2\nInterval,2,0\n\n" + text(),
    "units row": text(HEADER + "\nms,%,°F", lambda t, u, y, **_: f"{t * 1000},{u},{y * 1.8 + 32}"),
    "group row": text(",Zone,Zone\n" + HEADER),
    "campbell": text(
        '"TOA5","Rig","CR1000","1234"\n"TIMESTAMP","RECORD","Heater_Avg","Temp_Avg"\n'
        '"TS","RN","%","Deg C"\n"","","Avg","Avg"',
        '"{d}",{n},{u},{y}',
    ),
    "labview": text(
        "LabVIEW Measurement\t\nChannels\t2\t\nSamples\t1\t1\t\nX0\t0.0\t0.0\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tHeater\tTemperature\tComment",
        "{t}\t{u}\t{y}",
    ),
    "aligned by tabs": text("time\theater\ttemp", "{t}\t\t{u}\t\t{y}"),
    "unit in the preamble": text(
        f"Unit: Fahrenheit\n{HEADER}", lambda t, u, y, **_: f"{t},{u},{y * 1.8 + 32}"
    ),
    "klippy.log": text("", "Stats {t}: bed: target=0 temp={n} pwm=0 extruder: target=9 temp={y} pwm={u}"),
    "footer": text() + ",,\nTotal,1275,1500\nEnd of report\n",
    "header again": text().replace("\n40,", f"\n\n{HEADER}\n40,"),
    "labelled": text("booting", "time={t} pwm={u} temp={y}"),
    "serial monitor": text("", "{d:%H:%M:%S}.000 -> Temp: {y}, PWM: {u}"),
    "json lines": text("", '{{"time": "{d:%Y-%m-%dT%H:%M:%SZ}", "heater": {u}, "temp": {y}}}'),
    "grafana": text('sep=,\n"Time","Heater","Temp"', "{d},{u}%,{y} °C"),
    "cut last line": text() + "120,0,2",
    "no last line end": text().rstrip(),
    "nul padding": text() + "\0" * 100,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    assert_run(LAYOUTS[layout])


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n", "\n\n"])
def test_line_ends(end):
    assert_run(text().replace("\n", end))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "Kühler °F") for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")),
        ("mac_roman", "Oven (°F)"),
        ("cp1251", "Температура (°F)"),
        ("gbk", "温度(℉)"),
        ("cp932", "温度(°F)"),
        ("cp949", "온도(℉)"),
    ],
)
def test_encodings(encoding, name):
    content = text(f"time,heater,{name}", lambda t, u, y, **_: f"{t},{u},{y * 1.8 + 32}")
    assert_run(content.encode(encoding), output=name)


def test_encoding_can_be_given():
    assert_run(text("czas,moc,piec żółty").encode("cp1250"), encoding="cp1250", output="piec żółty")
    assert_refused(text(), "not a known text encoding", encoding="rot13")


def test_gzip():
    assert_run(gzip.compress(text().encode()))
    assert_refused(gzip.compress(text().encode())[:-20], "damaged")


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (("999.5", "1,000.5", "1,001"), {}, [999.5, 1000.5, 1001]),
        (("999,5", "1.000,5", "1.001"), {}, [999.5, 1000.5, 1001]),
        (("999,5", "1\u00a0000,5", "1'001"), {}, [999.5, 1000.5, 1001]),
        (("950 W", "1.2 kW", "0 W"), {}, [950, 1200, 0]),
        (("−1", "+2E1", "３"), {}, [-1, 20, 3]),
        (("OFF", "True", "on"), {}, [0, 1, 1]),
        (("0", "1,234", "1,500"), {"decimal": "point"}, [0, 1234, 1500]),
        (("0", "1,234", "1,500"), {"decimal": "comma"}, [0, 1.234, 1.5]),
    ],
)
def test_spellings_of_numbers(cells, options, values):
    content = "time\theater\ttemp\n" + "".join(f"{t}\t{cell}\t2{t}\n" for t, cell in enumerate(cells))
    assert read(content, **options).input.tolist() == values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no table"),
        (bytes(range(256)) * 9, "not a text"),
        ("time\theater\ttemp\n0\t0\t20\n1\t1,234\t21\n", "'1,234'.*--decimal"),
        ("time;heater;temp\n0;0;20,5\n1;1.234;21,5\n", "'1.234'.*--decimal"),
        (text().replace(".", ","), "commas mark both"),
        (text(row="{t},{u},Bad"), "60 cells with no number, first 'Bad' on line 2"),
        (text(row="{t},{u},"), "has no values"),
        (text(row=lambda t, u, y, **_: f"{t},{u},{y} °{'CF'[t > 50]}"), "mixes the units"),
    ],
    ids=range(9),
)
def test_refusals(content, cause):
    assert_refused(content, cause, input="heater", output=3)


def test_bad_cells_and_garbled_rows_are_reported():
    content = text().replace(f"\n30,42.5,{OUTPUT[15]}", "\n30,42.5,#DIV/0!").replace("\n50,", "\n5,0,")
    log = read(content)
    assert len(log.time) == 58
    assert has_note(log, "'#DIV/0!' on line 17")
    assert has_note(log, "wrong width, first on line 27")


@given(st.sampled_from(sorted(LAYOUTS)), st.integers(0, 400), st.integers(0, 300), st.binary(max_size=6))
@pytest.mark.slow
def test_damage_never_crashes(layout, start, length, filler):
    data = LAYOUTS[layout].encode()
    try:
        assert len(read(data[:start] + filler + data[start + length :]).time) >= 2
    except InputError as error:
        assert str(error).startswith("run.csv: ")


def test_windows_byte_in_utf8():
    content = text("time,Kühler °,Wärme").encode().replace("ä".encode(), b"\xe4")
    assert_run(content, input="Kühler °", output="Wärme")


def test_a_bad_time_in_the_first_row_is_reported():
    log = read(text().replace("\n0,0,", "\n0x?,0,", 1))
    assert has_note(log, "skipped 1 row above the data with no number or time in column 1, first on line 2")
