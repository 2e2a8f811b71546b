"""Sensors that the Linux kernel reads: the DS18B20 on 1-Wire, and Industrial I/O (IIO)."""

import re
import threading
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from heatloop_edge.devices.conversion import Scaling
from heatloop_edge.devices.device import Device, DeviceError, Reading, Sensor
from heatloop_edge.devices.settings import DeviceSettings, FilePath
from heatloop_edge.protocol.base import ShortText

_LARGEST_FILE = 4096
_THERMOMETER_FAMILIES = ("10", "22", "28", "3b", "42")
_W1_REPORT = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s.*t=(-?\d+)", re.DOTALL)
_IN_THOUSANDTHS = ("temp", "voltage", "humidityrelative")
_IIO_FAULTS = {"fault_oc": "the sensor's circuit is open", "fault_ovuv": "over- or undervoltage"}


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
    kind: Literal["iio"] = "iio"
    name: ShortText = Field(description="The device's name or label, such as max31856, or its folder's name.")
    channel: Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_-]{0,63}$")] = "temp"

    def build(self, shared: dict[str, object], period: float) -> Device:
        return IioSensor(self)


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
        found = sorted(each.name for each in self._bus.iterdir() if each.name[:2] in _THERMOMETER_FAMILIES)
        if self._id is None and len(found) > 1:
            raise DeviceError(f"{self._bus} has several sensors: set `id` to one of {', '.join(found)}")
        if self._id is None and found:
            self._id = found[0]  # The id is kept, so that no other sensor takes its place unnoticed.
        if self._id is None or self._id not in found:
            wanted = f"DS18B20 {self._id}" if self._id else "DS18B20"
            raise DeviceError(f"no {wanted} in {self._bus}; found {', '.join(found) or 'none'}")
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
        self._type = re.split(r"[^a-z]", settings.channel)[0]

    def _find(self) -> Path:
        bus, name, channel = (
            Path(self._settings.root, "bus/iio/devices"),
            self._settings.name,
            self._settings.channel,
        )
        names = {
            folder: [
                folder.name,
                *(_text(file) for file in (folder / "name", folder / "label") if file.exists()),
            ]
            for folder in sorted(bus.glob("iio:device*"))
        }
        matches = [folder for folder, known_as in names.items() if name in known_as]
        if len(matches) != 1:
            found = ", ".join(" ".join(known_as) for known_as in names.values()) or "none"
            raise DeviceError(
                f"{'several' if matches else 'no'} IIO devices in {bus} are {name!r}; found {found}"
            )
        files = (re.fullmatch(r"in_(.+)_(?:raw|input)", file.name) for file in matches[0].iterdir())
        channels = sorted({file[1] for file in files if file})
        if channel not in channels:
            raise DeviceError(
                f"{matches[0]} has no channel {channel!r}; it has {', '.join(channels) or 'none'}"
            )
        return matches[0]

    def _sample(self) -> Reading:
        channel = self._settings.channel
        processed = self._folder / f"in_{channel}_input"
        if processed.exists():
            value = float(_text(processed))
        else:
            raw = float(_text(self._folder / f"in_{channel}_raw"))
            value = (raw + self._attribute("offset", 0.0)) * self._attribute("scale", 1.0)
        for name, meaning in _IIO_FAULTS.items():
            if (self._folder / name).exists() and _text(self._folder / name) != "0":
                return Reading(None, f"{self._folder}: {meaning}")
        divisor = 1000 if self._type in _IN_THOUSANDTHS else 1
        return self._settings.reading(value / divisor, str(self._folder))

    def _attribute(self, name: str, default: float) -> float:
        """Read the channel's own attribute, or else the one that all channels of its type share."""
        for owner in (self._settings.channel, self._type):
            if (file := self._folder / f"in_{owner}_{name}").exists():
                return float(_text(file))
        return default
