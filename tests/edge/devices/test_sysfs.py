import os

import pytest

from heatloop_edge.devices import DeviceError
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
