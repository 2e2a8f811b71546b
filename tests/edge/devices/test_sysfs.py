import errno
import itertools
import math
import os
import random
from types import SimpleNamespace

import pytest

from heatloop_edge.devices import DeviceError
from heatloop_edge.devices.drivers import sysfs
from tests.support.devices import opened, put_ds18b20, wire
from tests.support.services import wait_until


@pytest.fixture
def probe(tmp_path):
    return {"kind": "ds18b20", "root": str(tmp_path), "timeout": 10}


@pytest.mark.parametrize("celsius", [23.125, -10.5, 85, -127])
def test_a_ds18b20_passes_its_readings_on_unjudged(tmp_path, probe, celsius):
    put_ds18b20(tmp_path, celsius)
    with opened(sensor=probe) as device:
        assert (device.read(0).value, device.sentinels) == (celsius, (85, -127))


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda root: put_ds18b20(root, 20, crc="NO"), "failed its CRC"),
        (lambda root: put_ds18b20(root, 0, scratchpad=" ".join(["00"] * 9)), "only zeros"),
        (lambda root: put_ds18b20(root, 20).write_text(""), "no reading"),
        (lambda root: put_ds18b20(root, 20).unlink(), "cannot read"),
    ],
)
def test_a_bad_ds18b20_reading_is_a_fault_that_passes(tmp_path, probe, spoil, fault):
    put_ds18b20(tmp_path, 20)
    with opened(sensor=probe) as device:
        spoil(tmp_path)
        reading = device.read(0)
        assert reading.value is None and fault in reading.fault
        put_ds18b20(tmp_path, 21)
        assert device.read(1).value == 21


def test_a_read_that_hangs_times_out(tmp_path, probe):
    file = put_ds18b20(tmp_path, 20)
    file.unlink()
    os.mkfifo(file)
    with opened(sensor=probe | {"timeout": 0.1}) as device:
        assert ["does not answer" in device.read(now).fault for now in (0, 1)] == [True, True]
        with file.open("w"):
            file.unlink()
            put_ds18b20(tmp_path, 21)
        wait_until(lambda: device.read(2).value == 21)


def test_finding_the_right_ds18b20(tmp_path, probe):
    with pytest.raises(DeviceError, match="dtoverlay=w1-gpio"):
        wire(sensor=probe).open()
    put_ds18b20(tmp_path, 20, id="28-000000000001")
    put_ds18b20(tmp_path, 30, id="28-000000000002")
    with pytest.raises(DeviceError, match="set `id` to one of 28-000000000001, 28-000000000002"):
        wire(sensor=probe).open()
    with pytest.raises(DeviceError, match="no DS18B20 28-000000000003"):
        wire(sensor=probe | {"id": "28-000000000003"}).open()
    with opened(sensor=probe | {"id": "28-000000000002"}) as device:
        assert device.read(0).value == 30


def iio(root, files, number=0):
    folder = root / f"bus/iio/devices/iio:device{number}"
    folder.mkdir(parents=True)
    for name, content in ({"name": "chip"} | files).items():
        (folder / name).write_text(f"{content}\n")
    return {"kind": "iio", "name": "chip", "root": str(root), "timeout": 10}


TMP36 = {"channel": "voltage1", "scale": 100, "offset": -50, "valid": [0.1, 2]}


@pytest.mark.parametrize(
    ("files", "settings", "value"),
    [
        ({"in_temp_input": 23500}, {}, 23.5),
        ({"in_temp_raw": 12800, "in_temp_scale": 7.8125, "fault_oc": 0}, {}, 100),
        ({"in_temp0_raw": 500, "in_temp0_offset": -100, "in_temp0_scale": 250}, {"channel": "temp0"}, 100),
        ({"in_voltage1_raw": 375, "in_voltage_scale": 2}, TMP36, 25),
        ({"in_voltage1_raw": 0, "in_voltage_scale": 2}, TMP36, None),
        ({"in_temp_raw": 0, "fault_oc": 1}, {}, None),
        ({"in_temp_raw": "oops"}, {}, None),
    ],
)
def test_iio_channels(tmp_path, files, settings, value):
    with opened(sensor=iio(tmp_path, files) | settings) as device:
        reading = device.read(0)
    assert (reading.value, reading.fault is None) == (pytest.approx(value), value is not None)


