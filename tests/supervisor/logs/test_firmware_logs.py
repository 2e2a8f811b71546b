"""Logs as Klipper, Marlin, kiln-controller and other programs save them, with other lines in between."""

import numpy as np
import pytest

from tests.support.log_files import INPUT, OUTPUT, TIME, assert_refused, assert_run, has_note, read, text

CONFIG = "===== Config file =====\n" + "".join(f"[pin{n}]\nmax_temp = {n}\n\n" for n in range(3000))


def klippy(bed="0.000", first_pwm=0.0):
    def row(t, u, y, n, **_):
        return (
            f"Stats {900 + t:.1f}: gcodein=0  mcu: mcu_awake=0.002 bytes_write={n} pi: temp={40 + n % 3:.1f} "
            f"heater_bed: target=0 temp=20.{n % 2} pwm={bed.format(n % 2)} print_time={t:.3f} "
            f"extruder: target=60 temp={y} pwm={first_pwm if n == 1 else u / 100:.3f} sysload=0.1"
        ) + "\nReceive: 5 901.2 901.1 11: seq: 1a, analog_in_state oid=9 value=31000" * (n % 7 == 0)

    return CONFIG + text("Loaded MCU 'mcu' 105 commands", row)


def assert_share(log, full):
    np.testing.assert_allclose(
        [log.time, log.input / full, log.output], [TIME, INPUT / 100, OUTPUT], atol=5e-3
    )
    assert log.input_range == (0, full)


def test_klippy_log_gives_the_heater_that_was_used():
    assert_share(read(klippy()), 1)


@pytest.mark.parametrize(
    "choice", [{"output": "extruder temp"}, {"input": "extruder pwm"}, {"input": "pwm 2"}]
)
def test_either_column_chooses_between_two_used_heaters(choice):
    content = klippy(bed="{}.000")
    assert_refused(content, "several heaters: give --output COLUMN .* 'heater_bed temp', .* 'extruder temp'$")
    assert_share(read(content, **choice), 1)


def test_klippy_log_that_starts_with_the_heating():
    assert read(klippy(first_pwm=1)).input_before == 0
    assert read(klippy(first_pwm=1), input_before=0.5).input_before == 0.5
    assert read(klippy()).input_before is None


def stats(times, temp, pwm):
    return "".join(f"Stats {t}.0: gcodein=0 extruder: target=200 temp={temp} pwm={pwm}\n" for t in times)


def test_klipper_shows_zero_before_its_first_reading():
    log = read(stats(range(2), "0.0", 0) + stats(range(2, 9), "80.5", 1))
    assert log.output.tolist() == [80.5] * 7


def test_klipper_repeats_its_last_values_after_a_shutdown():
    log = read(
        stats(range(5), 100, 1)
        + "Transition to shutdown state: Lost communication with MCU\n"
        + stats(range(5, 9), 100, 1)
        + "Start printer at Mon Mar 11 10:00:00 2024 (1710151200.0 9.0)\n"
        + stats(range(9, 12), 90, 0.5)
    )
    assert log.time.tolist() == [0, 1, 2, 3, 4, 5, 9, 10, 11]
    assert log.input.tolist() == [1] * 5 + [0] + [0.5] * 3


def test_klipper_logs_nothing_while_it_is_idle():
    log = read(stats(range(4), 45, 0.25) + stats(range(600, 603), 21, 1))
    assert (log.time[3:6].tolist(), log.input[3:6].tolist()) == ([3, 4, 600], [0.25, 0, 1])


def test_each_start_of_the_host_is_offered_as_a_run():
    content = "".join(stats(range(30), temp, 1) for temp in (50, 60, 70))
    assert_refused(content, "take one with --lines :30, --lines 31:60 or --lines 61:$")
    assert set(read(content, lines="31:60").output) == {60}


def test_repetier_counts_to_255():
    content = text("start", lambda d, u, y, **_: f"{d} T:{y} /60 B:20.10 /0 B@:0 @:{255 * bool(u)}")
    assert read(content).input_range == (0, 255)


@pytest.mark.parametrize(
    "report",
    [
        "ok T:{y} /60.00 B:20.10 /0.00 @:{power} B@:0",
        " T:{y} /60.00 (3812.25) B:20.10 /0.00 (3900.00) @:{power} B@:0 W:?",
        "T:20.0 /0.0 B:{y} /60.0 T0:20.0 /0.0 @:0 B@:{power} P:21.0 A:30.1",
        "ok T:{y} /60 B:20 /0 T0:20.0 /0.0 T1:{y} /60 @:{power} B@:0 @0:0 @1:{power}",
    ],
    ids=["polled", "with raw readings", "bed", "second hotend"],
)
def test_marlin(report):
    def row(d, u, y, **_):
        lines = "Send: N7 M105*32", "Recv: X:0.00 Y:1.00 Z:0.20 E:0.00", "Recv: " + report
        return "\n".join(f"{d},120 - {line}".format(y=y, power=round(u * 1.27)) for line in lines)

    assert_share(read(text("Recv: echo:  M301 P22.20 I1.08 D114.00", row)), 127)


def test_marlin_in_a_terminal_has_no_times():
    content = text("start", "ok T:{y} /60.00 B:20.10 /0.00 @:{u} B@:0")
    assert_refused(content, "--period")
    assert_run(content, period=2)


