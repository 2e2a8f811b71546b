"""The site's recipes and their versions."""

from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database


class Recipes:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database, self._audit = database, audit
