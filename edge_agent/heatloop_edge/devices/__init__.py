"""Sensors and actuators behind one small interface."""

from heatloop_edge.devices.device import Device, DeviceError, NoDevice, Reading, Sensor, bounded
from heatloop_edge.devices.settings import DeviceSettings, SimulatedSettings
from heatloop_edge.devices.wired import build_device
from heatloop_edge.devices.wiring import Wiring, check_wirings

__all__ = [
    "Device",
    "DeviceError",
    "DeviceSettings",
    "NoDevice",
    "Reading",
    "Sensor",
    "SimulatedSettings",
    "Wiring",
    "bounded",
    "build_device",
    "check_wirings",
]
