"""One run of a program."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from heatloop_edge.protocol.programs import TEMPERATURE, Phase, Program, ProgramStatus, Step

# A preview passes at most this many steps, so that a loop of short ones cannot hold up a tick.
_LOOK_AHEAD_STEPS = 16
# A ramp's duration in seconds is kept within these bounds, or its slope or its time left could overflow.
_RAMP_TIMES = (1e-6, 1e12)
# A first ramp that is given as a time is taken to be planned from this temperature in °C.
_ROOM = 20.0


class Goal(NamedTuple):
    """A temperature (°C) that is waited for, and the seconds left until the wait is given up."""

    temperature: float
    band: float = 1.0  # K; within this it counts as reached
    time_left: float = math.inf
    is_awaited: bool = False  # A program's clock stands until the plant gets nearer.


@dataclass(slots=True)
class Position:
    """Where a run stands, which is all that must outlive a power cut.

    Temperatures are in °C, times in seconds.
    """

    index: int = 0
    entered: bool = False
    paused: bool = False
    has_paused: bool = False  # The step's own pause is over.
    target: float | None = None
    setpoint: float | None = None  # The setpoint is None while the heater is off.
    # This is the last ramp's slope in K/s, at which the run recovers from a power cut.
    slope: float | None = None
    ramp_left: float = 0.0
    soak_left: float = 0.0
    waited: float = 0.0  # This is the sum of the step's waits, so a plant that creeps on still times out.
    repeats: dict[int, int] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    passes: int = 0  # It has entered so many steps, repeated ones included.


class ProgramRun:
    def __init__(
        self, name: str, program: Program, position: Position | None = None, *, has_cooled: bool = True
    ) -> None:
        """Start the program, or pick it up at `position`: if the plant `has_cooled`, as after a power cut."""
        self.name = name
        self.program = program.in_celsius()
        self.position = position or Position()
        self.phase: Phase = "ramp"
        self.outcome: Literal["done", "aborted"] | None = None
        self.reason = ""
        self._is_recovering = position is not None and has_cooled
        self._last_time: float | None = None
        self._held: str | None = None

    @property
    def step(self) -> Step:
        return self.program.steps[self.position.index]

    @property
    def awaits_operator(self) -> bool:
        """Whether it has paused by itself, at the end of a step with `pause`."""
        return self.position.paused and self.position.has_paused

    @property
    def is_soaking(self) -> bool:
        """Whether its ramp is over and its soak is not, in or out of the band."""
        position = self.position
        return position.entered and position.soak_left > 0 and not position.ramp_left

    def join(self, measurement: float) -> bool:
        """Skip to where the profile first rises past this temperature (°C), and say if it skipped a step.

        It does so only at its start. A step that waits, pauses, repeats or is unheated is never passed.
        """
        position, steps, band = self.position, self.program.steps, self.program.soak_band

        def is_ahead(step: Step) -> bool:
            return step.target is not None and step.target + (band if step.soak else 0.0) >= measurement

        if position.passes or position.index or not any(map(is_ahead, steps)):
            return False
        while not is_ahead(step := self.step) and step.heat and not (step.until or step.pause or step.repeat):
            self.skip()
        planned_from = _ROOM if position.target is None else position.target
        self._enter(measurement)
        if step.ramp and step.target is not None and planned_from < min(measurement, step.target):
            # The rest of the ramp keeps its planned slope.
            position.slope = (step.target - planned_from) / position.ramp_left if position.ramp_left else None
            position.ramp_left = abs(step.target - measurement) / (position.slope or math.inf)
        return position.index > 0

    def advance(
        self, now: float, measurement: float, signals: Mapping[str, float], held: str | None = None
    ) -> None:
        """Move on to `now` (s), at this temperature (°C). `held` says why the heater is held off, if it is.

        `position` then holds the setpoint and the outputs.
        """
        time = 0.0 if self._last_time is None else now - self._last_time
        self._last_time = now
        if self._is_recovering:
            self._recover(measurement)
        elif self._held and not held and self.position.entered:
            self._ramp_back(measurement)
        self._held = held
        # Steps that take no time pass in one tick, but a loop of them must not hold the tick up.
        for _ in self.program.steps:
            if not self.position.entered:
                self._enter(measurement)
            left = None if self.position.paused else self._spend(time, measurement, signals)
            if left is None:
                return
            time = left
            self.skip()
            if self.outcome:
                return

    def skip(self) -> None:
        """Leave this step."""
        position = self.position
        if not position.entered:  # Later steps rely on this step's outputs and target, even if it never ran.
            self._take_settings()
        following = _following(self.program, position.index, position.repeats)
        if following is None:
            self.end("done", "it ran to its end")
        else:
            position.index, position.entered, position.has_paused = following, False, False

    def end(self, outcome: Literal["done", "aborted"], reason: str) -> None:
        self.outcome, self.reason = outcome, reason

    def preview(self, ahead: float) -> float:
        """Return the setpoint in °C `ahead` seconds from now, as far as it is known before a wait."""
        position = self.position
        setpoint, target = position.setpoint or 0.0, position.target
        if position.paused or target is None or self.phase not in ("ramp", "soak"):
            return setpoint
        step, index, repeats = self.step, position.index, position.repeats.copy()
        ramp, soak = position.ramp_left, position.soak_left
        for _ in range(_LOOK_AHEAD_STEPS):
            if ahead < ramp:
                return setpoint + (target - setpoint) * ahead / ramp
            ahead, setpoint = ahead - ramp - soak, target
            following = _following(self.program, index, repeats)
            if ahead < 0 or step.until or step.pause or following is None:
                break
            index, step = following, self.program.steps[following]
            if not step.heat:
                break
            target = target if step.target is None else step.target
            ramp, soak = _ramp_time(step, target - setpoint), step.soak
        return setpoint

    def goal(self, measurement: float) -> Goal | None:
        """Return what the plant, which is at this temperature (°C), must reach for the step to end."""
        position, step, program = self.position, self.step, self.program
        if position.setpoint is None or position.target is None:
            return None
        present = Goal(position.setpoint)
        is_keeping_up = self.phase == "ramp" and abs(present.temperature - measurement) <= present.band
        if position.paused or is_keeping_up:
            return present
        time_left = position.ramp_left + self._longest_wait - position.waited
        if self.phase == "wait" and (until := step.until) and until.signal == TEMPERATURE:
            bound = until.above if until.above is not None and measurement < until.above else until.below
            return Goal(position.target if bound is None else bound, 0.0, time_left, is_awaited=True)
        must_soak = program.guaranteed_soak and step.soak
        band = program.holdback if program.holdback and not must_soak else program.soak_band
        return Goal(position.target, band, time_left, is_awaited=self.phase in ("holdback", "approach"))

    @property
    def _longest_wait(self) -> float:
        return self.step.timeout or self.program.max_wait

    def status(self) -> ProgramStatus:
        position = self.position
        return ProgramStatus(
            name=self.name,
            state=self.outcome or ("paused" if position.paused else "running"),
            step=position.index + 1,
            steps=len(self.program.steps),
            phase=self.phase if position.entered else "ramp",
            remaining=min(position.ramp_left + position.soak_left, 1e12) if position.entered else 0.0,
            reason=self.reason,
            repeats=position.repeats,
        )

    def _take_settings(self) -> None:
        position, step = self.position, self.step
        position.outputs = position.outputs | step.outputs
        position.target = position.target if step.target is None else step.target

    def _enter(self, measurement: float) -> None:
        position, step = self.position, self.step
        position.entered, position.waited, position.soak_left = True, 0.0, step.soak
        position.passes += 1
        self._take_settings()
        if not step.heat or position.target is None:
            position.setpoint, position.ramp_left = None, 0.0
            return
        if position.setpoint is None:
            position.setpoint = measurement
        distance = position.target - position.setpoint
        if step.target is None:
            # A skip or an unheated step left the setpoint short of the target, so it catches up at the last
            # ramp's slope.
            position.ramp_left = abs(distance) / (position.slope or math.inf)
            return
        position.ramp_left = _ramp_time(step, distance)
        if distance:
            position.slope = abs(distance) / position.ramp_left if position.ramp_left else None

    def _recover(self, measurement: float) -> None:
        """Ramp back from the present temperature, since the plant has cooled during the power cut."""
        self._is_recovering = False
        position = self.position
        if self.program.power_fail.policy == "restart-step":
            position.soak_left = self.step.soak
        self._ramp_back(measurement)

    def _ramp_back(self, measurement: float) -> None:
        position = self.position
        if position.setpoint is not None and position.target is not None:
            position.setpoint = measurement
            position.ramp_left = abs(position.target - measurement) / (position.slope or math.inf)

    def _spend(self, time: float, measurement: float, signals: Mapping[str, float]) -> float | None:
        """Spend `time` seconds on this step. Return the seconds left over, or None if the step goes on."""
        position, step = self.position, self.step
        if self._held and position.setpoint is not None and (position.ramp_left or position.soak_left):
            self._wait("holdback", time, f"the heater: {self._held}")
            return None
        left = self._ramp(time, measurement)
        if left is not None:
            left = self._soak(left, measurement)
        if left is None:
            return None
        if step.until:
            value = measurement if step.until.signal == TEMPERATURE else signals.get(step.until.signal)
            if not step.until.holds(value):
                self._wait("wait", left, f"{step.until.signal} to meet its condition")
                return None
            left = 0.0
        if step.pause and not position.has_paused:
            position.paused = position.has_paused = True
            return None
        return left

    def _ramp(self, time: float, measurement: float) -> float | None:
        position, holdback = self.position, self.program.holdback
        if position.setpoint is None or position.target is None:
            return time
        distance = position.target - position.setpoint
        lag = math.copysign(1.0, distance) * (position.setpoint - measurement)
        if position.ramp_left and distance and holdback and lag > holdback:
            self._wait("holdback", time, "the plant to catch up with the ramp")
            return None
        if time < position.ramp_left:
            self.phase = "ramp"
            position.setpoint += distance * time / position.ramp_left
            position.ramp_left -= time
            return None
        time -= position.ramp_left
        position.setpoint, position.ramp_left = position.target, 0.0
        return time

    def _soak(self, time: float, measurement: float) -> float | None:
        position, program = self.position, self.program
        if not position.soak_left:
            return time
        is_away = position.setpoint is not None and abs(position.setpoint - measurement) > program.soak_band
        if program.guaranteed_soak and is_away:
            self._wait("approach", time, "the plant to reach the soak")
            return None
        self.phase = "soak"
        spent = min(time, position.soak_left)
        position.soak_left -= spent
        return None if position.soak_left else time - spent

    def _wait(self, phase: Phase, time: float, what: str) -> None:
        self.phase = phase
        self.position.waited += time
        longest = self._longest_wait
        if self.position.waited > longest:
            self.end("aborted", f"step {self.position.index + 1} waited over {longest:g} s for {what}")


def _ramp_time(step: Step, distance: float) -> float:
    time = abs(distance) / step.rate_per_hour * 3600 if step.rate_per_hour else step.ramp or 0.0
    return 0.0 if time < _RAMP_TIMES[0] else min(time, _RAMP_TIMES[1])


def _following(program: Program, index: int, repeats: dict[int, int]) -> int | None:
    """Return the step after `index`, or None at the end. A repeat is counted in `repeats`."""
    repeat = program.steps[index].repeat
    if repeat and repeats.get(index, 0) < repeat.times:
        repeats[index] = repeats.get(index, 0) + 1
        return repeat.from_step - 1
    repeats.pop(index, None)  # The count is dropped so that an outer repeat runs this one afresh.
    return index + 1 if index + 1 < len(program.steps) else None
