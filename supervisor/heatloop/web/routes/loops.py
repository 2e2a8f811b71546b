"""The fleet as it is now."""

from collections import defaultdict
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Body
from fastapi.responses import StreamingResponse
from pydantic import Field

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import Alarm, urgency
from heatloop.fleet.audit import AuditedChange
from heatloop.fleet.database import StorageError
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.reinstatement import Reinstated
from heatloop.web.context import LOOP, Engineer, Limit, Loop, Parts, Viewer
from heatloop.web.listing import ListPage, Match, Offset, matches
from heatloop.web.loop_lists import ChosenLoops
from heatloop_edge.protocol.base import Name, Report, Spec, Text
from heatloop_edge.protocol.machines import MachineStatus
from heatloop_edge.protocol.programs import ProgramStatus
from heatloop_edge.protocol.state import AgentStatus, LoopState, Mode, Trip
from heatloop_edge.protocol.topics import LoopId

router = APIRouter(tags=["loops"])


class AgentView(Report):
    id: str = Field(description="site/agent")
    online: bool
    status: AgentStatus


class SampleView(Report):
    time: float = Field(description="Seconds since 1970.")
    age: float | None = Field(description="Seconds since it reached the supervisor.")
    output: float | None
    input: float
    setpoint: float | None = Field(description="The one in force, which a ramp or a program moves.")
    extras: dict[str, float]


class LoopSummary(Report):
    id: str = Field(description="site/agent/loop")
    title: str | None = None
    machine: MachineStatus | None = Field(None, description="It is set if this is a machine.")
    zone_of: str | None = Field(None, description="The machine of the same agent that this is a zone of.")
    watts: float | None = Field(None, description="What it draws at full output.")
    max_temperature: float | None = None
    program: ProgramStatus | None = Field(None, description="The running program, or else the last one.")
    online: bool
    mode: Mode
    setpoint: float | None
    input_unit: str
    trip: Trip | None
    alarms: dict[str, str] = Field(description="Its agent's own, by code.")
    standing: list[Alarm] = Field(
        [], description="The supervisor's active alarms on it, and high ones on its agent; most urgent first."
    )
    running: list[str] = Field(description="Any of experiment, trial, program and schedule.")
    reading: SampleView | None = Field(description="The latest sample.")


class LoopView(LoopSummary):
    state: LoopState
    version: int = Field(description="Of its tuning: the `based_on` of a change.")


class RejectedView(Report):
    id: str = Field(description="site/agent")
    points: int = Field(description="Its samples and events that InfluxDB rejected, and that are kept.")
    bytes: int
    reason: str = Field(description="What InfluxDB last said.")


class Discarded(Report):
    points: int


class ReinstateOrder(Spec):
    accept: bool = Field(False, description="Restore nothing, and take the loops as they now are.")
    reason: Annotated[str, Field(max_length=800)] = ""


OptionalOrder = Annotated[ReinstateOrder, Body(default_factory=ReinstateOrder)]


class StandingAlarms:
    """The active alarms as they are now, by the loops that they bear on."""

    def __init__(self, alarms: Alarms) -> None:
        self._by_source: dict[str, list[Alarm]] = defaultdict(list)
        for alarm in alarms.listed():
            # A loop says by itself that it is offline.
            if alarm.active and alarm.code != "offline":
                self._by_source[alarm.source].append(alarm)

    def of(self, id: LoopId) -> list[Alarm]:
        of_agent = [each for each in self._by_source[f"{id.site}/{id.agent}"] if each.priority == "high"]
        return sorted(self._by_source[str(id)] + of_agent, key=lambda alarm: -urgency(alarm.priority))


def summary(live: LiveLoop, standing: StandingAlarms | None = None) -> LoopSummary:
    state, sample = live.state, live.sample
    activities = {"experiment": state.experiment, "trial": state.trial, "program": state.program}
    running = [name for name, each in activities.items() if each and each.state in ("running", "paused")]
    return LoopSummary(
        id=str(live.id),
        title=state.title,
        machine=state.machine,
        zone_of=state.zone_of,
        watts=state.watts,
        max_temperature=state.limits.max_temperature,
        program=state.program,
        online=live.online,
        mode=state.mode,
        # A state is not sent anew when only a followed setpoint moves.
        setpoint=sample.setpoint if state.follow and sample else state.setpoint,
        input_unit=state.input_unit,
        trip=state.trip,
        alarms=state.alarms,
        standing=standing.of(live.id) if standing else [],
        running=[*running, *(["schedule"] if state.scheduled else [])],
        reading=sample
        and SampleView(
            **sample._asdict() | {"time": sample.time / 1e9, "extras": sample.extras or {}}, age=live.age
        ),
    )


