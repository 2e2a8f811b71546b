"""Choosing the store."""

from pathlib import Path

from heatloop.history.influx.settings import InfluxSettings
from heatloop.history.sqlite import SqliteHistory
from heatloop.history.store import History


def open_history(state_dir: Path | str, influx: InfluxSettings | None = None) -> History:
    """Open InfluxDB if it is given, even while it is down, or else a SQLite file in `state_dir`."""
    if influx is None:
        return SqliteHistory(Path(state_dir) / "history.sqlite")
    from heatloop.history.influx.store import InfluxHistory  # Its client library is slow to import.

    return InfluxHistory(influx)
