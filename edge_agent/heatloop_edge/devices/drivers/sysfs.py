"""Sensors that the Linux kernel reads: the DS18B20 on 1-Wire, and Industrial I/O (IIO)."""

import errno
import re
import statistics
import threading
import time
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StringConstraints, model_validator

from heatloop_edge.devices.conversion import Scaling
from heatloop_edge.devices.device import Device, DeviceError, Reading, Sensor
from heatloop_edge.devices.settings import DeviceSettings, FilePath
from heatloop_edge.devices.thermometry import max31855_celsius
from heatloop_edge.protocol.base import ShortText

_LARGEST_FILE = 4096
_THERMOMETER_FAMILIES = ("10", "22", "28", "3b", "42")
_W1_REPORT = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s.*t=(-?\d+)", re.DOTALL)
_IN_THOUSANDTHS = ("temp", "voltage", "humidityrelative")
_IIO_FAULTS = {"fault_oc": "the sensor's circuit is open", "fault_ovuv": "over- or undervoltage"}
_COLD_JUNCTION = "temp_ambient"  # The channel on which a thermocouple chip gives its own temperature.

# A hot kiln makes a MAX31855 flag shorts that are none. A flagged conversion is never used, since one has
# been 200 K low, but the next one is tried. Good conversions pay off flagged ones, as in the firmware.
_CONVERSION = 0.1  # s; the longest that the chip takes for one
_CONVERSION_TRIES = 4  # With one in five flagged, 1 reading in 625 is then lost.
_DOUBTFUL_FLAGS = 10  # With this many flags not paid off, the unflagged conversions are in doubt as well.
_MOST_FLAGS = 20  # The count stops here, so that the doubt ends soon after the fault.

_AC_WINDOW = 0.2  # s; whole cycles of both 50 and 60 Hz
_LEAST_AC_SAMPLES = 40  # Fewer than four in a cycle of the mains do not give its RMS value.


class _KnownChip(NamedTuple):
    kernel_name: str
    overlay: str


MAXIM = "maxim_thermocouple"
_CHIPS = {
    "max6675": _KnownChip(MAXIM, "maxtherm,max6675,spi0-0"),
    "max31855": _KnownChip(MAXIM, "maxtherm,max31855,spi0-0"),
    "max31856": _KnownChip("max31856", "maxtherm,max31856,spi0-0"),
    "ads1015": _KnownChip("ads1015", "ads1015"),
    "ads1115": _KnownChip("ads1015", "ads1115"),
}
# The kernel turns every fault flag of a thermocouple chip into one error.
_FLAG_ERRORS = {"max6675": errno.EINVAL, "max31855": errno.EINVAL, "max31856": errno.EIO}
_NO_MAX31865 = (
    'a MAX31865 cannot be read through IIO, whose driver gives a resistance as °C: use kind = "max31865"'
)


class SysfsSettings(DeviceSettings):
    root: FilePath = Field("/sys", description="Where sysfs is mounted.")
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(2.0, description="Longest wait for a reading, s.")

    @property
    def can_write(self) -> bool:
        return False


class Ds18b20Settings(SysfsSettings):
    kind: Literal["ds18b20"] = "ds18b20"
    id: Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{2}-[0-9a-f]{12}$")] | None = Field(
        None, description="Such as 28-0316a2794aff; not needed if there is only one."
    )

    def build(self, shared: dict[str, object], period: float) -> Device:
        return Ds18b20(self)


class IioSettings(SysfsSettings, Scaling):
    adjustments = (*DeviceSettings.adjustments, *Scaling.model_fields)

    kind: Literal["iio"] = "iio"
    name: ShortText = Field(description="The device's name or label, its folder's name, or a chip's.")
    channel: Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_-]{0,63}$")] = "temp"
    ac: bool = Field(False, description="Take the RMS value of an alternating signal, without its bias.")

    def build(self, shared: dict[str, object], period: float) -> Device:
        return IioSensor(self)

    @model_validator(mode="after")
    def _alternates_only_as_a_voltage(self) -> Self:
        if self.ac and not self.channel.startswith("voltage"):
            raise ValueError("`ac` needs a voltage channel")
        return self


def _text(path: Path) -> str:
    with path.open(encoding="ascii", errors="replace") as file:
        return file.read(_LARGEST_FILE).strip()


