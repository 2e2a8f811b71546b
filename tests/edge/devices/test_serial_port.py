from types import SimpleNamespace

import pytest

from heatloop_edge.devices import DeviceError
from tests.support.devices import opened, wire
from tests.support.tclab_emulator import TclabEmulator


def adapter(device, location, serial_number=None):
    """A CH340, as pyserial lists it."""
    usb = {"vid": 0x1A86, "pid": 0x7523, "product": "USB Serial"}
    return SimpleNamespace(device=device, location=location, serial_number=serial_number, **usb)


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Plug another adapter in beside a TCLab's, and return the TCLab's link in `folder`."""

    def plug(other, folder="by-id"):
        monkeypatch.setattr(
            "serial.tools.list_ports.comports", lambda: [adapter(board.port, "1-1.2:1.0"), other]
        )
        link = tmp_path / folder / "usb-1a86_USB_Serial-if00-port0"
        link.parent.mkdir()
        link.symlink_to(board.port)
        return str(link)

    with TclabEmulator(boot=0) as board:
        yield plug


@pytest.mark.parametrize(
    "device", [{"kind": "tclab"}, {"kind": "firmware"}, {"kind": "modbus", "read": {"address": 0}}]
)
def test_a_name_that_two_adapters_share_is_refused(plug, device):
    port = plug(adapter("/dev/ttyUSB1", "1-1.3"))
    with pytest.raises(DeviceError, match=r"/dev/ttyUSB1 share this name.*by-path"):
        wire(device=device | {"port": port}).open()


@pytest.mark.parametrize(
    ("other", "folder"),
    [
        (adapter("/dev/ttyUSB1", "1-1.3"), "by-path"),
        (adapter("/dev/ttyUSB1", "1-1.3", serial_number="A7"), "by-id"),
        (adapter("/dev/ttyUSB1", "1-1.2:1.1"), "by-id"),
    ],
    ids=["by its socket", "by its serial number", "one adapter with two ports"],
)
def test_a_name_that_tells_adapters_apart_is_taken(plug, other, folder):
    lab = {"kind": "tclab", "port": plug(other, folder), "timeout": 10, "open_timeout": 30}
    with opened(device=lab) as device:
        assert device.read(0).value == pytest.approx(21, abs=0.5)