@router.get("/agents")
def list_agents(
    _: Viewer,
    parts: Parts,
    match: Match = "",
    online: bool | None = None,
    offset: Offset = 0,
    limit: Limit = 100,
) -> ListPage[AgentView]:
    """List the agents, in order of name."""
    named = {
        f"{each.site}/{each.agent}": each for each in parts.fleet.agents() if online in (None, each.online)
    }
    names = sorted(name for name in named if matches(name, match))
    items = [
        AgentView(id=name, online=named[name].online, status=named[name].status)
        for name in names[offset : offset + limit]
    ]
    return ListPage[AgentView](total=len(names), items=items)


@router.delete("/agents/{site}/{agent}", status_code=204)
def forget_agent(caller: Engineer, parts: Parts, site: Name, agent: Name, reason: Text = "") -> None:
    """Take an offline agent off the lists. Its history and versions stay."""
    parts.forget_agent(site, agent, caller.user, reason)


@router.delete(LOOP, status_code=204)
def forget_loop(caller: Engineer, parts: Parts, loop: Loop, reason: Text = "") -> None:
    """Take a loop that is missing or offline off the lists. Its history and versions stay."""
    parts.forget_agent(loop.site, loop.agent, caller.user, reason, loop.loop)


@router.post("/agents/{site}/{agent}/reinstate")
def reinstate_agent(
    caller: Engineer, parts: Parts, site: Name, agent: Name, order: OptionalOrder
) -> list[Reinstated]:
    """Give each loop the tuning, model and programs that it lost in a restart, and leave it off."""
    act = parts.reinstatement.accept if order.accept else parts.reinstatement.reinstate
    return act(site, agent, None, caller.user, order.reason)


@router.post(f"{LOOP}/reinstate")
def reinstate_loop(caller: Engineer, parts: Parts, loop: Loop, order: OptionalOrder) -> list[Reinstated]:
    """Give the loop the tuning, model and programs that it lost in a restart, and leave it off."""
    act = parts.reinstatement.accept if order.accept else parts.reinstatement.reinstate
    return act(loop.site, loop.agent, loop.loop, caller.user, order.reason)


@router.get("/rejected")
def list_rejected(_: Viewer, parts: Parts) -> list[RejectedView]:
    """List the agents with points that InfluxDB has rejected. These are kept, and tried again."""
    return [
        RejectedView(id=f"{each.site}/{each.agent}", points=each.points, bytes=each.size, reason=each.reason)
        for each in parts.fleet.rejected.count()
    ]


@router.get(
    "/agents/{site}/{agent}/rejected",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/plain": {}}}},
)
def export_rejected(_: Viewer, parts: Parts, site: Name, agent: Name) -> StreamingResponse:
    """Give an agent's rejected points, as InfluxDB's line protocol."""
    return StreamingResponse(parts.fleet.rejected.lines(site, agent), media_type="text/plain")


@router.delete("/agents/{site}/{agent}/rejected")
def discard_rejected(caller: Engineer, parts: Parts, site: Name, agent: Name, reason: Text = "") -> Discarded:
    """Give up an agent's rejected points for good."""
    discarded = Discarded(points=parts.fleet.rejected.discard(site, agent))
    parts.audit.record(
        AuditedChange(
            user=caller.user,
            action="discard-rejected",
            target=f"{site}/{agent}",
            before=discarded,
            reason=reason,
        )
    )
    return discarded


@router.get("/loops")
def list_loops(
    _: Viewer,
    parts: Parts,
    choice: ChosenLoops,
    mode: Mode | None = None,
    online: bool | None = None,
    tripped: bool | None = None,
    offset: Offset = 0,
    limit: Limit = 100,
) -> ListPage[LoopSummary]:
    """List the loops and machines, by default in order of name."""
    found = [
        live
        for live in choice.ordered(parts, choice.loops(parts))
        if mode in (None, live.state.mode)
        and online in (None, live.online)
        and tripped in (None, live.state.trip is not None)
    ]
    standing = StandingAlarms(parts.alarms)
    items = [summary(live, standing) for live in found[offset : offset + limit]]
    return ListPage[LoopSummary](total=len(found), items=items)


@router.get(LOOP)
def get_loop(_: Viewer, parts: Parts, loop: Loop) -> LoopView:
    """Poll this to watch a loop."""
    live = parts.fleet.loop(loop)
    with suppress(StorageError):  # A full disk must not blind the operator.
        parts.dispatcher.catch_up(loop, live.state)
    version = next((each.number for each in parts.versions.page(loop, limit=1)), 0)
    return LoopView(**dict(summary(live, StandingAlarms(parts.alarms))), state=live.state, version=version)
