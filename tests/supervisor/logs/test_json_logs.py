import json

import pytest

from tests.support.log_files import INPUT, OUTPUT, RUN, TIME, assert_refused, assert_run, has_note, text

NAMES = ["time", "heater", "temperature"]
EPOCH = 1_700_000_000
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in RUN]
COLUMNS = dict(zip(NAMES, (TIME.tolist(), INPUT.tolist(), OUTPUT.tolist()), strict=True))
CHANGES = [RUN[0], RUN[10], RUN[40]]
DOCUMENTS = {
    "records": RECORDS,
    "wrapped records": {"rig": "oven", "gains": [1, 2], "result": {"samples": RECORDS}},
    "nested records": [{"time": t, "tool0": {"actual": y, "target": 60, "power": u}} for t, u, y in RUN],
    "records with gaps": [
        {"time": t, "temp": y} | ({"heater": u} if (t, u, y) in CHANGES else {}) for t, u, y in RUN
    ],
    "records by time": {str(EPOCH + t): {"heater": u, "temp": y} for t, u, y in RUN},
    "columns": COLUMNS,
    "columns by row number": {name: dict(enumerate(values)) for name, values in COLUMNS.items()},
    "rows": RUN,
    "rows under names": [NAMES, *RUN],
    "split": {"columns": NAMES, "index": list(range(len(RUN))), "data": RUN},
    "influxql": {"results": [{"series": [{"name": "oven", "columns": NAMES, "values": RUN}]}]},
    "pairs": {"heater": [[t, u] for t, u, _ in CHANGES], "temp": [[t, y] for t, _, y in RUN]},
    "graphite": [
        {"target": "heater", "datapoints": [[u, EPOCH + t] for t, u, _ in RUN]},
        {"target": "temp", "datapoints": [[y, EPOCH + t] for t, _, y in RUN]},
    ],
    "tagged": [
        [{"entity_id": "sensor.temperature", "state": str(y), "time": EPOCH + t} for t, _, y in RUN],
        [{"entity_id": "number.heater", "state": str(u), "time": EPOCH + t} for t, u, _ in CHANGES],
    ],
    "units": {
        "units": {"time": "ms", "temperature": "F"},
        "data": [{"time": t * 1000, "heater": u, "temperature": y * 1.8 + 32} for t, u, y in RUN],
    },
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("form", DOCUMENTS)
def test_documents(form, indent):
    assert_run(json.dumps(DOCUMENTS[form], indent=indent))


@pytest.mark.parametrize(
    ("metadata", "seconds", "is_fahrenheit"),
    [
        ({"timeUnits": "m"}, 60, False),
        ({"hold": {"time": 30, "unit": "min"}}, 1, False),
        ({"bake": {"value": 30, "unit": "min"}}, 1, False),
        ({"fahrenheit": True}, 1, True),
        ({"fahrenheit": False}, 1, False),
        ({"celsius": False}, 1, True),
        ({"columns": [{"name": "temp", "unit": "°F"}]}, 1, True),
        ({"signals": [{"name": "time", "unit": "h"}, {"name": "temp", "unit": "F"}]}, 3600, True),
    ],
)
def test_metadata(metadata, seconds, is_fahrenheit):
    data = [
        {"time": t / seconds, "heater": u, "temp": y * 1.8 + 32 if is_fahrenheit else y} for t, u, y in RUN
    ]
    assert_run(json.dumps(metadata | {"data": data}))


def test_rows_under_described_columns():
    columns = [{"name": "temp", "unit": "K"}, {"name": "time", "unit": "ms"}, {"name": "heater"}]
    assert_run(json.dumps({"columns": columns, "rows": [[y + 273.15, t * 1000, u] for t, u, y in RUN]}))


def test_moonraker_store_has_no_times():
    bed = {"temperatures": [20 + t % 4 / 10 for t in TIME], "targets": [0] * 60, "powers": [0] * 60}
    hotend = {"temperatures": OUTPUT.tolist(), "targets": [60] * 60, "powers": INPUT.tolist()}
    content = json.dumps({"result": {"heater_bed": bed, "extruder": hotend}})
    assert_refused(content, "--period")
    assert_run(content, period=2)


@pytest.mark.parametrize(
    "row",
    [
        '{{"t": {t}, "oven": {{"heater": {u}, "temp": {y}}}}}\nreconnecting\n{{"event": "ping"}}',
        '{d} tele/oven/SENSOR {{"heater": {u}, "temp": {y}}}',
    ],
)
def test_lines(row):
    assert_run(text("", row))


def test_list_that_was_never_closed():
    log = assert_run(text("[", '{{"time": {t}, "heater": {u}, "temp": {y}}},') + '{"time": 1')
    assert has_note(log, "1 line of damaged JSON, first on line 62")


def test_document_below_comments_or_in_a_code_fence():
    assert_run(f"```json\n{json.dumps(RECORDS)}\n```\n")
    assert_run("// time in ms\n" + json.dumps(COLUMNS | {"time": (TIME * 1000).tolist()}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (json.dumps(RECORDS)[:500], "JSON is damaged on line 1, column"),
        ('{"gain": 2}', "no list"),
        ('{"a":' * 50_000, "nested too deeply"),
    ],
    ids=["cut", "no series", "deep"],
)
def test_refusals(content, cause):
    assert_refused(content, cause)


def test_indented_objects_one_after_another():
    assert_run("\n".join(json.dumps(record, indent=2) for record in RECORDS))
    assert_refused(json.dumps(RECORDS) * 2, "damaged on line 1.*Extra data")
