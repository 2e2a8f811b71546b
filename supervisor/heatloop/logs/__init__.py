"""Logs of a plant, read as loggers, historians and spreadsheets write them."""

from heatloop.logs.log import Log

__all__ = ["Log"]
