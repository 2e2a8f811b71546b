"""A Pt100 or Pt1000 on a MAX31865, through Linux's spidev. The Pi's kernel has no driver for the chip."""

import errno
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.devices.device import Device, DeviceError, Reading, Sensor
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.settings import DeviceSettings
from heatloop_edge.devices.thermometry import platinum_celsius
from heatloop_edge.extras import from_debian, require_library
from heatloop_edge.protocol.base import Positive

_SPI_MODE = 1
_SPI_SPEED = 500_000  # Hz; a tenth of the chip's limit, for long leads
_READ_ALL, _WRITE_CONFIG, _REGISTERS = 0x00, 0x80, 8
_BIAS, _ONE_SHOT, _THREE_WIRES, _FIND_FAULTS, _CLEAR_FAULTS, _FILTER_50_HZ = (
    0x80,
    0x20,
    0x10,
    0x04,
    0x02,
    0x01,
)
_FULL_SCALE = 1 << 15
_SETTLING = 0.015  # s; the input filter needs 10.5 ms after the bias or the fault cycle has disturbed it
_CONVERSION = 0.075  # s; one takes up to 66 ms
_TURN_TIMEOUT = 5.0  # s; loops that share the chip take turns of about 0.1 s
# The bits of the fault register, and what they mean.
_OPEN, _SHORT, _BROKEN_LEAD = (
    "the sensor's circuit is open",
    "the sensor is short-circuited",
    "a lead is broken",
)
_FAULTS = {0x04: "an input's voltage is out of range", 0x38: _BROKEN_LEAD, 0x80: _OPEN, 0x40: _SHORT}
# Boards have a reference of about four times the sensor's resistance. Outside this, the two do not match.
_REFERENCE_RATIOS = (1.0, 10.0)
_SPI0_PINS, _SPI0_SELECTS = (9, 10, 11), {0: 8, 1: 7}


class Max31865Settings(DeviceSettings):
    adjustments = ("reference_ohms", "mains_hz")

    kind: Literal["max31865"] = "max31865"
    bus: Annotated[int, Field(ge=0, le=10)] = Field(0, description="The B of /dev/spidevB.C.")
    chip_select: Annotated[int, Field(ge=0, le=15)] = Field(0, description="The C of /dev/spidevB.C.")
    ohms: Positive = Field(100.0, description="The sensor's resistance at 0 °C.")
    reference_ohms: Positive = Field(430.0, description="The reference resistor on the chip's board.")
    wires: Literal[2, 3, 4] = 2
    mains_hz: Literal[50, 60] = 50

    @property
    def can_write(self) -> bool:
        return False

    @property
    def path(self) -> str:
        return f"/dev/spidev{self.bus}.{self.chip_select}"

    def shares(self) -> Mapping[str, str]:
        pins = (*_SPI0_PINS, _SPI0_SELECTS.get(self.chip_select)) if self.bus == 0 else ()
        sensor = f"a MAX31865 with {self.ohms:g} of {self.reference_ohms:g} Ω on {self.wires} wires"
        return {self.path: sensor} | {f"GPIO {pin}": "SPI" for pin in pins if pin}

    def build(self, shared: dict[str, object], period: float) -> Device:
        require_library("spidev", from_debian("spidev"))
        return Max31865(self, shared)

    @model_validator(mode="after")
    def _has_a_matching_reference(self) -> Self:
        least, most = _REFERENCE_RATIOS
        if not least < self.reference_ohms / self.ohms <= most:
            raise ValueError("reference_ohms does not suit ohms: usual are 430 for 100, and 4300 for 1000")
        return self


class _Chip:
    def __init__(self, settings: Max31865Settings) -> None:
        import spidev  # It is optional, so the settings must load without it.

        self._path = settings.path
        self._spi = spidev.SpiDev()
        try:
            self._spi.open(settings.bus, settings.chip_select)
            self._spi.mode, self._spi.max_speed_hz = _SPI_MODE, _SPI_SPEED
        except OSError as error:
            self.close()
            overlay = "dtparam=spi=on" if settings.bus == 0 else f"the dtoverlay for spi{settings.bus}"
            hints = {
                errno.ENOENT: f"it is missing: add {overlay} to config.txt and reboot",
                errno.EACCES: "permission denied; add this user to the group spi",
            }
            raise DeviceError(f"cannot open {self._path}: {hints.get(error.errno or 0, error)}") from None

    def convert(self, config: int) -> list[int]:
        """Return the registers after one conversion. A broken lead shows only in a fault cycle before it."""
        for action, wait in ((_CLEAR_FAULTS, _SETTLING), (_FIND_FAULTS, _SETTLING), (_ONE_SHOT, _CONVERSION)):
            self._transfer([_WRITE_CONFIG, config | action])
            time.sleep(wait)
        registers = self._transfer([_READ_ALL] + [0] * _REGISTERS)[1:]
        self._transfer([_WRITE_CONFIG, config & ~_BIAS])  # The bias current would warm the sensor.
        return registers

    def close(self) -> None:
        with suppress(OSError):
            self._spi.close()

    def _transfer(self, data: list[int]) -> list[int]:
        try:
            return list(self._spi.xfer2(data))
        except OSError as error:
            raise DeviceError(f"cannot use {self._path}: {error.strerror}") from None


class Max31865(Sensor):
    def __init__(self, settings: Max31865Settings, shared: dict[str, object]) -> None:
        self._settings = settings
        self._config = (
            _BIAS | _THREE_WIRES * (settings.wires == 3) | _FILTER_50_HZ * (settings.mains_hz == 50)
        )
        self._port = SharedPort(shared, settings.path, lambda: _Chip(settings), _TURN_TIMEOUT)

    def open(self) -> None:
        self._port.open()

    def read(self, now: float) -> Reading:
        with self._port.use() as chip:
            config, high, low, *_, status = chip.convert(self._config)
        # An absent chip gives all zeros or all ones, and neither is the config that was written.
        if config != self._config:
            return self._fault("the chip does not answer: check its wiring and supply")
        if flagged := [meaning for bits, meaning in _FAULTS.items() if status & bits]:
            return self._fault(flagged[0])
        code, has_fault = divmod(high << 8 | low, 2)
        ratio = code / _FULL_SCALE * self._settings.reference_ohms / self._settings.ohms
        celsius = platinum_celsius(ratio)
        # At full scale the true value could be any higher one.
        if celsius is None or code == _FULL_SCALE - 1:
            return self._fault(_OPEN if ratio > 1 else _SHORT)
        return self._fault(_BROKEN_LEAD) if has_fault else Reading(celsius)

    def close(self) -> None:
        self._port.close()

    def _fault(self, what: str) -> Reading:
        return Reading(None, f"MAX31865 on {self._settings.path}: {what}")
