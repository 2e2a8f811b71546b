"""Units and scales: those that a file states count, and those that it leaves in doubt are asked for."""

import numpy as np
import pytest

from heatloop.design import tune
from heatloop.identify import identify
from heatloop_edge.protocol.models import PlantModel
from tests.support.log_files import HEADER, OUTPUT, assert_refused, assert_run, has_note, read, text


def heat_up(step, lag, span, start=0, header=HEADER, full=100, gain=2.0):
    """Rest, a step to full power, and a fall. All times are in the file's own unit."""
    time = np.arange(0, span, step)
    drive = np.where((time >= span / 10) & (time < span / 2), full, 0)
    rise = [1 - np.exp(-np.maximum(time - edge - lag / 20, 0) / lag) for edge in (span / 10, span / 2)]
    output = 20 + 100 * gain * (rise[0] - rise[1]) + np.random.default_rng(1).normal(0, 0.1, len(time))
    rows = (f"{t + start},{u},{y:.2f}" for t, u, y in zip(time, drive, output, strict=True))
    return "\n".join([header, *rows])


@pytest.mark.parametrize("start", [0, 81_000, 900_000_000])
@pytest.mark.parametrize("step", [100, 137, 200, 333.3, 750, 1000, 1500, 9000])
def test_milliseconds_are_never_taken_for_seconds(step, start):
    content = heat_up(step, 60_000, 400_000, start)
    assert_refused(content, "--time-unit")
    assert read(content, time_unit="ms").time[1] == pytest.approx(step / 1000)


@pytest.mark.parametrize("step", [5, 10, 20, 50, 60])
@pytest.mark.slow
def test_fast_loggers_are_questioned_too(step):
    assert_refused(heat_up(step, 10_000, 100_000), "--time-unit")


@pytest.mark.parametrize(
    ("step", "lag", "span"),
    [(0.1, 5, 60), (1, 60, 100_000), (10, 6000, 40_000), (60, 9000, 50_000), (1800, 90_000, 900_000)],
)
@pytest.mark.slow
def test_plain_seconds_need_no_flag(step, lag, span):
    assert read(heat_up(step, lag, span)).time[1] == step


@pytest.mark.parametrize(("step", "span"), [(10, 50_000), (20, 30_000), (60, 50_000), (1800, 900_000)])
def test_a_round_step_is_questioned_if_the_clock_was_running_before_the_log(step, span):
    assert_refused(heat_up(step, span / 7, span, start=1234), "--time-unit")
    assert read(heat_up(step, span / 7, span, start=3600)).time[1] == step


def test_time_unit_in_another_column():
    assert_run(text(f"{HEADER},time_unit", lambda t, u, y, **_: f"{t * 1000:.0f},{u},{y},ms"))
    assert_run(text(f"{HEADER},dwell_unit", lambda t, u, y, **_: f"{t},{u},{y},min"))


def in_milliseconds(t, u, y, **_):
    return f"{t * 1000:.0f},{u},{y}"


@pytest.mark.parametrize(
    "remark",
    ["# time in ms", "Time unit: milliseconds", "Sample time (ms): 2000", "Interval,2 s", "Units: ms, %, C"],
)
def test_time_unit_in_the_text(remark):
    assert_run(text(f"{remark}\n{HEADER}", in_milliseconds))
    assert_run(text(HEADER, in_milliseconds) + remark + "\n")


def test_the_unit_of_a_setting_is_not_that_of_the_column():
    assert_run(text(f"Sample time (ms): 2000\nRun time (min): 2\n{HEADER}"))


def in_fahrenheit(t, u, y, **_):
    return f"{t},{u},{y * 1.8 + 32:.3f}"


@pytest.mark.parametrize(
    "remark",
    [
        "Date:14.03.2024,Unit:F,CHARGE:00:10",
        "Logger,TX-4,Unit,F",
        "Scale: F",
        '# temp_scale = "f"',
        "All values in °F",
    ],
)
def test_temperature_unit_in_the_text(remark):
    assert_run(text(f"{remark}\n{HEADER}", in_fahrenheit))
    assert_run(text(HEADER, in_fahrenheit) + remark + "\n")


@pytest.mark.parametrize(("name", "cell"), [("unit", "F"), ("Setpoint (°F)", "140")])
def test_temperature_unit_in_another_column(name, cell):
    assert_run(text(f"{HEADER},{name}", lambda **row: f"{in_fahrenheit(**row)},{cell}"))


def test_the_nearest_statement_counts():
    assert_run(text("Unit: F\ntime,heater,temp (C)"))
    assert_run(text(f"Unit: F\nRated to 300 °C\n{HEADER}", in_fahrenheit))
    assert_refused(text(f"Rated to 300 °C (572 °F)\n{HEADER}"), "°C and °F; give --output-unit")


@pytest.mark.parametrize(
    "remark", ["sensor rated to 900 °F", "Room: 72 °F", "the datasheet is in Fahrenheit"]
)
def test_a_mention_counts_only_if_the_readings_agree(remark):
    assert_refused(text(f"# {remark}\n{HEADER}"), "mentions °F, but the readings look like °C")
    assert_run(text(f"# {remark}\n{HEADER}", in_fahrenheit))


