"""Alarms, and what operators do about them."""

from typing import Annotated

from fastapi import APIRouter, Body, Query
from pydantic import Field, StringConstraints

from heatloop.fleet.alarms.states import Alarm, AlarmEvent, AlarmState
from heatloop.fleet.policies import Priority
from heatloop.web.context import Before, Id, Limit, Operator, OptionalReason, Parts, Viewer, WithReason
from heatloop.web.listing import ListPage, Offset
from heatloop.web.routes import notifications
from heatloop_edge.protocol.base import Spec

router = APIRouter(tags=["alarms"])
router.include_router(notifications.router)

Source = Annotated[
    str | None, Query(max_length=200, description="site/agent/loop; or site/agent, or `supervisor`.")
]


class AlarmPage(ListPage[Alarm]):
    unacknowledged: int = Field(description="How many of those that match await acknowledgement.")
    latest: float | None = Field(None, description="When the last of those was raised.")


class AlarmChoice(WithReason):
    loop: Annotated[str, StringConstraints(max_length=200)] | None = Field(
        None, description="The source. An agent takes in its loops, and a site its agents."
    )
    state: AlarmState | None = None
    priority: Priority | None = None
    as_of: float | None = Field(None, description="The `latest` that you saw; newer alarms are left alone.")


class Shelving(Spec):
    duration: Annotated[float, Field(gt=0, le=7 * 86400)] = Field(3600.0, description="Seconds.")
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


@router.get("/alarms")
def list_alarms(
    _: Viewer,
    parts: Parts,
    loop: Source = None,
    state: AlarmState | None = None,
    priority: Priority | None = None,
    offset: Offset = 0,
    limit: Limit = 100,
) -> AlarmPage:
    """List the alarms, most urgent first. Normal ones come only when `state` asks for them."""
    found = parts.alarms.listed(loop or None, state, priority)
    waiting = [alarm.raised for alarm in found if alarm.awaits_acknowledgement]
    page = found[offset : offset + limit]
    return AlarmPage(
        total=len(found), unacknowledged=len(waiting), latest=max(waiting, default=None), items=page
    )


@router.get("/alarms/history")
def list_alarm_events(
    _: Viewer, parts: Parts, loop: Source = None, before: Before = None, limit: Limit = 100
) -> list[AlarmEvent]:
    """List what has happened to the alarms, newest first."""
    return parts.alarms.history(loop or None, before, limit)


@router.post("/alarms/acknowledge")
def acknowledge_all_alarms(
    caller: Operator, parts: Parts, body: Annotated[AlarmChoice, Body(default_factory=AlarmChoice)]
) -> list[Alarm]:
    """Acknowledge every matching alarm that awaits it, and list them. Each gets its entry in the audit."""
    found = parts.alarms.listed(None, body.state, body.priority)
    found = [alarm for alarm in found if not body.loop or f"{alarm.source}/".startswith(f"{body.loop}/")]
    seen = [alarm for alarm in found if body.as_of is None or alarm.raised <= body.as_of]
    return parts.alarms.acknowledge_all(seen, caller.user, body.reason)


@router.post("/alarms/{id}/acknowledge")
def acknowledge_alarm(caller: Operator, parts: Parts, id: Id, body: OptionalReason) -> Alarm:
    return parts.alarms.acknowledge(id, caller.user, body.reason)


@router.post("/alarms/{id}/shelve")
def shelve_alarm(caller: Operator, parts: Parts, id: Id, body: Shelving) -> Alarm:
    """Silence it for a time. If it is active then, it comes back unacknowledged."""
    return parts.alarms.shelve(id, body.duration, caller.user, body.reason)


@router.post("/alarms/{id}/unshelve")
def unshelve_alarm(caller: Operator, parts: Parts, id: Id, body: OptionalReason) -> Alarm:
    return parts.alarms.unshelve(id, caller.user, body.reason)
