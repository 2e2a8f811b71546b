"""An alarm, and the moves between its states.

`now` is in seconds since 1970, and durations are in seconds.
"""

from typing import Any, Literal, NamedTuple, Self, get_args

from pydantic import Field

from heatloop.fleet.errors import Conflict
from heatloop.fleet.policies import Priority
from heatloop_edge.protocol.base import Report

# The most urgent state comes first.
AlarmState = Literal["unacknowledged", "returned", "acknowledged", "shelved", "normal"]
Move = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved"]
Key = tuple[str, str]  # A key is a source and a code.

SUPERVISOR = "supervisor"


def urgency(priority: Priority) -> int:
    """Return a number that is larger for a more urgent priority."""
    return -get_args(Priority).index(priority)


class AlarmCondition(NamedTuple):
    """Something that is wrong now. The delays are in real seconds."""

    priority: Priority
    text: str
    on_delay: float = 0.0
    off_delay: float = 0.0


class Alarm(Report):
    id: int = Field(description="The same each time that this source has this alarm.")
    source: str = Field(description="site/agent/loop, site/agent, or `supervisor`.")
    title: str | None = Field(None, description="Of its loop or machine, as it was when raised.")
    machine: str | None = Field(None, description="The site/agent/machine that its loop is a zone of.")
    code: str
    priority: Priority = "low"
    text: str = Field("", description="As it was when raised.")
    state: AlarmState = Field("normal", description="`returned`: over, but not yet acknowledged.")
    active: bool = Field(False, description="Whether the condition holds, also while shelved.")
    raised: float = 0.0
    waiting_since: float = Field(
        default_factory=lambda alarm: alarm.get("raised", 0.0),
        description="Since when it has awaited acknowledgement; an alarm that comes and goes keeps it.",
    )
    changed: float = 0.0
    user: str | None = Field(None, description="Who acknowledged or shelved it.")
    shelved_until: float | None = None
    occurrence: str | None = Field(None, description="Which occasion it is for, such as a trial's id.")
    latched: bool = Field(False, description="It tells of a loss, and stays active until it is acknowledged.")

    @property
    def awaits_acknowledgement(self) -> bool:
        return self.state in ("unacknowledged", "returned")

    def raise_(self, condition: AlarmCondition, now: float) -> Self:
        news: dict[str, Any] = {} if self.awaits_acknowledgement else {"waiting_since": now}
        if self.state != "shelved":
            news |= {"state": "unacknowledged", "user": None}
        return self._with(
            now, active=True, raised=now, priority=condition.priority, text=condition.text, **news
        )

    def clear(self, now: float) -> Self:
        after = {"unacknowledged": "returned", "acknowledged": "normal"}.get(self.state, self.state)
        return self._with(now, active=False, latched=False, state=after)

    def acknowledge(self, user: str, now: float) -> Self:
        if not self.awaits_acknowledgement:
            raise Conflict(f"alarm {self.id} is {self.state}, so there is nothing to acknowledge")
        return self._with(now, state="acknowledged" if self.active else "normal", user=user)

    def shelve(self, user: str, now: float, duration: float) -> Self:
        return self._with(now, state="shelved", user=user, shelved_until=now + duration)

    def unshelve(self, now: float) -> Self:
        if self.state != "shelved":
            raise Conflict(f"alarm {self.id} is {self.state}, not shelved")
        state = "unacknowledged" if self.active else "normal"
        return self._with(now, state=state, user=None, shelved_until=None, waiting_since=now)

    def _with(self, now: float, **changes: Any) -> Self:
        return self.model_copy(update={"changed": now, **changes})


class AlarmEvent(Report):
    id: int = 0
    time: float
    event: Move
    user: str | None = None
    reason: str = ""
    alarm: Alarm = Field(description="As the event left it.")