def test_a_mention_of_celsius_above_fahrenheit():
    header = f"# MAX31855, accuracy ±2 °C\n{HEADER}"
    assert_refused(text(header, in_fahrenheit), "mentions °C, but the readings look like °F")
    assert_run(text(header))
    assert has_note(read(text(f"# Setpoint 90 °C\n{HEADER}", in_fahrenheit)), "taken as °C, but it rests")


@pytest.mark.parametrize("remark", ["All values in °F", "fahrenheit = true"])
def test_a_statement_counts_however_cold_the_readings_are(remark):
    assert read(text(f"# {remark}\n{HEADER}")).output[0] == pytest.approx((21 - 32) / 1.8)


def test_a_thermometer_that_is_switched_over_during_the_run():
    def row(t, u, y, n, **_):
        return f"{t},{u},{y},C" if n < 30 else in_fahrenheit(t, u, y) + ",F" * (n != 40)

    assert_run(text(f"{HEADER},unit", row))
    assert read(text(f"{HEADER},unit", row), lines="45:").output == pytest.approx(OUTPUT[43:], abs=0.01)


@pytest.mark.parametrize(
    ("remark", "step"),
    [
        ("x axis: minutes", 60),
        ("first column is minutes", 60),
        ("sample interval: 1 min", 60),
        ("one reading per minute", 60),
        ("PWM period: 1 min", 1),
        ("sample time: 1 ms", 1),
        ("soak time in minutes", 1),
        ("column 2 is minutes", 1),
    ],
)
def test_what_the_text_says_of_a_time_that_rises_by_one(remark, step):
    assert read(text(f"# {remark}\n{HEADER}", "{n},{u},{y}")).time[1] == step


def test_a_room_in_fahrenheit_is_remarked_on():
    assert has_note(read(text(HEADER, in_fahrenheit)), "give --output-unit F")


def counts(name, scale):
    return text(f"time,heater,{name}", lambda t, u, y, **_: f"{t},{u},{y / scale:.0f}")


@pytest.mark.parametrize("name", ["temp", "temp (C)"])
@pytest.mark.parametrize("scale", [0.1, 0.01, 0.001])
def test_scaled_integers_are_questioned(name, scale):
    assert_refused(counts(name, scale), f"--output-scale X, such as {scale},")
    assert read(counts(name, scale), output_scale=scale).output == pytest.approx(OUTPUT, abs=scale)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("Temp (0.1 °C)", 0.1),
        ("temp_x100", 0.01),
        ("T (m°C)", 0.001),
        ("temp (0.25 °C)", 0.25),
        ("temp_x4", 0.25),
        ("temp (0.5 °C)", 0.5),
        ("temp (1/16 °C)", 0.0625),
        ("temp (±0.5 °C)", 1),
        ("temp (0.5 m)", 1),
        ("temp 1/2", 1),
    ],
)
def test_a_scale_in_the_name_counts(name, scale):
    assert read(counts(name, scale)).output == pytest.approx(OUTPUT, abs=scale)


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        (f"# temperature in 0.1 °C\n{HEADER}", 0.1),
        (f"Temperatures are in hundredths of a degree\n{HEADER}", 0.01),
        (f"{HEADER}\ns,%,m°C", 0.001),
        (f"{HEADER}\ns,%,0.1 °C", 0.1),
        (f"# temp in 1/4 °C\n{HEADER}", 0.25),
        (f"# temp in quarter degrees\n{HEADER}", 0.25),
        (f"# temperature: 0.5 °C/min\n{HEADER}", 1),
        (f"# temperature resolution 0.1 °C\n{HEADER}", 1),
    ],
)
def test_a_scale_in_the_text_or_the_units_row_counts(header, scale):
    content = text(header, lambda t, u, y, **_: f"{t},{u},{y / scale:.0f}")
    assert read(content).output == pytest.approx(OUTPUT, abs=scale)


def test_a_scale_and_a_unit_in_one_name():
    content = text("time,heater,temp_F_x10", lambda t, u, y, **_: f"{t},{u},{y * 18 + 320:.0f}")
    assert read(content).output == pytest.approx(OUTPUT, abs=0.1)


def test_a_stated_scale_is_questioned_if_the_counts_look_like_degrees():
    assert_refused(counts("temp_x2", 1), "give --output-scale 0.5 or 1")


