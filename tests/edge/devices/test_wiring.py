import re
import subprocess
import sys

import pytest

from heatloop_edge.devices import Wiring, check_wirings
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from tests.support.devices import wire

OVEN = {"kind": "simulated", "plant": "oven"}
TCLAB = {"kind": "tclab", "port": "/dev/serial/by-id/board"}
PROBE = {"kind": "ds18b20"}
PIN = {"kind": "gpio", "pin": 17}
DOOR = {"kind": "gpio-input", "pin": 17}
RTU = {"kind": "modbus", "port": "/dev/serial/by-id/bus", "read": {"address": 0}}
REGISTER = {"address": 4, "full": 1000}


def check(**loops):
    check_wirings({name: parse(Wiring, loop) for name, loop in loops.items()})


@pytest.mark.parametrize(
    ("wiring", "message"),
    [
        ({}, "needs a `device` or a `sensor`"),
        ({"device": OVEN, "sensor": PROBE}, "either `device`"),
        ({"device": {"kind": "toaster"}}, "The kinds are simulated, firmware, tclab"),
        ({"device": TCLAB | {"prot": 1}}, "device.prot: unknown setting"),
        ({"device": TCLAB | {"channel": 3}}, "device.channel"),
        ({"device": OVEN | {"plant": "sun"}}, "unknown plant 'sun'"),
        ({"device": {"kind": "simulated"}}, "either `plant` or `model`"),
        ({"device": OVEN | {"plant": {"gain": 1}}}, "a model goes under `model`"),
        ({"device": OVEN | {"changes": [{"at": 1, "signals": {"fan": 1}}]}}, "no signal 'fan'; it has valve"),
        ({"device": OVEN | {"changes": [{"at": 9, "load": 1}], "repeat": 5}}, "before `repeat`"),
        ({"device": PIN}, "device: this device has nothing to read"),
        ({"sensor": PROBE, "actuator": PROBE}, "actuator: this device has nothing to drive"),
        ({"sensor": PROBE, "cooler": PIN}, "no actuator"),
        ({"sensor": PROBE, "actuator": PIN, "cooler": PIN}, "actuator and cooler both claim GPIO 17"),
        ({"sensor": PROBE, "actuator": PIN | {"frequency": 10, "min_on": 1}}, "either `frequency`"),
        ({"sensor": PROBE, "actuator": PIN | {"min_on": 6, "min_off": 6}}, "longer than cycle"),
        ({"device": OVEN, "calibration": {"points": [[0, 5], [9, 1]]}}, "must rise"),
        ({"device": OVEN, "linearise": {"points": [[0, 10], [100, 100]]}}, "from 0 to 100 %"),
        ({"device": OVEN, "signals": {"valve": PROBE}}, "have the name 'valve'"),
        ({"device": RTU | {"host": "plc"}}, "either `host`"),
        ({"device": RTU | {"read": {"address": 0, "table": "discrete", "scale": -1}}}, "reads as 1 or 0"),
        ({"device": RTU | {"write": REGISTER | {"format": "int32", "function": 6}}}, "writes one register"),
        ({"sensor": PROBE, "actuator": PIN | {"held_off_at_boot": [4]}}, "only pin and cut_off_pin"),
        ({"sensor": PROBE, "actuator": PIN, "signals": {"door": DOOR}}, "uses GPIO 17 as an output"),
        ({"sensor": PROBE, "signals": {"door": DOOR | {"pin": 2, "closes_to": "3.3V"}}}, "close to ground"),
        ({"sensor": {"kind": "max31865"}, "actuator": PIN | {"pin": 10}}, "but sensor as SPI"),
        ({"sensor": {"kind": "max31865", "ohms": 1000}}, "4300 for 1000"),
        ({"sensor": {"kind": "iio", "name": "ads1015", "ac": True}}, "needs a voltage channel"),
        ({"device": RTU | {"unit": 0}}, "1 to 247"),
        ({"device": RTU | {"write": REGISTER | {"zero": 2000}}}, "above zero"),
        ({"device": RTU | {"write": REGISTER | {"full": 65535}}}, "does not fit in the format int16"),
        ({"device": RTU | {"coil": {"address": 0, "cycle": 1}}}, "twice the loop's period"),
    ],
)
def test_a_wrong_wiring_names_its_cause(wiring, message):
    with pytest.raises(InputError, match=re.escape(message)):
        wire(**wiring)


def test_a_loop_may_only_measure():
    assert not parse(Wiring, {"sensor": TCLAB}).has_actuator
    assert not parse(Wiring, {"device": OVEN | {"driven_by": "jacket"}}).has_actuator
    assert parse(Wiring, {"device": TCLAB}).has_actuator


def test_two_loops_may_share_a_port_and_a_sensor_but_not_a_heater(tmp_path):
    check(a={"device": TCLAB}, b={"device": TCLAB | {"channel": 2}}, c={"sensor": TCLAB})
    (tmp_path / "link").symlink_to(TCLAB["port"])
    with pytest.raises(InputError, match=r"loops\.a\.device and loops\.b\.device both claim heater 1"):
        check(a={"device": TCLAB}, b={"device": TCLAB | {"port": str(tmp_path / "link")}})


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            RTU | {"write": REGISTER},
            RTU | {"write": REGISTER | {"address": 3, "format": "float32"}},
            "register 4",
        ),
        (RTU, RTU | {"baud": 19200}, "Modbus at 19200 8N1"),
        (RTU, TCLAB | {"port": RTU["port"]}, "as a TCLab"),
        (OVEN | {"name": "x"}, OVEN | {"name": "x"}, 'the name "x"'),
        (OVEN, OVEN | {"driven_by": "x"}, "no other simulated plant"),
    ],
)
def test_loops_that_do_not_fit_together(first, second, message):
    with pytest.raises(InputError, match=message):
        check(a={"device": first}, b={"device": second})


@pytest.mark.parametrize(
    ("library", "extra", "wiring"),
    [("gpiozero", "pi", {"sensor": PROBE, "actuator": PIN}), ("pymodbus", "modbus", {"device": RTU})],
)
def test_a_missing_extra_says_what_to_install(monkeypatch, library, extra, wiring):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=re.escape(f"pip install 'heatloop[{extra}]'")):
        wire(**wiring)


def test_settings_load_no_driver():
    code = "import sys, heatloop_edge.devices; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"serial", "pymodbus", "gpiozero", "numpy", "heatloop_edge.devices.drivers"} & {
        *loaded.split()
    }
