import math

import gpiozero
import pytest
from gpiozero.pins.mock import MockFactory, MockPWMPin

from heatloop_edge.devices import DeviceError
from tests.support.devices import opened, wire
from tests.support.services import wait_until

SENSOR = {"kind": "simulated", "plant": "oven"}
PIN = {"kind": "gpio", "pin": 17}


@pytest.fixture
def pin(monkeypatch):
    factory = MockFactory(pin_class=MockPWMPin)
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
    yield factory.pin
    factory.reset()


def test_pwm(pin):
    with opened(sensor=SENSOR, actuator=PIN | {"frequency": 200}) as device:
        assert (pin(17).state, pin(17).frequency) == (0, 200)
        for input, state in [(40, 0.4), (math.nan, 0), (100, 1)]:
            device.write(input, {})
            assert pin(17).state == state
    assert pin(17).state == 0


@pytest.mark.parametrize("switching", [{}, {"frequency": 10}])
def test_active_low_is_high_when_off(pin, switching):
    with opened(sensor=SENSOR, actuator=PIN | {"active_low": True} | switching) as device:
        assert pin(17).state == 1
        device.write(100, {})
        assert pin(17).state == 0
        device.write(0, {})
        assert pin(17).state == 1


def test_pulses_go_on_between_writes(pin):
    with opened(period=1000, sensor=SENSOR, actuator=PIN | {"cycle": 0.1}) as device:
        device.write(50, {})
        wait_until(lambda: sum(change.state for change in pin(17).states) >= 3, "three pulses")


def test_off_does_not_wait_for_the_least_on_time(pin):
    with opened(sensor=SENSOR, actuator=PIN | {"cycle": 600, "min_on": 200, "min_off": 200}) as device:
        device.write(100, {})
        assert pin(17).state == 1
        device.off()
        device.close()
        device.open()
        device.write(100, {})
        assert pin(17).state == 0


def test_the_heater_stops_when_the_loop_does(pin, monkeypatch):
    monkeypatch.setattr("heatloop_edge.devices.drivers.gpio._GRACE", 0.1)
    with opened(period=0.01, sensor=SENSOR, actuator=PIN | {"frequency": 10}) as device:
        device.write(100, {})
        wait_until(lambda: pin(17).state == 0)
        assert 1 in [change.state for change in pin(17).states]


def test_the_contactor_closes_with_the_first_write_and_opens_on_a_trip(pin):
    with opened(sensor=SENSOR, actuator=PIN | {"cut_off_pin": 27}) as device:
        assert pin(27).state == 0
        device.write(100, {})
        assert (pin(17).state, pin(27).state) == (1, 1)
        device.cut_off(True)
        assert (pin(17).state, pin(27).state) == (0, 0)
        device.open()
        device.write(100, {})
        assert (pin(17).state, pin(27).state) == (0, 0)
        device.cut_off(False)
        device.write(0, {})
        assert (pin(17).state, pin(27).state) == (0, 1)
    assert pin(27).state == 0


def test_a_pin_in_use_is_named(pin):
    with gpiozero.OutputDevice(17), pytest.raises(DeviceError, match="cannot use GPIO 17"):
        wire(sensor=SENSOR, actuator=PIN).open()
