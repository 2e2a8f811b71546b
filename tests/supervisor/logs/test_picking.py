import pytest

from heatloop.logs import list_columns
from tests.support.log_files import OUTPUT, assert_refused, assert_run, has_note, read, text


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time,T1,T2,Q1,Q2", "{t},{y},{n},{u},0"),
        ("t,SP,PV,OP", "{t},{n},{y},{u}"),
        ("Timestamp,TIC101.PV,TIC101.SP,TIC101.OUT", "{d},{y},30,{u}"),
        ("time,Ambient temp,Oven temp,Temp setpoint,Heater duty", "{t},{n},{y},{n},{u}"),
        ("time,heaterTemp,heaterPower", "{t},{y},{u}"),
        ("Zeit,Solltemperatur,Ofentemperatur,Heizleistung", "{t},{n},{y},{u}"),
        ("time,input,output", "{t},{u},{y}"),
        ("time,Setpoint,Input,Output", "{t},25,{y},{u}"),
        ("Index,time,alpha,beta", "{n},{t},{y},{u}"),
        ("t,T,P", "{t},{y},{u}"),
        ("Time,101,102", "{t},{u},{y}"),
        ("time,state,heater,temp", "{t},run,{u},{y}"),
    ],
)
def test_plain_columns(header, row):
    assert_run(text(header, row))


def test_notes_say_what_was_picked():
    log = assert_run(text("Time (s),Heater [kW],Temp (°C)"))
    assert log.input_unit == "kW"
    assert log.notes == (
        "time: column 1 'Time (s)', in s",
        "heater output: column 2 'Heater [kW]'",
        "temperature: column 3 'Temp (°C)'",
    )


def test_unclear_columns_name_the_flag():
    content = text("time,heater,Top temp (C),Bottom temp (C)", "{t},{u},{n},{y}")
    assert_refused(content, r"3 'Top temp \(C\)', 4 'Bottom temp \(C\)': give --output")
    for choice in (4, "4", "Bottom temp (C)", "bottom_temp"):
        assert_run(content, output=choice)
    assert_refused(text("", "{t},{y},{y}"), "neither names nor data")
    assert_refused(text("time,setpoint,temp"), "give --input")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"output": "oven"}, "no column 'oven'; the columns are 1 'time'"),
        ({"output": 0}, "no column '0'"),
        ({"output": "temp"}, "give its number"),
        ({"input": 2, "output": 2}, "given twice"),
        ({"period": -1}, "period"),
        ({"ouput": 2}, "unknown setting"),
    ],
)
def test_wrong_choices(options, cause):
    assert_refused(text("time,heater,temp,temp", "{t},{u},{y},{y}"), cause, **options)


def test_disturbances_get_valid_names():
    content = text("time,heater,temp,Air é (°F),Air é (°F),流量", "{t},{u},{y},50,68,3")
    found = assert_run(content, disturbances=[4, 5, "流量"]).disturbances
    assert {key: values[0] for key, values in found.items()} == {"Air_e": 10, "Air_e_5": 20, "column6": 3}


@pytest.mark.parametrize("name", ["Temp (°F)", "temp_f", "TempF", "Temp degF", "T [deg F]", "Temp (Â°F)"])
def test_fahrenheit(name):
    assert_run(text(f"time,heater,{name}", lambda t, u, y, **_: f"{t},{u},{y * 1.8 + 32}"))


def test_kelvin():
    def row(t, u, y, **_):
        return f"{t},{u},{y + 273.15}"

    assert_run(text("time,heater,T (K)", row))
    assert has_note(assert_run(text("", row)), "taken as K")
    assert read(text("", row), output_unit="C").output[0] == pytest.approx(OUTPUT[0] + 273.15)
    assert_run(text("time,heater,Thermocouple type K"))
    hot = text("", lambda t, u, y, **_: f"{t},{u + 5},{y + 273.15}")
    assert read(hot).output[0] > 273


def test_fault_codes_are_blank():
    log = read(text(row=lambda t, u, y, **_: f"{t},{u},{-127 if t == 30 else y}"))
    assert log.output.min() == OUTPUT.min()
    assert has_note(log, "fault code")


def test_list_columns():
    columns = list_columns(text("when,Heater (%),temp,note", "{d},{u},{y},ok").encode(), "run.csv")
    assert [(each.number, each.name, each.unit, each.kind) for each in columns] == [
        (1, "when", "", "stamp"),
        (2, "Heater (%)", "%", "number"),
        (3, "temp", "", "number"),
        (4, "note", "", "text"),
    ]
