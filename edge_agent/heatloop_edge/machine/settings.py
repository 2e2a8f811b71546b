"""A machine's table in edge.toml, and the checks that it fits its zones."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.errors import InputError
from heatloop_edge.loop.settings import LoopSettings, RunSettings
from heatloop_edge.protocol.base import Name, Positive, Spec
from heatloop_edge.protocol.machines import MAX_ZONES, Offsets


class SoftStart(Spec):
    """Damp elements are dried at a low output, since at full voltage they would arc."""

    output: Annotated[float, Field(gt=0, le=100)] = Field(30.0, description="% of full output.")
    time: Positive = Field(600.0, description="Seconds from the machine's start.")
    below: float = Field(100.0, description="A zone that starts hotter than this is dry, °C.")


class MachineSettings(RunSettings):
    zones: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_ZONES)]
    max_watts: Positive | None = Field(None, description="The most that its zones draw at any instant.")
    spread: Positive | None = Field(None, description="The most K between its zones while they heat up.")
    offsets: Offsets = Field({}, description="K by which a zone's setpoint is above the machine's.")
    band: Positive = Field(3.0, description="It is ready while every zone is this near its setpoint, K.")
    standby: float | None = Field(None, description="The setpoint in standby, °C.")
    boost: Positive | None = Field(None, description="K by which boost raises the setpoint.")
    boost_time: Positive = Field(120.0, description="Boost ends by itself after so many seconds.")
    on_trip: Literal["stop", "continue"] = Field("stop", description="What a zone's trip does to the others.")
    soft_start: SoftStart | None = None
    cycle: Annotated[float, Field(ge=0.1, le=3600)] | None = Field(
        None, description="The relay cycle under `max_watts` of zones whose own table sets none, s."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if twice := [name for name in self.zones if self.zones.count(name) > 1]:
            raise ValueError(f"zones names {twice[0]!r} twice")
        if unknown := self.offsets.keys() - self.zones:
            raise ValueError(f"offsets names {min(unknown)!r}, which is none of its zones")
        if self.start.mode == "manual" or self.start.input is not None:
            raise ValueError("a machine has no manual mode: start it off, in auto or on a program")
        return self


def check_machines(machines: Mapping[str, MachineSettings], loops: Mapping[str, LoopSettings]) -> None:
    """Raise an InputError that names the setting, if the machines do not fit the loops or each other."""
    owners: dict[str, str] = {}
    for name, machine in machines.items():
        if name in loops:
            raise InputError(f"machines.{name}: a loop has this name too, and both would have one address")
        for zone in machine.zones:
            if zone not in loops:
                raise InputError(f"machines.{name}.zones: no loop {zone!r}; there are {', '.join(loops)}")
            if owners.setdefault(zone, name) != name:
                raise InputError(f"machines.{name}.zones: {zone} is already a zone of {owners[zone]}")
            if problem := _zone_problem(name, machine, loops[zone]):
                raise InputError(f"loops.{zone}.{problem}")


def _zone_problem(name: str, machine: MachineSettings, zone: LoopSettings) -> str | None:
    if machine.max_watts and zone.watts is None:
        return f"watts: required, since machines.{name} has max_watts"
    if machine.max_watts and zone.watts and zone.watts > machine.max_watts:
        return f"watts: {zone.watts:g} W alone is over machines.{name}.max_watts, {machine.max_watts:g} W"
    if zone.follow:
        return f"follow: a zone takes its setpoint from its machine; use machines.{name}.offsets"
    if zone.supervisor_lost.action != "hold":
        return f"supervisor_lost: zones act together, so set it under machines.{name}"
    if zone.start.is_on and machine.start.is_on:
        return f"start: machines.{name}.start already starts this zone"
    return None
