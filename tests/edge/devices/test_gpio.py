import importlib
import math
import re
import sys
from types import SimpleNamespace

import gpiozero
import pytest
from gpiozero.pins.mock import MockFactory, MockPWMPin

from heatloop_edge.devices import DeviceError
from heatloop_edge.devices.drivers import gpio
from heatloop_edge.errors import InputError
from tests.support.devices import opened, wire
from tests.support.services import wait_until

SENSOR = {"kind": "simulated", "plant": "oven"}
PIN = {"kind": "gpio", "pin": 17}
LOW_PIN = {"kind": "gpio", "pin": 5, "active_low": True}
COMPRESSOR = {"kind": "gpio", "pin": 22, "cycle": 900, "min_on": 120, "min_off": 300}


@pytest.fixture
def pin(monkeypatch):
    factory = MockFactory(pin_class=MockPWMPin)
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
    yield factory.pin
    factory.reset()


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(gpio, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def hold(device, clock, input, seconds):
    """Write the input now, and again each second. The clock ends `seconds` later."""
    for _ in range(seconds):
        device.write(input, {})
        clock.now += 1


def test_pwm(pin):
    with opened(sensor=SENSOR, actuator=PIN | {"frequency": 200}) as device:
        assert (pin(17).state, pin(17).frequency) == (0, 200)
        for input, state in [(40, 0.4), (math.nan, 0), (100, 1)]:
            device.write(input, {})
            assert pin(17).state == state
    assert pin(17).state == 0


@pytest.mark.parametrize("switching", [{}, {"frequency": 10}])
def test_active_low_is_low_only_when_heat_is_wanted(pin, switching):
    with opened(sensor=SENSOR, actuator=LOW_PIN | switching) as device:
        device.write(0, {})
        assert pin(5).frequency is None, "PWM would start low"
    assert [change.state for change in pin(5).states[1:]] == [1]
    with opened(sensor=SENSOR, actuator=LOW_PIN | switching) as device:
        device.write(100, {})
        assert (pin(5).state, pin(5).frequency) == (0, switching.get("frequency"))
    assert [change.state for change in pin(5).states[1:]] == [1, 0, 1]


class Lgpio:
    """One line as lgpio and the kernel treat it. `levels` are the electrical ones, or shares of high."""

    SET_ACTIVE_LOW, SET_PULL_UP, SET_PULL_DOWN, SET_PULL_NONE = 4, 32, 64, 128
    RISING_EDGE, FALLING_EDGE, BOTH_EDGES = 1, 2, 3

    def __init__(self):
        self.levels, self.flags, self.is_modulating = [], 0, False

    def gpiochip_open(self, chip):
        return 1

    def gpiochip_close(self, handle):
        self.is_modulating = False

    def gpio_claim_output(self, handle, pin, level=0, flags=0):
        self.flags = flags
        self.gpio_write(handle, pin, level)

    def gpio_write(self, handle, pin, level):
        assert not self.is_modulating, "the PWM thread would overwrite it"
        self._show(level)

    def tx_pwm(self, handle, pin, frequency, duty):
        assert frequency or self.is_modulating, "lgpio refuses to end a PWM that is not running"
        self.is_modulating = frequency > 0
        if frequency:
            self._show(duty / 100)

    def _show(self, level):
        self.levels.append(1 - level if self.flags & self.SET_ACTIVE_LOW else level)


@pytest.fixture
def lgpio(monkeypatch):
    fake = Lgpio()
    monkeypatch.setitem(sys.modules, "lgpio", fake)
    factory_class = importlib.import_module("gpiozero.pins.lgpio").LGPIOFactory
    del sys.modules["gpiozero.pins.lgpio"]
    monkeypatch.setattr(factory_class, "_get_revision", lambda self: 0xC03111)
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory_class())
    return fake


@pytest.mark.parametrize(("switching", "level"), [({}, 0), ({"frequency": 1}, 0.996)])
def test_on_lgpio_an_active_low_pin_is_never_low_unasked(lgpio, clock, switching, level):
    with opened(sensor=SENSOR, actuator=LOW_PIN | switching) as device:
        device.close()
        device.open()
        assert set(lgpio.levels) == {1} and lgpio.flags & lgpio.SET_PULL_UP
        device.write(0.4, {})
        assert lgpio.levels[-1] == pytest.approx(level)
        device.off()
        assert (lgpio.levels[-1], lgpio.is_modulating) == (1, False)
        clock.now += 1000
        device.write(100, {})
        assert lgpio.levels[-1] == 0
    assert lgpio.levels[-1] == 1


def test_pulses_go_on_between_writes(pin):
    with opened(period=1000, sensor=SENSOR, actuator=PIN | {"cycle": 0.1}) as device:
        device.write(50, {})
        wait_until(lambda: sum(change.state for change in pin(17).states) >= 3, "three pulses")


def test_zero_waits_for_the_least_on_time_and_off_does_not(pin, clock):
    with opened(sensor=SENSOR, actuator=COMPRESSOR | {"min_off": 0}) as device:
        hold(device, clock, 100, 1)
        hold(device, clock, 0, 100)
        assert (pin(22).state, device.is_relay_on) == (1, True)
        device.off()
        hold(device, clock, 100, 798)
        assert (pin(22).state, device.is_relay_on) == (0, False)
        hold(device, clock, 100, 2)
        assert pin(22).state == 1


