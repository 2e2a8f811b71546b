"""Fitting the thermal model, which is an energy balance, to logs."""

from heatloop.identify.thermal.fit import ThermalFit, fit_thermal, run_thermal

__all__ = ["ThermalFit", "fit_thermal", "run_thermal"]
