"""Samples, events and metrics, kept in InfluxDB or SQLite behind one interface."""

from heatloop.history.export import csv_chunks
from heatloop.history.influx.settings import InfluxSettings
from heatloop.history.opening import open_history
from heatloop.history.series import Series
from heatloop.history.store import History, StoredEvent, StoreUnavailable
from heatloop.history.trend import Band, Trend

__all__ = [
    "Band",
    "History",
    "InfluxSettings",
    "Series",
    "StoreUnavailable",
    "StoredEvent",
    "Trend",
    "csv_chunks",
    "open_history",
]
