"""A PID that takes a large setpoint change at full power, and learns the plant's gain on the way.

Its model also feeds a program's ramps forward.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from heatloop_edge.control.approach import Approach, coasting_time
from heatloop_edge.control.law import Law, Linearised, Tick
from heatloop_edge.control.learning import LearningObserver
from heatloop_edge.control.matrices import dot
from heatloop_edge.control.observer import NoiseLevels, sensor_error, without_delay
from heatloop_edge.control.pid import Pid
from heatloop_edge.control.ramps import Ramps
from heatloop_edge.control.recursion import LONGEST_RUN
from heatloop_edge.protocol.controllers import PidSpec

# These are standard deviations of the model's errors, each as a share of the figure itself.
_GAIN_DOUBT = 0.25
_LAG_DOUBT = 0.06
_DELAY_DOUBT = 0.1
_PACE_DOUBT = 0.1
# These are shares of the heater's range, over the time that the plant needs to react.
_REST_DOUBT = 0.003
_LOAD_WANDER = 0.002
_MISFIT = 0.001

_TOLERANCE = 0.004  # The temperature has arrived once it is within this share of the step.
_MOST_CAUTION = 0.008  # While the gain is uncertain, the law aims short by at most this share of the step.
_LANDED_SLACK = 1.6  # After an arrival the tolerance widens by this factor, so that noise does not undo it.

_USUAL_SPAN = 50.0  # If the model gives no range, the heater's range is taken to cover this many K.
# A change is large once the proportional term alone would use this share of the heater's range.
_LARGE_OF_BAND = 0.25
_LARGE_OF_REACH = 0.1  # It is also large at this share of the temperatures that the heater's range covers.
_LARGE_OF_NOISE = 20  # It must be this many times the sensor's noise, so that noise never starts a warm-up.
# A move may stall for this many reaction times, plus the time that the rate limit needs.
_PATIENCE_REACTIONS = 8


@dataclass
class _SetpointMove:
    size: float  # This is the size of the step, in K.
    direction: float  # It is 1 upwards and -1 downwards.
    # The PID takes over in any case after this many more seconds in which the temperature comes no closer.
    patience: float
    closest: float = math.inf  # This is the least distance from the setpoint so far, in K.
    time: float = 0.0
    has_cut_back: bool = False
    # The holding output has been applied for this many seconds, while the last of the heat arrives.
    landed: float = 0.0


class WarmupPid(Law):
    def __init__(self, spec: PidSpec) -> None:
        warmup = spec.warmup
        assert warmup
        self._pid, self._spec, self._warmup = Pid(spec), spec, warmup
        model, period = warmup.model, spec.period
        self._noise = sensor_error(model)
        self._reaction = reaction = model.delay + coasting_time(model) + 2 * period
        low, high = model.input_range or (0.0, _USUAL_SPAN / abs(model.gain) / reaction**model.integrators)
        self._span = span = high - low
        pulse = without_delay(model, reaction)
        misfit = _MISFIT * span * dot(pulse.c, pulse.b_new) * math.sqrt(reaction / period)
        noises = NoiseLevels(math.hypot(self._noise, misfit), _LOAD_WANDER * span / math.sqrt(reaction))
        self._observer = LearningObserver(model, period, noises)
        self._approach = Approach(self._observer)
        self._ramps = Ramps(model, period)
        self._move: _SetpointMove | None = None

    def start(self, tick: Tick) -> None:
        self._pid.start(tick)
        self._ramps.start(tick.setpoint)
        self._observer.start(tick.measurement, tick.applied)
        self._move = None
        self._age = 0.0
        # Between setpoint moves nothing reads the observer, so it is updated in batches, which is cheaper.
        self._untold_inputs: list[float] = []
        self._untold_readings: list[float] = []
        # This is the setpoint while the PID alone holds it, and otherwise None.
        self._held: float | None = None
        self._first_setpoint: float | None = tick.setpoint
        # Starting from the measurement makes a start far from the setpoint count as a change.
        self._setpoint = tick.measurement

    def step(self, tick: Tick) -> float:
        if self._move:
            self._observer.predict(tick.applied)
            self._observer.correct(tick.measurement)
        else:
            self._untold_inputs.append(tick.applied)
            self._untold_readings.append(tick.measurement)
            if len(self._untold_inputs) == LONGEST_RUN:
                self._catch_up()
        if tick.setpoint == self._held and tick.preview is None:
            self._age += self._spec.period
            return self._pid.step(tick)
        self._held = None
        first, self._first_setpoint = self._first_setpoint, None
        if first == tick.setpoint:
            return self._regulate(tick)
        jump, self._setpoint = abs(tick.setpoint - self._setpoint), tick.setpoint
        is_creeping = jump > 0 and self._notice(tick, jump)
        self._age += self._spec.period
        if not (move := self._move):
            return self._regulate(tick)
        wait = self._approach.lateness + 3 * self._spec.period
        if is_creeping or move.patience <= 0 or move.landed >= wait:
            return self._hand_over(tick)
        return self._steer(tick, move)

    def coast(self, tick: Tick) -> float:
        """Go on steering by the model, so that the cut-back comes on time even without a reading."""
        self._catch_up()
        self._observer.predict(tick.applied)
        return self._steer(tick, self._move) if self._move else self._pid.coast(tick)

    def linearise(self) -> tuple[Linearised, ...]:
        return self._pid.linearise()

    def report(self) -> Mapping[str, float]:
        return {"warmup_strength": self._observer.strength} if self._move else {}

    def _catch_up(self) -> None:
        if self._untold_inputs:
            self._observer.follow(self._untold_inputs, self._untold_readings)
            self._untold_inputs, self._untold_readings = [], []

    def _notice(self, tick: Tick, jump: float) -> bool:
        """Start a move if the setpoint's `jump` (K) is large.

        Return True for a ramp, which the PID follows.
        """
        model, span = self._warmup.model, tick.max_input - tick.min_input
        if not math.isfinite(span):  # A heater without limits has no full power to warm up with.
            return True
        reach = math.inf if model.integrators else _LARGE_OF_REACH * span * abs(model.gain)
        large = self._warmup.threshold or max(
            min(_LARGE_OF_BAND * span / abs(self._spec.kp), reach), _LARGE_OF_NOISE * self._noise
        )
        error = tick.setpoint - tick.measurement
        if jump < large or not (self._move or abs(error) >= large):
            return abs(error) < large
        if not self._move:
            self._begin_learning()
        patience = _PATIENCE_REACTIONS * self._reaction + 4 * span / tick.input_rate + 10 * self._spec.period
        self._move = _SetpointMove(max(jump, abs(error)), math.copysign(1.0, error), patience)
        return False

    def _begin_learning(self) -> None:
        observer, model = self._observer, self._observer.model
        coasting = coasting_time(model)
        self._catch_up()
        observer.forget()
        pace = _PACE_DOUBT if coasting else 0.0
        observer.doubt_model(_GAIN_DOUBT, _LAG_DOUBT, _DELAY_DOUBT * model.delay, pace)
        if self._age >= self._reaction:
            return
        # The plant was taken to be at rest. If that needed a load to explain it, it may be drifting instead.
        doubt = math.hypot(observer.load, _REST_DOUBT * self._span)
        drifted = without_delay(model, 3 * coasting).b_new
        resting, holding = observer.rest(self._approach.output(drifted))
        unrest = [one - other for one, other in zip(drifted, resting, strict=True)]
        observer.doubt([doubt * share for share in (*unrest, 1 - holding)])
        # The drift may also have begun only just now.
        observer.doubt([observer.load / 2 * share for share in unrest])
        resting, holding = observer.rest(model.offset + self._noise)
        observer.doubt([*resting, holding])

    def _steer(self, tick: Tick, move: _SetpointMove) -> float:
        self._mind_the_timing(move)
        approach, state = self._approach, self._observer.ahead()
        gap = tick.setpoint - approach.output(state)
        if move.has_cut_back and abs(gap) >= move.closest:
            move.patience -= self._spec.period
        move.closest = min(move.closest, abs(gap))
        tolerance = max(_TOLERANCE * move.size, self._noise / 2)
        slack = _LANDED_SLACK if move.landed else 1.0
        if approach.has_arrived(state, tick, slack * tolerance):
            move.has_cut_back = True
            move.landed += self._spec.period
            return tick.clamp(approach.holding_input(tick))
        move.landed = 0.0
        if abs(gap) > _LANDED_SLACK * tolerance:
            move.direction = math.copysign(1.0, gap)
        elif self._warmup.model.lead <= 0:
            # On a plant with a lead the boldest output is calm as well, so only other plants need this.
            move.has_cut_back = True
            return approach.calming_input(state, tick)
        # Too little heat can be made up a moment later; too much cannot be taken back.
        unseen = abs(tick.setpoint - self._observer.output) * self._observer.strength_doubt
        most = _MOST_CAUTION * move.size * self._warmup.model.delay / self._reaction
        caution = min(unseen, most, abs(gap))
        short = replace(tick, setpoint=tick.setpoint - move.direction * caution)
        input = approach.boldest_input(state, short, move.direction)
        is_upwards = move.direction * self._warmup.model.gain > 0
        move.has_cut_back |= input != (tick.high if is_upwards else tick.low)
        return input

    def _mind_the_timing(self, move: _SetpointMove) -> None:
        observer, delay = self._observer, self._warmup.model.delay
        observer.is_in_haste = not move.has_cut_back
        overdue = move.time - delay
        if 0 < overdue < min(1.5 * observer.lateness, 4 * _DELAY_DOUBT * delay):
            # The temperature has not answered yet, which more likely means a longer dead time than a weak
            # heater.
            observer.doubt_model(0.0, 0.0, _DELAY_DOUBT * delay)
        move.time += self._spec.period

    def _hand_over(self, tick: Tick) -> float:
        self._pid.arrive(tick, self._approach.holding_input(tick))
        self._ramps.start(tick.setpoint, is_at_rest=True)
        self._move = None
        self._observer.forget()
        return self._pid.step(tick)

    def _regulate(self, tick: Tick) -> float:
        added = self._ramps.step(tick)
        if not (added or self._ramps.followed):
            if self._ramps.is_idle and tick.setpoint == self._setpoint:
                self._held = tick.setpoint
            return self._pid.step(tick)
        rest = tick.through(lambda input: input - added)
        self._ramps.hide(rest)
        return tick.clamp(self._pid.step(rest) + added)
