"""Machines: zones that run as one. Like a loop, a machine has no I/O, no thread and no clock."""

from heatloop_edge.machine.machine import Machine
from heatloop_edge.machine.settings import MachineSettings, check_machines
from heatloop_edge.machine.zone import Zone

__all__ = ["Machine", "MachineSettings", "Zone", "check_machines"]
