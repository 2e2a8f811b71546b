"""Which loops need attention, and how each is watched."""

import math

from fastapi import APIRouter
from pydantic import Field

from heatloop.fleet.alarms.states import urgency
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.monitoring.drift_watch import DriftStatus
from heatloop.fleet.monitoring.metrics import Metrics
from heatloop.fleet.monitoring.score import NO_FAULT
from heatloop.fleet.policies import Policy
from heatloop.web.context import LOOP, Engineer, Limit, Loop, Parts, Range, Viewer, WithReason
from heatloop.web.listing import ListPage, Offset
from heatloop.web.loop_lists import ChosenLoops, metrics_of
from heatloop.web.routes.loops import LoopSummary, StandingAlarms, summary
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.topics import LoopId

router = APIRouter(tags=["monitoring"])

_POINTS = 1000


class RankedLoop(LoopSummary):
    period: float
    score: float | None = Field(description="From 0, which is good, to 100; null until it is assessed.")
    reason: str
    metrics: Metrics | None
    zones: list["RankedLoop"] = Field([], description="A machine's zones, where the list leaves them out.")


class Performance(Report):
    metrics: Metrics | None
    drift: DriftStatus | None = Field(description="Null until a stretch of history has been examined.")
    history: list[dict[str, float]] = Field(description="The stored metrics with their `time`, thinned.")


class PolicyChange(WithReason, Policy):
    """A setting that is left out stays as it is."""


def _ranked(live: LiveLoop, metrics: Metrics | None, standing: StandingAlarms) -> RankedLoop:
    loop = summary(live, standing)
    reason = metrics.reason if metrics else "not assessed yet"
    has_fault = metrics is not None and reason not in NO_FAULT
    alarm = next(iter([each.text for each in loop.standing] or loop.alarms.values()), None)
    if loop.trip:
        reason = f"tripped: {loop.trip.reason}"
    elif not (live.online or any(each.code == "missing" for each in loop.standing)):
        reason = "its agent is offline"
    elif alarm:
        reason = f"{alarm.removesuffix('.')}. Also: {reason}" if has_fault else alarm
    if metrics and not has_fault:
        metrics = metrics.model_copy(update={"reason": reason})
    score = metrics.score if metrics else None
    return RankedLoop(**dict(loop), period=live.state.period, score=score, reason=reason, metrics=metrics)


@router.get("/ranking")
def get_ranking(
    _: Viewer, parts: Parts, choice: ChosenLoops, offset: Offset = 0, limit: Limit = 100
) -> ListPage[RankedLoop]:
    """List every loop, worst first: tripped, offline, by the priority of its alarms, and then by score.

    A machine is as bad as its worst zone.
    """
    standing = StandingAlarms(parts.alarms)
    ranks: dict[LoopId, tuple[float, ...]] = {}
    loops = {live.id: live for live in parts.fleet.loops()}
    for live in loops.values():
        metrics = parts.sweep.metrics(live.id)
        priority = min((-urgency(alarm.priority) for alarm in standing.of(live.id)), default=math.inf)
        rank = not live.state.trip, live.online, priority, -metrics.score if metrics else 1
        for id in filter(None, (live.id, live.machine_id)):
            ranks[id] = min(rank, ranks.get(id, rank))
    found = choice.loops(parts)
    if not choice.zone_of:
        found.sort(key=lambda live: ranks.get(live.id, ()))

    def item(live: LiveLoop) -> RankedLoop:
        names = live.state.machine.zones if live.state.machine and not choice.zones else ()
        zones = filter(None, (loops.get(live.id._replace(loop=name)) for name in names))
        ranked = [_ranked(each, metrics_of(parts, each), standing) for each in (live, *zones)]
        return ranked[0].model_copy(update={"zones": ranked[1:]})

    items = list(map(item, choice.ordered(parts, found)[offset : offset + limit]))
    return ListPage[RankedLoop](total=len(found), items=items)


@router.get(f"{LOOP}/performance")
def get_performance(_: Viewer, parts: Parts, loop: Loop, range: Range) -> Performance:
    """Give a loop's latest metrics, what is known of drift, and its metrics over a range."""
    live = parts.fleet.loop(loop)
    stored = parts.history.metrics(loop, *range)
    thinned = stored[:: -(len(stored) // _POINTS + 1)][::-1]
    history = [{**values, "time": timestamp / 1e9} for timestamp, values in thinned]
    metrics = _ranked(live, metrics_of(parts, live), StandingAlarms(parts.alarms)).metrics
    return Performance(metrics=metrics, drift=parts.drift.status(live), history=history)


@router.get(f"{LOOP}/policy")
def get_policy(_: Viewer, parts: Parts, loop: Loop) -> Policy:
    return parts.policies.get(parts.fleet.loop(loop).id)


@router.put(f"{LOOP}/policy")
def change_policy(caller: Engineer, parts: Parts, loop: Loop, body: PolicyChange) -> Policy:
    changes = body.model_dump(exclude_unset=True, exclude={"reason"})
    return parts.policies.change(parts.fleet.loop(loop).id, changes, caller.user, body.reason)
