"""A second copy of the tables without which nobody could log in, or be told that the database is lost."""

import json
import sqlite3
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from heatloop.fleet.state.folder import ESSENTIALS, write_atomically
from heatloop_edge.protocol.base import Report

_TABLES = ("users", "tokens", "policies", "notification_routes", "settings")

Tables = dict[str, list[dict[str, Any]]]


class Essentials(Report):
    format: Literal[1] = 1
    tables: Tables


def save_essentials(database: sqlite3.Connection, state_dir: Path) -> None:
    """Bring the copy up to date, if it is not."""
    tables = {name: [dict(row) for row in database.execute(f"SELECT * FROM {name}")] for name in _TABLES}
    content, path = json.dumps({"format": 1, "tables": tables}).encode(), state_dir / ESSENTIALS
    if not path.exists() or path.read_bytes() != content:
        write_atomically(path, content)


def read_essentials(state_dir: Path) -> Tables:
    try:
        tables = Essentials.model_validate_json((state_dir / ESSENTIALS).read_bytes()).tables
    except (FileNotFoundError, ValidationError):
        return {}
    return {name: tables[name] for name in _TABLES if name in tables}
