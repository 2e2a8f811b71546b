"""A machine: zones of one agent that run as one. It has a state and takes commands, as a loop does."""

from typing import Annotated, Literal

from pydantic import Field

from heatloop_edge.protocol.base import Name, Report

MAX_ZONES = 64
# A machine's samples hold the mean of its zones, and these extras.
WATTS = "watts"  # The zones together draw this much, as a mean over the period.
SPREAD = "spread"  # The zones are this many K apart, beyond their offsets.
HELD_BACK = "held_back"  # A zone's sample has this extra, as 1, while its machine caps its heater output.
# A staggered relay may deliver a zone's heater output late, or give some of it up. That zone's samples have
# this extra: what its heater really got in the period that has just ended.
DRIVEN = "driven"
ZONE_TRIP = "zone-trip"  # This is the code of a machine's trip that one of its zones has caused.
ZONE_OUT = "zone-out"  # A machine has this alarm while it runs without one of its zones.

Level = Literal["normal", "standby", "boost"]
Offsets = Annotated[dict[Name, float], Field(max_length=MAX_ZONES)]


class MachineStatus(Report):
    zones: Annotated[tuple[Name, ...], Field(max_length=MAX_ZONES)]
    offsets: Offsets = Field({}, description="K by which a zone's setpoint is above the machine's.")
    level: Level = "normal"
    standby: float | None = Field(None, description="The machine's setpoint in standby, °C.")
    boost: float | None = Field(None, description="K by which boost raises the setpoint.")
    max_watts: float | None = None
    spread: float | None = Field(None, description="The most K between its zones while they heat up.")
    is_ready: bool = Field(False, description="Every zone is within its band.")