def in_tenths(start, end, gain=0.6):
    """Part of a run that heats from 100 s to 500 s."""
    rows = (row.split(",") for row in heat_up(2, 60, 1000, gain=gain).splitlines()[1:][start // 2 : end // 2])
    return "\n".join([HEADER, *(f"{t},{u},{float(y) * 10:.0f}" for t, u, y in rows)])


def test_tenths_are_questioned_wherever_the_plant_is_seen_unheated():
    assert_refused(in_tenths(150, 1000), "rests unheated at 20.*--output-scale")
    assert_refused(in_tenths(0, 500, gain=-0.15), "rests unheated at .*--output-scale")


def test_tenths_that_may_be_a_hot_plant_are_remarked_on():
    assert has_note(read(in_tenths(150, 560)), "give --output-scale 0.1")
    assert not has_note(read(counts("temp", 1)), "--output-scale")


def test_a_scale_for_what_is_in_degrees_already():
    assert_refused(text(), "leave out --output-scale", output_scale=0.001)


def test_whole_degrees_are_not_questioned():
    assert read(counts("temp", 1)).output[0] == 21
    cooling_kiln = text(row=lambda t, u, y, **_: f"{t},{u},{y + 900 - t:.0f}")
    assert read(cooling_kiln).output[0] == 921


@pytest.mark.parametrize("full", [1, 255, 1023])
def test_any_input_range_tunes_as_percent_does(full):
    def tuned(header, full):
        log = read(heat_up(2, 140, 1000, header=header, full=full, gain=7))
        return tune(identify(log, "fopdt").model, 1).controller

    percent, other = tuned("time,heater (%),temp", 100), tuned("time,pwm,temp", full)
    assert (other.kp / full, other.ti, other.td) == pytest.approx(
        (percent.kp / 100, percent.ti, percent.td), rel=0.01
    )


@pytest.mark.parametrize(
    ("name", "cell", "limits"),
    [
        ("PWM (0-255)", lambda u: u, (0, 255)),
        ("heater", lambda u: "on" if u else "off", (0, 1)),
        ("heater", lambda u: u * 4, (0, 255)),
        ("heater (W)", lambda u: u * 4, None),
        ("u", lambda u: u / 10, None),
    ],
)
def test_input_range(name, cell, limits):
    assert read(text(f"time,{name},temp", lambda t, u, y, **_: f"{t},{cell(u)},{y}")).input_range == limits


@pytest.mark.parametrize(
    ("remark", "most"),
    [
        ("pwm range: 0-255", 255),
        ("pwm 0 to 50 after a minute", 100),
        ("pwm: 8 bit", 255),
        ("10-bit PWM", 1023),
        ("pwm is analogWrite value 0..255", 255),
        ("pwm on pin 3, 12 bit ADC", 100),
    ],
)
def test_input_range_in_the_text(remark, most):
    assert read(text(f"# {remark}\ntime,pwm,temp")).input_range == (0, most)


def test_an_unknown_input_range_is_not_called_its_range():
    model = PlantModel(gain=700, lags=(140,), delay=5, noise=0.1, input_unit="")
    assert "range is unknown" in tune(model, 1).notes[0]


def test_given_input_range():
    assert read(text(), input_range=(0, 255)).input_range == (0, 255)
    assert_refused(text(), "from 0 to 42.5, which is outside --input-range 0 1", input_range=(0, 1))
    assert_refused(text(), "least heater output, then the most", input_range=(1, 0))


def step_test(off=np.inf, end=400):
    time = np.arange(0, end, 2.0)
    on, back = (1 - np.exp(-np.maximum(time - edge - 10, 0) / 60) for edge in (0, off))
    rows = (f"{1.7e9 + t},{20 + 200 * rise:.3f}" for t, rise in zip(time, on - back, strict=True))
    return "\n".join(["time,temperature", *rows])


def test_input_step():
    assert_refused(step_test(), "--input-step FROM TO")
    model = identify(read(step_test(), input_step=(0, 100)), "fopdt").model
    assert (model.gain, *model.lags, model.delay) == pytest.approx((2, 60, 10), rel=0.01)
    assert_refused(text(), "one or the other", input_step=(0, 100), input=2)
    assert_refused(step_test(), "two different values", input_step=(5, 5))


def test_kiln_tuner_switches_off_at_the_temperature_where_its_log_ends():
    log = read(step_test(off=40, end=70), input_step=(0, 100))
    assert log.time[np.argmin(log.input)] == pytest.approx(40, abs=2)


def test_a_step_that_was_taken_back_is_refused():
    assert_refused(step_test(off=100), "turns back on line 56.*--lines", input_step=(0, 100))


def test_one_refusal_asks_for_everything():
    content = text(
        "time,heater,valve,temp", lambda t, u, y, n, **_: f"{t * 100:.0f},{u},{n % 2},{y * 1000:.0f}"
    )
    assert_refused(content, r"3 things .*--input COLUMN.*--time-unit.*--output-scale")
    rivals = text("time,pwm,t1,t2", lambda t, u, y, **_: f"{t},{u},{y * 10:.0f},{y * 9 + 20:.0f}")
    assert_refused(rivals, "--output COLUMN.*'t1'.*--output-scale.*'t2'.*--output-scale")
    assert_refused(content, "no column 'a'.*no column 'b'", input="a", output="b")
    assert_refused(text("heater,top temp,low temp", "{u},{y},{y}"), "--period.*--output COLUMN")
    assert_refused(text(row=lambda t, y, **_: f"{t * 100:.0f},50,{y}"), "--time-unit.*--input-before")
