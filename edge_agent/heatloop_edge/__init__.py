"""The Heatloop edge agent: everything that runs beside the heater."""

__version__ = "0.1.0"