def test_finding_the_right_iio_device(tmp_path):
    sensor = iio(tmp_path, {"in_temp_input": 1000})
    iio(tmp_path, {"in_temp_input": 2000, "label": "kiln"}, number=1)
    for settings, message in [
        ({}, "several IIO devices"),
        ({"name": "other"}, "no IIO devices"),
        ({"name": "iio:device0", "channel": "voltage0"}, "no channel 'voltage0'; it has temp"),
    ]:
        with pytest.raises(DeviceError, match=message):
            wire(sensor=sensor | settings).open()
    with opened(sensor=sensor | {"name": "kiln"}) as device:
        assert device.read(0).value == 2


# Rows of NIST's table for type K: °C and mV.
TYPE_K = {-100: -3.554, 0: 0.0, 25: 1.0, 60: 2.436, 200: 8.138, 500: 20.644, 1000: 41.276, 1300: 52.410}
MAX6675 = {"name": "maxim_thermocouple", "in_temp_raw": 400, "in_temp_scale": 250}
MAX31856 = {"name": "max31856", "in_temp_scale": 7.8125, "in_temp_ambient_scale": 15.625, "fault_oc": 0}


def max31855(celsius=1000, junction=25):
    """The kernel's files for a chip that follows its straight line."""
    shown = junction + (TYPE_K[celsius] - TYPE_K[junction]) / 0.041276
    cold = {"in_temp_ambient_raw": junction * 16, "in_temp_ambient_scale": 62.5}
    return MAX6675 | cold | {"in_temp_raw": round(shown * 4), "in_temp_thermocouple_type": "?"}


def read_once(root, files, /, **settings):
    with opened(sensor=iio(root, files) | {"name": files["name"]} | settings) as device:
        return device.read(0), device.warnings


@pytest.mark.parametrize("junction", [25, 60])
@pytest.mark.parametrize("celsius", TYPE_K)
def test_a_max31855_is_corrected_to_the_type_k_curve(tmp_path, celsius, junction):
    reading, warnings = read_once(tmp_path, max31855(celsius, junction))
    assert (reading.value, warnings) == (pytest.approx(celsius, abs=0.2), ())


def test_a_max31855_for_another_type_is_left_as_it_is_with_a_warning(tmp_path):
    reading, warnings = read_once(tmp_path, max31855(1300) | {"in_temp_thermocouple_type": "N"})
    assert reading.value == 1270.5 and "not type N" in warnings[0]


def test_a_max31855_beyond_the_curve_is_a_fault(tmp_path):
    assert "beyond" in read_once(tmp_path, max31855() | {"in_temp_raw": 1600 * 4})[0].fault


@pytest.mark.parametrize(
    ("files", "channel"),
    [
        (max31855() | {"in_temp_ambient_raw": 0}, "temp"),
        (max31855() | {"in_temp_ambient_raw": 0}, "temp_ambient"),
        (MAX31856 | {"in_temp_ambient_raw": 0}, "temp"),
        (MAX6675, "temp"),
    ],
)
def test_the_zeros_of_a_dead_chip_are_no_reading(tmp_path, files, channel):
    reading, _ = read_once(tmp_path, files | {"in_temp_raw": 0}, channel=channel)
    assert reading.value is None and "only zeros" in reading.fault


@pytest.mark.parametrize(("raw", "junction", "celsius"), [(0, 1600, 0), (12800, 0, 100)])
def test_one_junction_may_well_be_at_zero(tmp_path, raw, junction, celsius):
    files = MAX31856 | {"in_temp_raw": raw, "in_temp_ambient_raw": junction}
    assert read_once(tmp_path, files)[0].value == celsius


