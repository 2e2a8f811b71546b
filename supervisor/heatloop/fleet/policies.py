"""How each loop is watched: what drift leads to, and which temperatures are alarms."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop_edge.protocol.base import Spec, parse
from heatloop_edge.protocol.topics import LoopId

Priority = Literal["high", "medium", "low"]
Kelvins = Annotated[float, Field(ge=0.01, le=1000)]
Celsius = Annotated[float, Field(ge=-273.15, le=5000)]


class Policy(Spec):
    retune: Literal["off", "propose", "apply"] = Field(
        "propose", description="On drift: do not look for it, propose a tuning, or apply one within bounds."
    )
    drift_threshold: Annotated[float, Field(ge=0.1, le=10)] = Field(
        0.25, description="The least change of the plant that counts as drift; 0.25 is a factor of 1.25."
    )
    preset: Literal["gentle", "balanced", "fast"] = Field(
        "balanced", description="The robustness of a tuning proposed after drift."
    )
    max_change: Annotated[float, Field(ge=1.05, le=10)] = Field(
        2.0, description="apply: the largest factor by which kp, ti or td may change at once."
    )
    min_interval: Annotated[float, Field(ge=60, le=1e9)] = Field(
        86400.0, description="apply: the least time from one automatic trial to the next, s."
    )
    trial_band: Kelvins = Field(5.0, description="apply: how far the temperature may stray in a trial, K.")
    window: Annotated[float, Field(ge=10, le=30 * 86400)] | None = Field(
        None, description="The time that the metrics cover, s; if empty, an hour, or more for a slow plant."
    )
    deviation: Kelvins | None = Field(
        5.0, description="Alarm when the temperature is this far from the setpoint, K; if empty, never."
    )
    deviation_deadband: Annotated[float, Field(ge=0, le=0.9)] = Field(
        0.2, description="The alarm clears this share of the deviation inside it."
    )
    deviation_delay: Annotated[float, Field(ge=0, le=86400)] = Field(
        60.0, description="How long a deviation must last to raise the alarm, s."
    )
    deviation_off_delay: Annotated[float, Field(ge=0, le=86400)] = Field(
        15.0, description="How long it must be gone to clear the alarm, s."
    )
    deviation_priority: Priority = Field("medium", description="The priority of the deviation alarm.")
    high_temperature: Celsius | None = Field(
        None, description="Alarm above this temperature in any mode, °C; if empty, never."
    )
    high_priority: Priority = Field("high", description="The priority of the high alarm.")
    low_temperature: Celsius | None = Field(
        None, description="Alarm below this temperature once the loop has warmed up, °C; if empty, never."
    )
    low_priority: Priority = Field("medium", description="The priority of the low alarm.")
    low_always: bool = Field(
        False, description="Raise the low alarm also while off or warming up, as against frost."
    )
    temperature_deadband: Annotated[float, Field(ge=0, le=1000)] = Field(
        1.0, description="A high or low alarm clears this far inside its limit, K."
    )
    temperature_delay: Annotated[float, Field(ge=0, le=86400)] = Field(
        10.0, description="How long a high or low temperature must last to raise its alarm, s."
    )

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        low, high = self.low_temperature, self.high_temperature
        if low is not None and high is not None and low >= high:
            raise ValueError(f"low_temperature, {low:g} °C, must be below high_temperature, {high:g} °C")
        return self


class Policies:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database = database
        self._audit = audit
        self._default = Policy()
        rows = database.query("SELECT loop, document FROM policies")
        self._policies = {LoopId.parse(loop): Policy.model_validate_json(text) for loop, text in rows}

    def get(self, loop: LoopId) -> Policy:
        return self._policies.get(loop, self._default)

    def change(self, loop: LoopId, changes: dict[str, Any], user: str, reason: str = "") -> Policy:
        """Change these settings of a loop's policy, and leave the others as they are."""
        with self._database.transaction():
            old = self.get(loop)
            new = parse(Policy, dict(old) | changes)
            if new == old:
                return old
            self._database.execute("REPLACE INTO policies VALUES (?, ?)", str(loop), new.model_dump_json())
            changed = {name for name, value in new if value != getattr(old, name)}
            before, after = (each.model_dump(include=changed) for each in (old, new))
            self._audit.record(
                AuditedChange(
                    user=user, action="policy", target=str(loop), before=before, after=after, reason=reason
                )
            )
            self._policies[loop] = new
        return new
