"""The site's recipes and their versions. A version never changes, since runs' records refer to it."""

import math
import time
from typing import Any

from pydantic import Field

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Conflict, NotFound
from heatloop.fleet.retuning.versions import Difference
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.programs import Program

_SELECT = "SELECT document, name IN (SELECT name FROM retired_recipes) FROM recipes"
_ROUNDING = 1e-9  # Converting from °F disturbs a value by less than this.


class Recipe(Report):
    """One version of a recipe."""

    name: str
    version: int
    program: Program
    author: str
    time: float = Field(description="Seconds since 1970.")
    reason: str = ""
    is_retired: bool = Field(False, description="No version of it can be started or sent.")

    @property
    def copy_for_edge(self) -> Program:
        return self.program.model_copy(update={"version": self.version})


class Recipes:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database, self._audit = database, audit

    def all(self) -> list[Recipe]:
        """List the latest version of each recipe, by name."""
        latest = "(name, version) IN (SELECT name, max(version) FROM recipes GROUP BY name)"
        return self._read(f"{latest} ORDER BY name COLLATE NOCASE")

    def versions(self, name: str) -> list[Recipe]:
        """List a recipe's versions, newest first. There are none if it does not exist."""
        return self._read("name = ? ORDER BY version DESC", name)

    def get(self, name: str, version: int | None = None) -> Recipe:
        """Return a version, by default the latest."""
        if not (versions := self.versions(name)):
            raise NotFound(f"there is no recipe {name!r}")
        for recipe in versions:
            if version in (None, recipe.version):
                return recipe
        raise NotFound(f"the recipe {name} has no version {version}; its latest is {versions[0].version}")

    def usable(self, name: str, version: int | None = None) -> Recipe:
        recipe = self.get(name, version)
        if recipe.is_retired:
            raise Conflict(f"the recipe {name} is retired")
        return recipe

    def save(
        self, name: str, program: Program, user: str, reason: str = "", based_on: int | None = None
    ) -> Recipe:
        """Add a version, unless the latest is the same. A retired recipe comes back into use.

        `based_on` is the version that the user saw, or 0 if they take the name to be new.
        """
        program = without_version(program)
        with self._database.transaction():
            latest = next(iter(self.versions(name)), None)
            number = latest.version if latest else 0
            if based_on not in (None, number):
                raise Conflict(
                    f"{latest.author} has saved version {number} of {name}: look at that first"
                    if latest
                    else f"there is no recipe {name} with a version {based_on}"
                )
            if latest is None or latest.program != program:
                made = {"author": user, "time": time.time(), "reason": reason}
                recipe = Recipe(name=name, version=number + 1, program=program, **made)
                document = recipe.model_dump_json(exclude={"is_retired"})
                self._database.execute("INSERT INTO recipes VALUES (?, ?, ?)", name, number + 1, document)
            self._database.execute("DELETE FROM retired_recipes WHERE name = ?", name)
            return self._audited("save-recipe", latest, self.get(name), user, reason)

    def retire(self, name: str, user: str, reason: str = "") -> Recipe:
        with self._database.transaction():
            before = self.get(name)
            self._database.execute("REPLACE INTO retired_recipes VALUES (?)", name)
            return self._audited("retire-recipe", before, self.get(name), user, reason)

    def _audited(self, action: str, before: Recipe | None, after: Recipe, user: str, reason: str) -> Recipe:
        if before != after:
            shown = {"version", "program", "is_retired"}
            old, new = (each and each.model_dump(mode="json", include=shown) for each in (before, after))
            target = f"recipe:{after.name}"
            self._audit.record(
                AuditedChange(user=user, action=action, target=target, before=old, after=new, reason=reason)
            )
        return after

    def _read(self, where: str, *values: str) -> list[Recipe]:
        return [
            Recipe.model_validate_json(text).model_copy(update={"is_retired": bool(is_retired)})
            for text, is_retired in self._database.query(f"{_SELECT} WHERE {where}", *values)
        ]


def without_version(program: Program) -> Program:
    """Only the supervisor may call a program a version of a recipe, or a record could name the wrong one."""
    return program.model_copy(update={"version": None})


def compare(old: Program, new: Program) -> list[Difference]:
    """List the settings that differ, with names such as `steps.2.soak`. Steps are counted from 1.

    Each value is in its own program's unit, and a change of the unit alone changes no other setting.
    """
    left, right = _settings(old), _settings(new)
    before, after = _settings(old.in_celsius()), _settings(new.in_celsius())
    keys = ["unit"] * (old.unit != new.unit)
    keys += [key for key in left | right if not _is_same(before.get(key), after.get(key))]
    keys.sort(key=lambda key: int(key.split(".")[1]) if key.startswith("steps.") else 0)
    return [Difference(setting=key, old=left.get(key), new=right.get(key)) for key in keys]


def _is_same(old: object, new: object) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, abs_tol=_ROUNDING)
    return old == new


def _settings(program: Program) -> dict[str, Any]:
    settings = program.model_dump(exclude={"steps"})
    tables = {key: settings.pop(key) for key, value in list(settings.items()) if isinstance(value, dict)}
    for number, step in enumerate(program.steps, 1):
        tables[f"steps.{number}"] = step.model_dump(exclude_defaults=True)
    return settings | {
        f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()
    }
