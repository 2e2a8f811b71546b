"""The thermal law: a thermal model plans the input, and a PID keeps the heater on that plan."""

from heatloop_edge.control.thermal.law import ThermalLaw, build

__all__ = ["ThermalLaw", "build"]
