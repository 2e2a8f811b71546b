import gzip
import io
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from heatloop.logs import formats, layout, matlab, read_log
from heatloop_edge.errors import InputError
from tests.support.log_files import EVENING, INPUT, OUTPUT, RUN, TIME, assert_refused, assert_run, read, text

NAMES = ("time", "heater", "temp")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def mat(variables, **options):
    savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


def zipped(**files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    "cell",
    [
        float,
        lambda t: f"{t}".replace(".", ","),
        lambda t: EVENING + timedelta(seconds=t),
        lambda t: (EVENING + timedelta(seconds=t)).time(),
        lambda t: timedelta(seconds=86340 + t),
    ],
)
def test_workbook(cell):
    rows = [["Oven 4"], [], NAMES, *((cell(t), u, y) for t, u, y in RUN)]
    assert_run(workbook(notes=[["by", "night shift"]], fit=[[1, 2], [3, 4]], data=rows))


def test_several_sheets_need_a_choice():
    data = workbook(first=[(t, 1, 2) for t in TIME], second=RUN)
    assert_refused(data, "'first', 'second' all hold data.*--sheet")
    assert_run(data, sheet="second")
    assert_run(data, sheet=3)
    assert_refused(data, "no sheet 'third'", sheet="third")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab(options):
    assert_run(mat({"t": TIME, "u": INPUT, "y": OUTPUT, "gain": 2.0}, **options))
    assert_run(mat({"X": INPUT, "y": OUTPUT[:, None]}, **options), period=2)
    assert_run(mat({"data": np.array(RUN)}, **options))


def test_matlab_structure():
    assert_run(mat({"run": {"time": TIME, "heater": INPUT, "temp": OUTPUT, "by": "me"}}), output="run.temp")


def test_klipper():
    events = "pwm: 20.000 42.500\npwm: 80.000 0.000\n"
    assert_run(events + text("", "{t:.3f} {y:.3f}") + "phase done start: 59\n")


def influx(field, row):
    head = "#datatype,string,long,dateTime:RFC3339\n#group,false,false,true\n#default,_result,,\n"
    stamp = "{d:%Y-%m-%dT%H:%M:%SZ}"
    frame = ",result,table,_start,_time,_measurement,"
    return head + text(frame + field, f",,0,2024-01-01T00:00:00Z,{stamp},oven,{row}") + "\n"


@pytest.mark.parametrize(
    "content",
    [
        influx("_value,_field", "{u},power") + influx("_field,_value", "temp,{y}"),
        influx("loop,power,temp", "a,{u},{y}"),
        text("name,tags,time,power,temp", lambda t, u, y, **_: f"oven,,{(1.7e9 + t) * 1e9:.0f},{u},{y}"),
        text("Series;Time;Value", "heater;{d};{u}\ntemp;{d};{y}"),
        text("TagName,DateTime,Value,Quality", "TIC1.OP,{d},{u},192\nTIC1.PV,{d},{y},192"),
        "entity_id,state,last_changed\n"
        + text("", "sensor.temperature,{y},{d}")
        + "".join(text("", "number.heater,{u},{d}").splitlines(keepends=True)[row] for row in (0, 10, 40)),
        text('"Heater Time";"Heater ValueY";"Temp Time";"Temp ValueY"', "{d};{u};{d};{y}"),
    ],
    ids=["flux", "flux pivoted", "influxql", "grafana rows", "historian", "home assistant", "wincc"],
)
def test_database_exports(content):
    assert_run(content)


def test_several_loops_in_one_export_need_a_choice():
    content = influx("loop,power,temp", "a,{n},{n}") + influx("loop,power,temp", "b,{u},{y}")
    assert_refused(content, "'a power', 4 'b power': give --input")
    assert_run(content, input="b power", output="b temp")


def test_zip_of_one_log():
    assert_run(zipped(log=text()))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: workbook(data=RUN)[:900], "damaged"),
        (lambda: zipped(**{"xl/workbook.xml": "<", "b": ""}), "damaged"),
        (lambda: zipped(a=text(), b=text()), "neither an xlsx"),
        (lambda: zipped(**{"mimetype": "", "content.xml": ""}), "OpenDocument.*xlsx or CSV"),
        (lambda: mat({"t": TIME})[:300], "damaged"),
        (lambda: mat({"name": "oven"}), "no numeric vectors"),
        (lambda: b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (lambda: "1," * 60_000, "100,000 characters"),
        (lambda: ("1," * 3000 + "\n") * 3, "2,000 columns"),
        (lambda: "1,2\n" * 5_100_000, "lines"),
    ],
)
@pytest.mark.slow
def test_refusals(make, cause):
    assert_refused(make(), cause)


def test_far_corners_of_a_sheet_are_refused():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(stream := io.BytesIO())
    assert_refused(stream.getvalue(), "cells in a workbook")


def test_size_limits(monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 50_000)
    monkeypatch.setattr(matlab, "MAX_BYTES", 50_000)
    big = b"0" * 60_000
    for bomb in (gzip.compress(big), zipped(a=big, b=""), mat({"t": np.zeros(9000)}, do_compression=True)):
        assert_refused(bomb, "50,000 bytes when unpacked")
    assert_refused(big, "50,000 bytes")
    monkeypatch.setattr(layout, "MAX_ROWS", 59)
    assert_refused(text(), "59 rows")


def test_paths(tmp_path):
    (tmp_path / "run.dat").write_text(text())
    assert read_log(tmp_path / "run.dat").output.tolist() == read(text()).output.tolist()
    for path in (tmp_path, tmp_path / "none.csv"):
        with pytest.raises(InputError, match="cannot read"):
            read_log(path)
