"""Which loops need attention, and how each is watched."""

from fastapi import APIRouter
from pydantic import Field

from heatloop.fleet.link import LiveLoop
from heatloop.fleet.monitoring.drift_watch import DriftStatus
from heatloop.fleet.monitoring.metrics import Metrics
from heatloop.fleet.policies import Policy
from heatloop.web.context import LOOP, Engineer, Limit, Loop, Parts, Range, Viewer, WithReason
from heatloop.web.listing import ListPage, Match, Offset, matches
from heatloop.web.routes.loops import LoopSummary, summary
from heatloop_edge.protocol.base import Report

router = APIRouter(tags=["monitoring"])

_POINTS = 1000


class RankedLoop(LoopSummary):
    period: float
    score: float | None = Field(description="From 0, which is good, to 100; null until it is assessed.")
    reason: str
    metrics: Metrics | None


class Performance(Report):
    metrics: Metrics | None
    drift: DriftStatus | None = Field(description="Null until a stretch of history has been examined.")
    history: list[dict[str, float]] = Field(description="The stored metrics with their `time`, thinned.")


class PolicyChange(WithReason, Policy):
    """A setting that is left out stays as it is."""


def _ranked(live: LiveLoop, metrics: Metrics | None) -> RankedLoop:
    reason = metrics.reason if metrics else "not assessed yet"
    if live.state.trip:
        reason = f"tripped: {live.state.trip.reason}"
    elif not live.online:
        reason = "its agent is offline"
    score = metrics.score if metrics else None
    return RankedLoop(
        **dict(summary(live)), period=live.state.period, score=score, reason=reason, metrics=metrics
    )


@router.get("/ranking")
def get_ranking(
    _: Viewer, parts: Parts, match: Match = "", offset: Offset = 0, limit: Limit = 100
) -> ListPage[RankedLoop]:
    """List every loop, worst first: those that have tripped, those that are offline, and then by score."""
    found = [
        (live, parts.sweep.metrics(live.id)) for live in parts.fleet.loops() if matches(str(live.id), match)
    ]
    found.sort(key=lambda pair: (not pair[0].state.trip, pair[0].online, -pair[1].score if pair[1] else 1))
    return ListPage[RankedLoop](
        total=len(found), items=[_ranked(*pair) for pair in found[offset : offset + limit]]
    )


@router.get(f"{LOOP}/performance")
def get_performance(_: Viewer, parts: Parts, loop: Loop, range: Range) -> Performance:
    """Give a loop's latest metrics, what is known of drift, and its metrics over a range."""
    live = parts.fleet.loop(loop)
    stored = parts.history.metrics(loop, *range)
    thinned = stored[:: -(len(stored) // _POINTS + 1)][::-1]
    history = [{**values, "time": timestamp / 1e9} for timestamp, values in thinned]
    return Performance(metrics=parts.sweep.metrics(loop), drift=parts.drift.status(live), history=history)


@router.get(f"{LOOP}/policy")
def get_policy(_: Viewer, parts: Parts, loop: Loop) -> Policy:
    return parts.policies.get(parts.fleet.loop(loop).id)


@router.put(f"{LOOP}/policy")
def change_policy(caller: Engineer, parts: Parts, loop: Loop, body: PolicyChange) -> Policy:
    changes = body.model_dump(exclude_unset=True, exclude={"reason"})
    return parts.policies.change(parts.fleet.loop(loop).id, changes, caller.user, body.reason)