class _SysfsSensor(Sensor):
    """A read of sysfs cannot be interrupted, so it runs in a thread that can be left behind."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._folder = Path()
        self._reader: threading.Thread | None = None

    @abstractmethod
    def _find(self) -> Path:
        """Return the sensor's folder, or raise a DeviceError."""

    @abstractmethod
    def _sample(self) -> Reading: ...

    def open(self) -> None:
        try:
            self._folder = self._find()
        except OSError as error:
            raise DeviceError(f"cannot read {error.filename}: {error.strerror}") from None

    def read(self, now: float) -> Reading:
        readings: list[Reading] = []
        if not (self._reader and self._reader.is_alive()):
            self._reader = threading.Thread(target=lambda: readings.append(self._try_sample()), daemon=True)
            self._reader.start()
            self._reader.join(self._timeout)
        return readings[0] if readings else Reading(None, f"{self._folder} does not answer")

    def close(self) -> None:
        pass

    def _try_sample(self) -> Reading:
        try:
            return self._sample()
        except OSError as error:
            return Reading(None, f"cannot read {self._folder}: {error.strerror}")
        except ValueError:
            return Reading(None, f"{self._folder} gave no number")


class Ds18b20(_SysfsSensor):
    sentinels = (85.0, -127.0)

    def __init__(self, settings: Ds18b20Settings) -> None:
        super().__init__(settings.timeout)
        self._bus = Path(settings.root, "bus/w1/devices")
        self._id = settings.id

    def _find(self) -> Path:
        if not self._bus.is_dir():
            raise DeviceError(f"{self._bus} is missing: add dtoverlay=w1-gpio to config.txt and reboot")
        found = thermometers_in(self._bus)
        if self._id is None and len(found) > 1:
            raise DeviceError(f"{self._bus} has several sensors: set `id` to one of {', '.join(found)}")
        if self._id is None and found:
            self._id = found[0]  # The id is kept, so that no other sensor takes its place unnoticed.
        if self._id is None or self._id not in found:
            wanted = f"DS18B20 {self._id}" if self._id else "DS18B20"
            others = ", ".join(found) or "none: check its wiring, and its 4.7 kΩ pull-up"
            raise DeviceError(f"no {wanted} in {self._bus}; found {others}")
        return self._bus / self._id

    def _sample(self) -> Reading:
        report = _W1_REPORT.match(_text(self._folder / "w1_slave"))
        if report is None:
            return Reading(None, f"DS18B20 {self._id} gave no reading")
        scratchpad, has_good_crc, thousandths = report.groups()
        if has_good_crc != "YES":
            return Reading(None, f"DS18B20 {self._id} failed its CRC")
        # A data line that is held low reads as zeros, whose CRC is right.
        if not any(bytes.fromhex(scratchpad)):
            return Reading(None, f"DS18B20 {self._id} sent only zeros: check its wiring")
        return Reading(int(thousandths) / 1000)