@pytest.mark.parametrize(
    ("share", "least", "most"), [(0.1, 0.998, 1), (0.2, 0.99, 1), (0.7, 0, 0.03), (1, 0, 0)]
)
@pytest.mark.slow
def test_stray_short_flags_pass_and_frequent_ones_do_not(tmp_path, monkeypatch, share, least, most):
    chance, text = random.Random(1), sysfs._text

    def flagging(path):
        if path.name == "in_temp_raw" and chance.random() < share:
            raise OSError(errno.EINVAL, "Invalid argument")
        return text(path)

    monkeypatch.setattr(sysfs, "_text", flagging)
    monkeypatch.setattr(sysfs, "_CONVERSION", 0)
    with opened(sensor=iio(tmp_path, max31855()) | {"name": "max31855"}) as device:
        readings = [device.read(now) for now in range(1000)]
        assert least <= sum(not each.fault for each in readings) / 1000 <= most
        assert all("short" in each.fault for each in readings if each.fault)
        assert all(each.value == pytest.approx(1000, abs=0.2) for each in readings if each.value)
        share = 0
        assert [device.read(now).fault for now in range(11)][-1] is None


@pytest.mark.parametrize(
    ("files", "name", "message"),
    [
        (None, "max31855", "found none. Is dtoverlay=maxtherm,max31855,spi0-0 in config.txt?"),
        (None, "ads1115", "Is dtoverlay=ads1115 in"),
        (None, "maxim_thermocouple", "dtoverlay=maxtherm,max6675,spi0-0 or dtoverlay=maxtherm,max31855"),
        (MAX6675, "max31855", "Is dtoverlay=maxtherm,max31855,spi0-0 in"),
        (None, "max31865", 'use kind = "max31865"'),
        (
            {"name": "max31865", "in_temp_raw": 8214, "in_temp_scale": 31.25},
            "iio:device0",
            'kind = "max31865"',
        ),
    ],
)
def test_a_chip_that_is_missing_or_would_be_misread_says_what_to_do(tmp_path, files, name, message):
    if files:
        iio(tmp_path, files)
    with pytest.raises(DeviceError, match=message):
        wire(sensor={"kind": "iio", "root": str(tmp_path), "name": name}).open()


@pytest.mark.parametrize(("name", "warnings"), [("max6675", 0), ("maxim_thermocouple", 1)])
def test_the_overlay_s_default_chip_is_questioned_unless_it_is_named(tmp_path, name, warnings):
    reading, found = read_once(tmp_path, MAX6675, name=name)
    assert (reading.value, len(found)) == (100, warnings)


@pytest.mark.parametrize(
    ("mains", "interval", "amps"), [(50, 0.0007, 10), (60, 0.0013, 10), (50, 0.008, None)]
)
def test_a_current_transformer_gives_its_rms_value(tmp_path, monkeypatch, mains, interval, amps):
    ticks, clock, text = itertools.count(), SimpleNamespace(now=0.0), sysfs._text

    def converting(path):
        if path.name != "in_voltage0_raw":
            return text(path)
        clock.now = next(ticks) * interval
        return str(round(1650 + 1000 / 3 * math.sqrt(2) * math.sin(math.tau * mains * clock.now)))

    monkeypatch.setattr(sysfs, "_text", converting)
    monkeypatch.setattr(sysfs, "time", SimpleNamespace(monotonic=lambda: clock.now))
    files = {"name": "ads1015", "in_voltage0_raw": 0, "in_voltage0_scale": 1}
    reading, _ = read_once(tmp_path, files, name="ads1115", channel="voltage0", ac=True, scale=30)
    assert (reading.value, reading.fault is None) == (
        amps and pytest.approx(amps, rel=0.01),
        amps is not None,
    )