def kiln(scale=lambda y: y, lead="{d:%b %d %H:%M:%S} kiln python[350]: {d},824 INFO oven: "):
    def row(d, u, y, **_):
        start = lead.format(d=d)
        return (
            f"{start}kiln outside pid control window, max heating\n"
            f"{start}temp={scale(y):.3f}, target=80.00, error=9.00, pid=0.00, p=1.00, i=0.00, d=0.00, "
            f"heat_on={u / 50:.2f}, heat_off={2 - u / 50:.2f}, run_time=0, total_time=400, time_left=400"
        )

    return text("", row)


@pytest.mark.parametrize("content", [kiln(), kiln(lead="{d},824 INFO oven: ")], ids=["syslog", "own file"])
def test_kiln_controller_input_is_the_relays_share(content):
    assert assert_run(content).input_unit == "%"


def test_log_that_is_copied_from_a_web_page():
    assert_run(kiln().replace(" ", "\xa0"))


def test_kiln_controller_may_be_set_to_fahrenheit():
    content = kiln(lambda y: y * 1.8 + 32)
    assert_refused(content, "--output-unit F or C")
    assert_run(content, output_unit="F")


@pytest.mark.parametrize("low", [0, 5, 32])
@pytest.mark.parametrize("row", [0, 1, 30])
def test_one_low_reading_does_not_make_a_kiln_celsius(low, row):
    readings = iter(np.where(np.arange(60) == row, low, OUTPUT * 1.8 + 32))
    assert_refused(kiln(lambda _: next(readings)), "--output-unit F or C")


def test_a_kiln_in_a_cold_shed_may_be_in_fahrenheit():
    assert_refused(kiln(lambda y: (y - 16) * 1.8 + 32), "--output-unit F or C")
    assert_refused(kiln(lambda y: 25 + (y - 21) * 180), "--output-unit F or C")


def test_marlin_that_is_set_to_fahrenheit():
    def log(scale):
        return text("Send: M149 F", lambda d, u, y, **_: f"{d} Recv: T:{scale(y):.3f} /0 @:{u}")

    assert_run(log(lambda y: y * 1.8 + 32))
    assert_run(log(lambda y: y))
    assert_refused(log(lambda y: y + 150), "--output-unit F or C")


@pytest.mark.parametrize("count", [2, 100])
def test_json_messages_do_not_make_a_json_log(count):
    dump = 'Received 5900.1: b\'{"id": 7, "method": "objects/query", "params": {"n": 1}}\'\n' * count
    assert_share(read(klippy() + dump), 1)
    assert_run(text("", "time={t} heater={u} temp={y}") + 'publish {"rssi": -60, "heap": 2000}\n' * count)


KILN_LOGGER = "stamp,runtime,temperature,target,state,heat,totaltime,profile"


def logged(t, u, y, **_):
    return f"{1.7e9 + t},{t},{y},80,{'RUNNING' if u else 'IDLE'},{float(u > 0)},400,bisque"


def test_kiln_logger_gives_the_duty_only_with_its_pid_columns():
    def row(u, y, **others):
        return logged(u=u, y=y, **others) + (f",{y},{u},{u / 100}" if u else ",,,")

    assert_share(read(text(f"{KILN_LOGGER},pid_ispoint,pid_pid,pid_out", row)), 1)
    assert_refused(text(KILN_LOGGER, logged), "any heat, however little.*--input heat")
    assert read(text(KILN_LOGGER, logged), input="heat").input.max() == 1


def test_kiln_tuner_may_be_set_to_fahrenheit():
    content = "time,temperature\n" + "".join(f"{1.7e9 + t},{68 + 0.9 * t}\n" for t in range(50))
    assert_refused(content, "--input-step FROM TO.*--output-unit F or C")
    assert read(content, input_step=(0, 100), output_unit="F").output[[0, 10]] == pytest.approx([20, 25])


@pytest.mark.parametrize(
    "row",
    [
        "{d} INFO oven: temp={y} heater={u}\n{d} DEBUG net: sent=3 queued=0\n{d} INFO set temp=80",
        "{d:%b %d %H:%M:%S} pi oven[77]: temp={y}, heater={u}",
        "INFO:root:time={t} temp={y} heater={u}\nWARNING:root:slow",
        "[{t:10.3f}] temp: {y} C  heater: {u} %",
        "{d} temp={y}\n{d} heater={u}",
        "Time (s): {t} | Temp (°C): {y} | Heater (%): {u}",
        "{t},{u},{y}\nWiFi lost, trying again\nconnected",
    ],
)
def test_other_lines_in_between(row):
    assert_run(text(CONFIG + "time,heater,temp", row))


def test_a_line_for_each_value():
    assert_run(text("booting", "Time: {t}\nHeater: {u}\nTemperature: {y}\n"))
    assert_run(text("booting", "Heater: {u}\nTemperature: {y}"), period=2)


def test_unit_after_a_labelled_value():
    assert_run(text("", lambda t, u, y, **_: f"t={t * 1000:.0f} ms pwm={u} Temp: {y * 1.8 + 32:.3f} *F"))


def test_labelled_line_that_is_cut_short():
    assert has_note(assert_run(text("", "time={t} pwm={u} temp={y}") + "time=120 pwm=0 temp=2"), "cut short")