class IioSensor(_SysfsSensor):
    def __init__(self, settings: IioSettings) -> None:
        super().__init__(settings.timeout)
        self._settings = settings
        self._chip = ""
        self._is_type_k = False
        self._flags = 0

    def _find(self) -> Path:
        folder, channel = self._find_device(), self._settings.channel
        channels = channels_in(folder)
        if channel not in channels:
            raise DeviceError(f"{folder} has no channel {channel!r}; it has {', '.join(channels) or 'none'}")
        self._chip, self.warnings = chip_in(folder), ()
        if self._chip == "max31865":
            raise DeviceError(f"{folder}: {_NO_MAX31865}")
        # The type is "?" if the overlay does not give it. Nearly all such chips are for type K.
        letter = _optional_text(folder / "in_temp_thermocouple_type") or "?"
        self._is_type_k = letter in ("K", "?")
        if self._chip == "max31855" and not self._is_type_k:
            self.warnings = (f"the MAX31855's straight line is corrected for type K only, not type {letter}",)
        if self._chip == "max6675" and self._settings.name != "max6675":
            self.warnings = (
                f"{folder} is set up as a MAX6675, the overlay's default, as which a MAX31855 reads half its "
                'temperature: set name = "max6675" or "max31855"',
            )
        return folder

    def _find_device(self) -> Path:
        bus, name = Path(self._settings.root, "bus/iio/devices"), self._settings.name
        matches = devices_named(bus, name)
        if len(matches) == 1:
            return matches[0]
        if name == "max31865":
            raise DeviceError(_NO_MAX31865)
        found = ", ".join(" ".join(known_as) for known_as in _names_in(bus).values()) or "none"
        overlays = [each.overlay for key, each in _CHIPS.items() if name in (key, each.kernel_name)]
        lines = " or ".join(f"dtoverlay={each}" for each in overlays) or "the chip's dtoverlay"
        advice = "Name one by its folder" if matches else f"Is {lines} in config.txt?"
        raise DeviceError(
            f"{'several' if matches else 'no'} IIO devices in {bus} are {name!r}; found {found}. {advice}"
        )

    def _sample(self) -> Reading:
        try:
            return self._sample_max31855() if self._chip == "max31855" else self._convert()
        except OSError as error:
            if error.errno != _FLAG_ERRORS.get(self._chip, 0):
                raise
            return Reading(
                None, f"{self._folder}: the thermocouple is open or shorted, or the chip is absent"
            )

    def _sample_max31855(self) -> Reading:
        for tries_left in reversed(range(_CONVERSION_TRIES)):
            try:
                reading = self._convert()
                break
            except OSError as error:
                self._flags = min(self._flags + 1, _MOST_FLAGS)
                if error.errno != errno.EINVAL or not tries_left:
                    raise
                time.sleep(_CONVERSION)
        self._flags = max(self._flags - 1, 0)
        if self._flags >= _DOUBTFUL_FLAGS and not reading.fault:
            # The value goes along, so that the doubt cannot hide a temperature above the limit.
            return Reading(reading.value, f"{self._folder}: most conversions flag a short or an open circuit")
        return reading

    def _convert(self) -> Reading:
        settings, folder = self._settings, self._folder
        value: float | None = self._alternating() if settings.ac else self._value(settings.channel)
        for name, meaning in _IIO_FAULTS.items():
            if _optional_text(folder / name) not in (None, "0"):
                return Reading(None, f"{folder}: {meaning}")
        if value is None:
            return Reading(None, f"{folder} gives too few samples for `ac`: raise its data rate")
        if self._is_dead(value):
            return Reading(None, f"{folder} gives only zeros: check the chip's wiring and supply")
        if self._chip == "max31855" and self._is_type_k and settings.channel == "temp":
            value = max31855_celsius(value, self._value(_COLD_JUNCTION))
            if value is None:
                return Reading(None, f"{folder}: the reading is beyond a type K thermocouple's range")
        return settings.reading(value, str(folder))

    def _is_dead(self, value: float) -> bool:
        """SPI has no acknowledgement, so a dead or unplugged thermocouple chip reads 0 at both junctions."""
        junctions = ("temp", _COLD_JUNCTION)
        if value != 0 or self._settings.channel not in junctions:
            return False
        # A MAX6675 does not give its cold junction, but its range ends at 0 °C anyway.
        return self._chip == "max6675" or all(
            _optional_text(self._folder / f"in_{each}_raw") == "0" for each in junctions
        )

    def _alternating(self) -> float | None:
        """The RMS value about the mean, or None if the converter is too slow for it."""
        channel, end, samples = self._settings.channel, time.monotonic() + _AC_WINDOW, []
        while time.monotonic() < end:
            samples.append(float(_text(self._folder / f"in_{channel}_raw")))
        if len(samples) < _LEAST_AC_SAMPLES:
            return None
        return statistics.pstdev(samples) * self._attribute(channel, "scale", 1.0) / 1000

    def _value(self, channel: str) -> float:
        """In °C or V, where the kernel has thousandths of them."""
        processed = self._folder / f"in_{channel}_input"
        if processed.exists():
            value = float(_text(processed))
        else:
            raw = float(_text(self._folder / f"in_{channel}_raw"))
            value = (raw + self._attribute(channel, "offset", 0.0)) * self._attribute(channel, "scale", 1.0)
        return value / 1000 if _type_of(channel) in _IN_THOUSANDTHS else value

    def _attribute(self, channel: str, name: str, default: float) -> float:
        """Read the channel's own attribute, or else the one that all channels of its type share."""
        for owner in (channel, _type_of(channel)):
            if (text := _optional_text(self._folder / f"in_{owner}_{name}")) is not None:
                return float(text)
        return default


def thermometers_in(bus: Path) -> list[str]:
    return sorted(each.name for each in bus.glob("*") if each.name[:2] in _THERMOMETER_FAMILIES)


def channels_in(folder: Path) -> list[str]:
    files = (re.fullmatch(r"in_(.+)_(?:raw|input)", file.name) for file in folder.glob("in_*"))
    return sorted({file[1] for file in files if file})


def devices_named(bus: Path, name: str) -> list[Path]:
    """Return the folders of the IIO devices that have this name, label or folder, or else are this chip."""
    names, chip = _names_in(bus), _CHIPS.get(name)
    # The kernel has one name for several chips. Only the thermocouples' can be told apart.
    wanted = chip.kernel_name if chip and chip.kernel_name != MAXIM else name
    return [folder for folder, known_as in names.items() if name in known_as] or [
        folder for folder in names if chip_in(folder) == wanted
    ]


def _names_in(bus: Path) -> dict[Path, list[str]]:
    return {
        folder: [folder.name, *filter(None, (_optional_text(folder / each) for each in ("name", "label")))]
        for folder in sorted(bus.glob("iio:device*"))
    }


def _optional_text(path: Path) -> str | None:
    return _text(path) if path.exists() else None


def _type_of(channel: str) -> str:
    return re.split(r"[^a-z]", channel)[0]


def chip_in(folder: Path) -> str:
    """The device's name. Of the two chips that share one, only the MAX31855 gives its cold junction."""
    name = _optional_text(folder / "name") or ""
    if name != MAXIM:
        return name
    return "max31855" if (folder / f"in_{_COLD_JUNCTION}_raw").exists() else "max6675"