def test_a_compressor_rests_after_the_agent_restarts_but_not_again_at_each_reopening(pin, clock):
    for _ in range(2):
        with opened(sensor=SENSOR, actuator=COMPRESSOR) as device:
            hold(device, clock, 100, 200)
            device.close()
            device.open()
            hold(device, clock, 100, 99)
            assert pin(22).state == 0
            hold(device, clock, 100, 2)
            assert pin(22).state == 1
        clock.now += 6


def test_the_heater_waits_for_the_cooler_s_pulse_and_the_cooler_for_the_heater_s(pin, clock):
    relays = {"actuator": PIN | {"min_on": 5}, "cooler": COMPRESSOR | {"min_off": 0}}
    with opened(sensor=SENSOR, **relays) as device:
        seen = []
        for input in [100] + [-100] * 10 + [100] * 200:
            device.write(input, {})
            seen.append((pin(17).state, pin(22).state))
            clock.now += 1
    assert seen == [(1, 0)] * 5 + [(0, 1)] * 120 + [(1, 0)] * 86


def test_the_heater_can_be_cut_while_a_fan_runs_on(pin, clock):
    with opened(sensor=SENSOR, actuator=PIN | {"min_on": 5}, outputs={"fan": PIN | {"pin": 22}}) as device:
        device.write(100, {"fan": 100})
        device.heater_off()
        assert (pin(17).state, pin(22).state) == (0, 1)


def test_a_pulse_that_is_being_finished_ends_if_the_loop_stops(pin, clock):
    with opened(sensor=SENSOR, actuator=COMPRESSOR | {"min_off": 0}) as device:
        hold(device, clock, 100, 1)
        hold(device, clock, 0, 1)
        clock.now += 6
        wait_until(lambda: pin(22).state == 0)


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


@pytest.mark.parametrize(
    ("settings", "advice", "number"),
    [
        ({"pin": 4}, "gpio=4=op,dl", 4),
        ({"pin": 14}, "gpio=14=op,dl", 14),
        ({"pin": 14, "active_low": True}, "gpio=14=op,dh", 14),
        ({"active_low": True}, "gpio=17=op,dh", 17),
        ({"cut_off_pin": 8}, "a resistor to ground", 8),
        ({"cut_off_pin": 9, "cut_off_active_low": True}, "a resistor to 3.3 V", 9),
    ],
)
def test_a_pin_that_boots_towards_on_is_refused_unless_it_is_held_off(pin, settings, advice, number):
    with pytest.raises(InputError, match=rf"actuator: GPIO {number} .*{advice}.*_boot = \[{number}\]"):
        wire(sensor=SENSOR, actuator=PIN | settings)
    with opened(sensor=SENSOR, actuator=PIN | settings | {"held_off_at_boot": [number]}):
        assert pin(number).function == "output"


def test_nothing_holds_a_fixed_pull_up_off():
    with pytest.raises(InputError, match="GPIO 2 has a fixed pull-up"):
        wire(sensor=SENSOR, actuator=PIN | {"pin": 2, "held_off_at_boot": [2]})


@pytest.mark.parametrize(("closes_to", "pull", "closed"), [("ground", "up", "low"), ("3.3V", "down", "high")])
def test_a_contact_reads_1_only_while_it_is_closed_and_loops_may_share_it(pin, closes_to, pull, closed):
    wiring = {"sensor": SENSOR, "signals": {"door": {"kind": "gpio-input", "pin": 6, "closes_to": closes_to}}}
    shared = {}
    with opened(shared, **wiring) as first, opened(shared, **wiring) as second:
        assert (pin(6).pull, first.read(0).signals["door"]) == (pull, 0)
        getattr(pin(6), f"drive_{closed}")()
        assert first.read(1).signals["door"] == 1
        first.close()
        assert second.read(1).signals["door"] == 1


@pytest.mark.parametrize(
    ("has_chip", "denied", "has_lgpio", "cause"),
    [
        (False, "", False, "gpiochip0: is this a Pi?"),
        (True, "gpiochip0", True, "add this user to the group gpio"),
        (True, "", False, "apt install python3-lgpio, and make the venv with --system-site-packages"),
        (True, ".", True, "lgpio makes a pipe in the working folder"),
    ],
)
def test_pins_that_do_not_work_say_what_is_missing(monkeypatch, tmp_path, has_chip, denied, has_lgpio, cause):
    def find_no_library():
        raise gpiozero.BadPinFactory

    device = wire(sensor=SENSOR, actuator=PIN)
    if has_chip:
        (tmp_path / "gpiochip0").touch()
    monkeypatch.setattr(gpio, "_DEV", tmp_path)
    monkeypatch.setattr(gpiozero.Device, "ensure_pin_factory", find_no_library)
    monkeypatch.setattr("os.access", lambda path, mode: not (denied and str(path).endswith(denied)))
    monkeypatch.setattr("importlib.util.find_spec", lambda name: has_lgpio or None)
    with pytest.raises(DeviceError, match=f"cannot use GPIO 17: .*{re.escape(cause)}"):
        device.open()


def test_gpiozero_s_last_resort_gets_a_warning_and_no_pwm(monkeypatch):
    class NativeFactory(MockFactory):
        pass

    monkeypatch.setattr(gpiozero.Device, "pin_factory", NativeFactory())
    with opened(sensor=SENSOR, actuator=PIN) as device:
        assert "experimental" in device.warnings[0]
    with pytest.raises(DeviceError, match="PWM needs lgpio"):
        wire(sensor=SENSOR, actuator=LOW_PIN | {"frequency": 10}).open()
