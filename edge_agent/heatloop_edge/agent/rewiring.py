"""Notices that a loop's devices were changed in the config file, and decides what may come back on them."""

from collections.abc import Collection
from typing import NamedTuple

from pydantic import JsonValue

from heatloop_edge.devices import Wiring
from heatloop_edge.loop.memory import SavedLoop, WiringRecord
from heatloop_edge.machine import MachineSettings

# With any of these changed, the loop has another plant. Its further signals and outputs are accessories.
_PLANT_PARTS = frozenset({"device", "sensor", "actuator", "cooler"})


class Inheritance(NamedTuple):
    """What a loop may take over from its last run, and why it must stay off, if it must."""

    memory: SavedLoop
    objection: str | None = None


def record_of(wiring: Wiring | MachineSettings) -> WiringRecord:
    """Return the settings that say which devices a loop reads and drives, or which zones a machine has.

    Defaults are left out, so that a setting which a later release adds does not pass for new wiring.
    """
    if isinstance(wiring, MachineSettings):
        return {"zones": dict.fromkeys(wiring.zones, True)}
    record = {}
    for part in wiring.parts():
        settings = part.settings
        given = settings.model_dump(mode="json", exclude_defaults=True)
        record[part.key] = _without(given, settings.adjustments) | settings.model_dump(include={"kind"})
    return record


def inherit(memory: SavedLoop, wiring: WiringRecord, is_simulated: bool) -> Inheritance:
    """Compare a saved loop with the wiring that it has now."""
    if memory.wiring is None:
        return Inheritance(memory) if is_simulated else _inherit_unrecorded(memory)
    before = memory.wiring
    changed = sorted(key for key in before | wiring if before.get(key) != wiring.get(key))
    if not changed:
        return Inheritance(memory)
    what = "; ".join(f"{key}: {_difference(before.get(key), wiring.get(key))}" for key in changed)
    objection = f"its wiring has changed ({what}). Check the wiring and the limits, then start it"
    if _PLANT_PARTS.isdisjoint(changed):
        return Inheritance(memory, objection)
    if memory.has_pushed_tuning:
        objection += (
            ". The tuning that was pushed for the old wiring has given way to the config file's: "
            "run autotune, or roll back if the plant is the same"
        )
    return Inheritance(memory.for_another_plant(), objection)


def _inherit_unrecorded(memory: SavedLoop) -> Inheritance:
    """The last run may have been a simulation, so nothing real is switched on. An upgrade loses no tuning."""
    if memory.mode == "off" and not memory.has_pushed_tuning:
        return Inheritance(memory)
    objection = (
        "its stored state is from a release that did not record the wiring, which may have changed since. "
        "It keeps its controller and model: check that they are this plant's, then start it"
    )
    return Inheritance(memory, objection)


def _without(table: dict[str, JsonValue], names: Collection[str]) -> dict[str, JsonValue]:
    return {
        name: _without(value, names) if isinstance(value, dict) else value
        for name, value in table.items()
        if name not in names
    }


def _difference(old: dict[str, JsonValue] | None, new: dict[str, JsonValue] | None) -> str:
    """Name the settings that differ. Their values stay out of the log, as a plug-in's may be secret."""
    if old is None or new is None:
        return "added" if old is None else "removed"
    if old.get("kind") != new.get("kind"):
        return f"{old.get('kind')} to {new.get('kind')}"
    return ", ".join(sorted(name for name in old | new if old.get(name) != new.get(name)))
