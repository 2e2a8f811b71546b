"""Sensors and actuators behind one small interface."""

from heatloop_edge.devices.device import Device, DeviceError, Reading
from heatloop_edge.devices.wired import build_device
from heatloop_edge.devices.wiring import Wiring, check_wirings

__all__ = ["Device", "DeviceError", "Reading", "Wiring", "build_device", "check_wirings"]
