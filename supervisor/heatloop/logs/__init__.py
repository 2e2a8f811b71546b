"""Logs of a plant, read as loggers, historians and spreadsheets write them."""

from heatloop.logs.log import Log
from heatloop.logs.read import list_columns, read_log, read_log_bytes
from heatloop.logs.table import Column

__all__ = ["Column", "Log", "list_columns", "read_log", "read_log_bytes"]
