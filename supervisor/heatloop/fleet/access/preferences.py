"""What each user has chosen for the console."""

from heatloop.fleet.database import Database
from heatloop_edge.protocol.base import Spec
from heatloop_edge.temperatures import TemperatureUnit


class Preferences(Spec):
    temperature_unit: TemperatureUnit = "C"


def read_preferences(database: Database, user: str) -> Preferences:
    for (text,) in database.query("SELECT document FROM settings WHERE name = ?", _setting(user)):
        return Preferences.model_validate_json(text, extra="ignore")
    return Preferences()


def save_preferences(database: Database, user: str, preferences: Preferences) -> None:
    database.execute("REPLACE INTO settings VALUES (?, ?)", _setting(user), preferences.model_dump_json())


def drop_preferences(database: Database, user: str) -> None:
    database.execute("DELETE FROM settings WHERE name = ?", _setting(user))


def _setting(user: str) -> str:
    return f"preferences.{user.lower()}"
