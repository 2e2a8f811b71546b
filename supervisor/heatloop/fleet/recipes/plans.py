"""The planned profile and the expected end of a program on a loop or a machine."""

import time

from pydantic import Field

from heatloop.analysis.forecast import Forecast, ForecastZone, follow, forecast
from heatloop.fleet.link import Fleet, LiveLoop
from heatloop.formatting import duration_text
from heatloop_edge.errors import InputError
from heatloop_edge.programs import Position, ProgramRun
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.programs import TEMPERATURE, Program, ProgramStatus, RunOrder
from heatloop_edge.protocol.topics import LoopId

_IDLE_TICKS = 200  # The wait for a scheduled start is followed in so many ticks.
_SEARCH_ROUNDS = 4  # A later start finds the plant cooler, so a start time is refined this often.
_LEEWAY = 0.002  # It aims to be early by this share of the run, which is one tick of the forecast.


class ProgramPlan(Report):
    """Times are in seconds since 1970."""

    order: RunOrder
    starts: float = Field(description="For a running program, it is now.")
    ends: float | None = Field(description="Null if it is not expected to come to its end.")
    problem: str = Field("", description="Why it is not.")
    is_modelled: bool = Field(description="False if the plant is taken to keep up, for want of a model.")
    has_waits: bool = Field(description="It pauses or waits for a signal, which is taken to take no time.")
    time: list[float]
    setpoint: list[float | None] = Field(description="°C, with straight lines between. Null is heater off.")


class Planner:
    """Plans from the state that a loop or a machine is in at this moment."""

    def __init__(self, fleet: Fleet, id: LoopId) -> None:
        self._loop, self._now = fleet.loop(id), time.time()
        machine = self._loop.state.machine
        self._offsets = machine.offsets if machine else {}
        self._max_watts = machine.max_watts if machine else None
        self._members = (
            [fleet.loop(id._replace(loop=name)) for name in machine.zones] if machine else [self._loop]
        )

    def present(self) -> ProgramPlan | None:
        """Plan the rest of the running program, or else the scheduled one."""
        state = self._loop.state
        if scheduled := state.scheduled:
            return self.starting(scheduled.order, max(scheduled.at, self._now))
        status = state.program
        if status is None or status.state not in ("running", "paused"):
            return None
        order = status.order
        if order is None:  # An agent of the first release does not say what it runs.
            if (held := state.programs.get(status.name)) is None or len(held.steps) != status.steps:
                return None
            order = RunOrder(name=status.name, program=held)
        if status.step == 1 and not (status.repeats or _is_entered(status)):
            return self.starting(order)
        position = _position(order.program.in_celsius(), status, state.setpoint)
        found = forecast(order.program, position, self._temperature(), self._zones(), self._max_watts)
        return self._plan(order, self._now, found, status)

    def starting(self, order: RunOrder, at: float | None = None) -> ProgramPlan:
        """Plan a start at this time, or now."""
        at, state, zones = at or self._now, self._loop.state, self._zones()
        if at > self._now and state.mode != "manual":
            tick = (at - self._now) * self._loop.agent.speed / _IDLE_TICKS
            for _ in range(_IDLE_TICKS):
                follow(zones, state.setpoint if state.mode == "auto" else None, tick, self._max_watts)
        start = min((zone.reading - zone.offset for zone in zones), default=self._temperature())
        run = ProgramRun(order.name, order.program)
        if order.join:
            run.join(start)
        return self._plan(order, at, forecast(order.program, run.position, start, zones, self._max_watts))

    def finishing(self, order: RunOrder, by: float) -> ProgramPlan:
        """Plan the latest start that is expected to end by this time."""
        best = plan = self.starting(order)
        if plan.ends is None:
            raise InputError(f"{order.name} is not expected to come to its end: {plan.problem}")
        if plan.ends > by:
            raise InputError(
                f"it is too late for that: {order.name} takes {duration_text(plan.ends - self._now)}, "
                f"and the time left is {duration_text(max(by - self._now, 0))}"
            )
        for _ in range(_SEARCH_ROUNDS):
            if plan.ends is None:
                break
            duration = (1 + _LEEWAY) * (plan.ends - plan.starts)
            plan = self.starting(order, max(by - duration, self._now))
            if plan.ends is not None and plan.ends <= by:
                best = plan
        return best

    def slowest(self) -> LiveLoop:
        """Return the loop itself, or the zone of a machine that heats most slowly."""
        zones = self._zones()
        if not zones:
            return self._loop
        rises = [max(zone.drift(1.0)) for zone in zones]
        return self._members[rises.index(min(rises))]

    def _temperature(self) -> float:
        sample = self._loop.sample
        if sample is None or sample.output is None:
            raise InputError(f"{self._loop.id} has no reading to plan from")
        return sample.output

    def _zones(self) -> list[ForecastZone]:
        """Return the zones as they are now, or none unless each has a model and a reading."""
        zones = []
        for member in self._members:
            state, sample = member.state, member.sample
            if state.model is None or sample is None or sample.output is None:
                return []
            watts = (state.watts or 0.0) / (
                100.0 if state.input_unit == "%" else state.limits.max_input or 1.0
            )
            offset = self._offsets.get(state.loop, 0.0)
            zones.append(ForecastZone(state.model, state.limits, sample.output, offset, watts))
        return zones

    def _plan(
        self, order: RunOrder, starts: float, found: Forecast, status: ProgramStatus | None = None
    ) -> ProgramPlan:
        speed, ahead = self._loop.agent.speed, order.program.steps[status.step - 1 if status else 0 :]
        is_modelled = bool(self._zones())
        foreseen = TEMPERATURE if is_modelled else None
        waits = any(step.pause or (step.until and step.until.signal != foreseen) for step in ahead)
        return ProgramPlan(
            order=order,
            starts=starts,
            ends=None if found.duration is None else starts + found.duration / speed,
            problem=found.problem,
            is_modelled=is_modelled,
            has_waits=waits or (status is not None and status.state == "paused"),
            time=[starts + each / speed for each in found.times],
            setpoint=found.setpoints,
        )


def _is_entered(status: ProgramStatus) -> bool:
    """Between a start or a skip and the next tick, the step has not yet been given its times."""
    return (status.state, status.phase, status.remaining) != ("running", "ramp", 0)


def _position(program: Program, status: ProgramStatus, setpoint: float | None) -> Position:
    steps = program.steps[: status.step]
    soak_left = min(status.remaining, steps[-1].soak)
    return Position(
        index=status.step - 1,
        entered=_is_entered(status),
        target=next((step.target for step in reversed(steps) if step.target is not None), None),
        setpoint=setpoint if steps[-1].heat else None,
        ramp_left=status.remaining - soak_left,
        soak_left=soak_left,
        repeats=dict(status.repeats),
    )
