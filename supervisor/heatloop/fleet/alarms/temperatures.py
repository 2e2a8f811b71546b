"""A loop's temperature alarms: deviation, high, low and overheating. It does no I/O."""

import math

from heatloop.fleet.alarms.conditions import OFF_DELAY
from heatloop.fleet.alarms.deviation import Deviation
from heatloop.fleet.alarms.overheating import Overheating
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.monitoring.scales import is_experimenting, response_time
from heatloop.fleet.policies import Policy
from heatloop_edge.protocol.machines import HELD_BACK
from heatloop_edge.protocol.programs import Program
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.stops import OUT_OF_REACH
from heatloop_edge.protocol.telemetry import Sample

DEVIATION, HIGH, LOW, OVERHEATING = CODES = (
    "deviation",
    "high-temperature",
    "low-temperature",
    "overheating",
)

_STALE = 30.0  # A reading is stale after this many seconds, plus two periods.
_LEAST_PATIENCE = 300.0  # A loop on its way to the setpoint may stall for at least this many plant seconds.
_WARMING = 0.25  # A rise of this many K counts as progress towards the low limit, as it does for a deviation.


class TemperatureWatch:
    """Follows one loop."""

    def __init__(self) -> None:
        self._deviation, self._overheating = Deviation(), Overheating()
        self._has_warmed_up = False
        self._last: tuple[str, Sample] | None = None  # These are the agent's run and a sample of that run.
        # These are the temperature and the plant time of the last progress in warming up.
        self._mark, self._marked_at = -math.inf, math.inf
        # The edge runs a copy of a program, which a later edit of the stored one does not change.
        self._started: tuple[str, Program | None] | None = None

    def look(
        self, live: LiveLoop, policy: Policy, active: set[str], is_trip_seen: bool = False
    ) -> dict[str, AlarmCondition | None]:
        """Return each code's condition, or None if it is absent. A code that cannot be judged is left out.

        `active` holds the codes whose alarms are raised. A trip is seen once it is acknowledged or shelved.
        """
        if not live.online:
            return {}
        state, sample = live.state, live.sample
        is_working = self._is_working(state, sample)
        setpoint = sample.setpoint if sample and sample.mode == state.mode == "auto" else None
        wanted = {
            DEVIATION: policy.deviation is not None and is_working and state.mode == "auto",
            HIGH: policy.high_temperature is not None,
            OVERHEATING: True,
            LOW: policy.low_temperature is not None
            and (
                policy.low_always or (is_working and (setpoint is None or setpoint > policy.low_temperature))
            ),
        }
        # A plant may have cooled during a restart, and is then on its way again.
        has_restarted = self._has_restarted(state.run, sample)
        if has_restarted:
            self._overheating = Overheating()
        # A zone that its machine holds back is on its way, however long it has to wait.
        is_held_back = bool(sample and sample.extras and sample.extras.get(HELD_BACK))
        if has_restarted or is_held_back or not wanted[DEVIATION]:
            self._deviation = Deviation()
        if is_held_back:
            self._marked_at = math.inf
        if has_restarted or not wanted[LOW]:
            self._has_warmed_up, self._marked_at = False, math.inf
        found: dict[str, AlarmCondition | None] = {code: None for code in CODES if not wanted[code]}
        if not sample or sample.output is None or live.age is None or live.age > _STALE + 2 * state.period:
            return found
        speed = max(live.agent.speed, 1.0)
        found[OVERHEATING] = self._overheating.look(
            sample.output, sample.elapsed, state, _patience(state), is_trip_seen, OVERHEATING in active
        )
        if wanted[HIGH]:
            found[HIGH] = _high(sample.output, policy, HIGH in active, speed)
        if wanted[LOW]:
            found[LOW] = self._low(sample.output, sample.elapsed, state, policy, LOW in active, speed)
        if wanted[DEVIATION] and setpoint is not None:
            # A limit that is passed counts before its delay is over, or both alarms could come at once.
            told = active | {code for code in (HIGH, LOW) if found[code]}
            found[DEVIATION] = self._deviating(sample, state, policy, told, speed)
        return found

    def _has_restarted(self, run: str, sample: Sample | None) -> bool:
        """Say whether the agent has restarted, from the news of that until the first sample after it."""
        if sample is None:
            return False
        last_run, last = self._last or (run, sample)
        if sample != last or self._last is None:
            self._last = run, sample
        return run != last_run or sample.elapsed < last.elapsed

    def _is_working(self, state: LoopState, sample: Sample | None) -> bool:
        """Say whether the heater is meant to keep up a temperature now.

        Where a trip, an interlock or a lost signal stops it, that cause has an alarm of its own.
        """
        is_unheated = self._is_in_unheated_step(state) and not (sample and sample.input)
        if is_unheated or state.held or is_experimenting(state) or "follow" in state.alarms:
            return False
        return state.mode == "auto" or (state.mode == "manual" and state.manual_input != 0)

    def _is_in_unheated_step(self, state: LoopState) -> bool:
        status = state.program
        if status is None or not _runs_program(state):
            self._started = None
            return False
        stored = state.programs.get(status.name)
        if self._started is None or self._started[0] != status.name:
            self._started = status.name, stored
        copies = [each for each in (self._started[1], stored) if each and len(each.steps) == status.steps]
        # If the step is not known, a heater at 0 is taken to be meant.
        return not copies or any(
            not step.heat for each in copies for step in each.steps[status.step - 1 :][:1]
        )

    def _low(
        self, output: float, now: float, state: LoopState, policy: Policy, is_active: bool, speed: float
    ) -> AlarmCondition | None:
        limit = policy.low_temperature
        assert limit is not None
        is_clear = output >= limit + policy.temperature_deadband
        self._has_warmed_up |= is_clear or is_active
        if now < self._marked_at or output >= self._mark + _WARMING:
            self._mark, self._marked_at = output, now
        is_stall_told = OUT_OF_REACH in state.alarms and policy.low_priority != "high"
        is_warming_up = not self._has_warmed_up and (
            is_stall_told or now - self._marked_at < _patience(state)
        )
        if is_clear or (output >= limit and not is_active) or (is_warming_up and not policy.low_always):
            return None
        text = f"{output:.1f} °C is below the low limit, {limit:g} °C."
        return AlarmCondition(policy.low_priority, text, policy.temperature_delay / speed, OFF_DELAY)

    def _deviating(
        self, sample: Sample, state: LoopState, policy: Policy, active: set[str], speed: float
    ) -> AlarmCondition | None:
        assert sample.output is not None and sample.setpoint is not None and policy.deviation is not None
        error = sample.output - sample.setpoint
        is_cooling = _runs_program(state) and 0 <= sample.input <= max(state.limits.min_input, 0)
        exceeds = self._deviation.exceeds(sample, policy.deviation, _patience(state), is_cooling)
        if DEVIATION in active:
            exceeds = abs(error) > policy.deviation * (1 - policy.deviation_deadband)
        elif (HIGH if error > 0 else LOW) in active:
            return None  # That alarm has already said it.
        if not exceeds:
            return None
        side = "above" if error > 0 else "below"
        text = f"{sample.output:.1f} °C is {abs(error):.1f} K {side} the setpoint, {sample.setpoint:g} °C."
        delays = policy.deviation_delay / speed, policy.deviation_off_delay / speed
        return AlarmCondition(policy.deviation_priority, text, *delays)


def _high(output: float, policy: Policy, is_active: bool, speed: float) -> AlarmCondition | None:
    """No mode, trip or other alarm excuses a high temperature."""
    limit = policy.high_temperature
    assert limit is not None
    if output <= limit - policy.temperature_deadband * is_active:
        return None
    text = f"{output:.1f} °C is above the high limit, {limit:g} °C."
    return AlarmCondition(policy.high_priority, text, policy.temperature_delay / speed, OFF_DELAY)


def _runs_program(state: LoopState) -> bool:
    return state.program is not None and state.program.state in ("running", "paused")


def _patience(state: LoopState) -> float:
    return max(response_time(state), _LEAST_PATIENCE)
