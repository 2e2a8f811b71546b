import errno
import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest

from heatloop_edge.devices import DeviceError
from heatloop_edge.devices.drivers import max31865
from heatloop_edge.errors import InputError
from tests.support.devices import opened, wire

PT100 = {"kind": "max31865"}
# Rows of the table of IEC 60751: °C and Ω.
TABLE = {-190: 22.83, -100: 60.26, 0: 100.0, 20: 107.79, 100: 138.51, 400: 247.09, 800: 375.70}


class Chip:
    """A MAX31865 behind spidev. It converts only with its bias on, and takes its time."""

    def __init__(self):
        self.ratio, self.stuck_at, self.error = 107.79 / 430, None, None
        self.fault_in_cycle = self.fault_in_conversion = 0
        self.registers, self.now, self.done_at, self.settled_at = [0] * 8, 0.0, None, 0.0

    def open(self, bus, chip_select):
        self.address = (bus, chip_select)
        if self.error:
            raise OSError(self.error, "refused")

    def close(self):
        self.address = None

    def sleep(self, seconds):
        self.now += seconds
        if self.done_at is not None and self.now >= self.done_at:
            code = min(round(self.ratio * 32768), 32767)
            self.registers[7] |= self.fault_in_conversion
            self.registers[1:3] = divmod(2 * code + (self.registers[7] > 0), 256)
            self.registers[0] &= ~0x20
            self.done_at = None

    def xfer2(self, data):
        assert self.mode in (1, 3) and self.max_speed_hz <= 5_000_000
        if self.stuck_at is not None:
            return [self.stuck_at] * len(data)
        if data[0] == 0x80:
            self._configure(data[1])
        return [0xFF, *self.registers[data[0] & 0x7F :]][: len(data)]

    def _configure(self, config):
        if config & 0x20:
            assert self.registers[0] & 0x80 and self.now >= self.settled_at
            self.done_at = self.now + 0.066
        if config & 0x2E == 0x02:
            self.registers[7] = 0
        if config & 0xEE == 0x84:
            self.registers[7] |= self.fault_in_cycle
        self.registers[0], self.settled_at = config & ~0x0E, self.now + 0.0105


@pytest.fixture
def chip(monkeypatch):
    chip = Chip()
    spidev = SimpleNamespace(SpiDev=lambda: chip, __spec__=ModuleSpec("spidev", None))
    monkeypatch.setitem(sys.modules, "spidev", spidev)
    monkeypatch.setattr(max31865, "time", chip)
    return chip


@pytest.mark.parametrize(("ohms", "reference"), [(100, 430), (100, 400), (1000, 4300)])
def test_reads_the_standard_s_table(chip, ohms, reference):
    with opened(sensor=PT100 | {"ohms": ohms, "reference_ohms": reference}) as device:
        for celsius, resistance in TABLE.items():
            chip.ratio = resistance * ohms / 100 / reference
            assert device.read(0).value == pytest.approx(celsius, abs=0.04)


@pytest.mark.parametrize(("settings", "config"), [({}, 0x01), ({"wires": 3, "mains_hz": 60}, 0x10)])
def test_sets_the_chip_up_and_leaves_its_bias_off(chip, settings, config):
    with opened(sensor=PT100 | {"chip_select": 1} | settings) as device:
        assert device.read(0).value == pytest.approx(20, abs=0.04)
        assert (chip.address, chip.registers[0]) == ((0, 1), config)
    assert chip.address is None


@pytest.mark.parametrize(
    ("name", "value", "fault"),
    [
        ("stuck_at", 0x00, "does not answer"),
        ("stuck_at", 0xFF, "does not answer"),
        ("ratio", 2.0, "is open"),
        ("ratio", 0.0, "short-circuited"),
        ("fault_in_cycle", 0x08, "lead is broken"),
        ("fault_in_conversion", 0x04, "voltage"),
    ],
)
def test_a_fault_is_no_reading_and_passes(chip, name, value, fault):
    with opened(sensor=PT100) as device:
        sound = getattr(chip, name)
        setattr(chip, name, value)
        reading = device.read(0)
        assert reading.value is None and fault in reading.fault
        setattr(chip, name, sound)
        assert device.read(1).value == pytest.approx(20, abs=0.04)


def test_full_scale_is_no_reading_even_within_the_curve(chip):
    chip.ratio = 1.0
    with opened(sensor=PT100 | {"reference_ohms": 200}) as device:
        assert device.read(0).value is None


@pytest.mark.parametrize(("error", "advice"), [(errno.ENOENT, "dtparam=spi=on"), (errno.EACCES, "group spi")])
def test_a_bus_that_does_not_open_says_what_to_do(chip, error, advice):
    chip.error = error
    with pytest.raises(DeviceError, match=f"/dev/spidev0.0: .*{advice}"):
        wire(sensor=PT100).open()


def test_a_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "spidev", None)
    with pytest.raises(InputError, match="apt install python3-spidev"):
        wire(sensor=PT100)
