"""Finds the sensors and ports of this machine. It opens no port, since any device may be behind one."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from heatloop_edge.devices.device import DeviceError
from heatloop_edge.devices.drivers import sysfs
from heatloop_edge.devices.wiring import DEVICES

_BOOT_EEPROM_BUS = 10  # On a Pi 5, this SPI bus leads to the bootloader's memory and not to the header.


class Attached(NamedTuple):
    """`table` is the device's table in edge.toml, as far as it is known. A serial port's has no `kind`."""

    title: str
    table: dict[str, Any]


def find_attached(root: Path) -> list[Attached]:
    """List the sensors, then the ports. `root` is the folder that holds sys and dev."""
    place = {} if root == Path("/") else {"root": str(root / "sys")}
    sensors = [Attached(title, table | place) for title, table in _kernel_sensors(root / "sys")]
    sensors = [Attached(f"{title}: {_reading(table)}", table) for title, table in sensors]
    return [*sensors, *_spi_ports(root / "dev"), *_serial_ports(root / "dev")]


def _kernel_sensors(sys: Path) -> Iterator[Attached]:
    for id in sysfs.thermometers_in(sys / "bus/w1/devices"):
        yield Attached(f"1-Wire thermometer {id}", {"kind": "ds18b20", "id": id})
    for folder in sorted(sys.glob("bus/iio/devices/iio:device*")):
        chip = sysfs.chip_in(folder)
        # The overlay's default is the MAX6675. The kernel's name has `check` warn that it may be another.
        names = [sysfs.MAXIM, chip] if chip == "max6675" else [chip]
        name = next((each for each in names if sysfs.devices_named(folder.parent, each) == [folder]), None)
        place = folder.name if name else f"{folder.name} (a number that may change at a reboot)"
        for channel in sysfs.channels_in(folder):
            if re.fullmatch(r"(temp|voltage)\d*", channel):
                table = {"kind": "iio", "name": name or folder.name}
                table |= {} if channel == "temp" else {"channel": channel}
                yield Attached(f"{chip.upper()} in {place}, {channel}", table)


def _reading(table: dict[str, Any]) -> str:
    """A present reading tells several sensors apart: warm one in a hand, and look again."""
    try:
        settings: Any = DEVICES.load(table["kind"]).model_validate(table)
        sensor = settings.build({}, 1.0)
        sensor.open()
        reading = sensor.read(0.0)
    except (DeviceError, ValueError) as error:
        return str(error)
    if reading.fault or reading.value is None:
        return reading.fault or "no reading"
    return f"{reading.value:.3f} V" if is_voltage(table) else f"{reading.value:.1f} °C"


def is_voltage(table: dict[str, Any]) -> bool:
    return table.get("kind") == "iio" and str(table.get("channel", "")).startswith("voltage")


def _spi_ports(dev: Path) -> Iterator[Attached]:
    for path in sorted(dev.glob("spidev*")):
        numbers = re.fullmatch(r"spidev(\d+)\.(\d+)", path.name)
        if numbers and int(numbers[1]) != _BOOT_EEPROM_BUS:
            table = {"kind": "max31865", "bus": int(numbers[1]), "chip_select": int(numbers[2])}
            yield Attached(f"SPI port {path.name}, if a MAX31865 is on it", table)


def _serial_ports(dev: Path) -> Iterator[Attached]:
    for device, name in stable_names(dev).items():
        caution = ", a name that may change" if name == device else f" (now {device.name})"
        yield Attached(f"serial port {name}{caution}", {"port": str(name)})


def stable_names(dev: Path) -> dict[Path, Path]:
    """Map each serial port to the name that will lead to it after a reboot, or to itself if it has none."""

    def by_target(pattern: str) -> dict[Path, Path]:
        return {link.resolve(): link for link in sorted(dev.glob(pattern), reverse=True) if link.exists()}

    by_id, by_socket = by_target("serial/by-id/*"), by_target("serial/by-path/*")
    usb = by_target("ttyUSB*") | by_target("ttyACM*")
    # A USB port with no by-id link has lost it to a twin with no serial number. Which one is not known.
    has_twins = bool(usb.keys() - by_id.keys())
    names = usb | (by_id | by_socket if has_twins else by_socket | by_id) | by_target("serial[0-9]")
    return dict(sorted(names.items()))
