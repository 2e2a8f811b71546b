"""Finds the quickest way to a temperature without overshoot: heat for as long as braking would do."""

import math
from collections.abc import Iterator
from operator import le

from heatloop_edge.control.law import Tick
from heatloop_edge.control.learning import LearningObserver
from heatloop_edge.control.matrices import Vector, dot, product
from heatloop_edge.control.observer import advance, input_for, without_delay
from heatloop_edge.protocol.models import PlantModel

# A forecast doubles its stride after each few steps, so its cost grows only with the log of its length.
_STEPS_A_STRIDE = 8
_STRIDES = 14  # The longest stride is then 2¹³ periods.
_REFINEMENTS = 4  # The boldest heater output is refined this many times, which bounds a period's cost.
_INSTANT = 1e-4  # A slope is computed as a difference over this share of the shortest lag.
_LEAD = 0.25  # The peak is judged this far ahead, as a share of the third lag.
_SETTLING_LAGS = 4  # A lag has all but settled (98 %) after this many time constants.


def coasting_time(model: PlantModel) -> float:
    """Return how long the temperature runs on after a cut, in seconds: the lags besides the main one."""
    if model.thermal:  # The walls give a thermal model a second long lag, which is no part of the coast.
        return model.thermal.reaction_time - model.delay
    main = 0.0 if model.integrators else max(model.lags, default=0.0)
    return max(model.response_time - model.delay - main, 0.0)


class Approach:
    """Forecasts from one dead time ahead, with the gain and load that the observer has learnt."""

    def __init__(self, observer: LearningObserver) -> None:
        self._observer = observer
        self._model = model = observer.model
        self._coasting = coasting_time(model)
        # Pushing and braking can stop two lags. Those after the third are left to follow by themselves, and
        # the third would sag after a peak, so the peak is judged on a value that leads it a little.
        stopped = 2 - model.integrators - (2 if model.resonance else 0) + (model.lead != 0)
        third, *followers = model.lags[max(stopped, 0) :] or (0.0,)
        self._steered = _led(model, observer.prompt.c, followers)
        self._watched = _led(model, self._steered, [_LEAD * third] if third else [])
        # The temperature follows `output` after this many seconds.
        self.lateness = model.delay + _SETTLING_LAGS * sum(followers)
        strides = [observer.period * 2**power for power in range(_STRIDES)]
        self._strides = [(stride, without_delay(model, stride)) for stride in strides]

    def output(self, state: Vector) -> float:
        """Return the temperature that is steered in this state, in °C."""
        return self._model.offset + dot(self._steered, state)

    def holding_input(self, tick: Tick) -> float:
        """Return the heater output that holds the setpoint, within the limits."""
        input = input_for(self._model, self._observer.holding_drive(tick.setpoint))
        return min(max(input, tick.min_input), tick.max_input)

    def has_arrived(self, state: Vector, tick: Tick, tolerance: float) -> bool:
        """Say whether the holding output alone would keep the temperature within `tolerance` K."""
        return abs(self.output(state) - tick.setpoint) <= tolerance and all(
            abs(error) <= tolerance
            for error in self._errors(state, tick, tick.clamp(self.holding_input(tick)))
        )

    def calming_input(self, state: Vector, tick: Tick) -> float:
        """Return this period's heater output that leaves the least squared error, if holding follows."""
        low, high = (list(self._errors(state, tick, input)) for input in (tick.low, tick.high))
        effect = [one - other for one, other in zip(high, low, strict=True)]
        share = -dot(low, effect) / (dot(effect, effect) or 1.0)
        return tick.clamp(tick.low + share * (tick.high - tick.low))

    def boldest_input(self, state: Vector, tick: Tick, direction: float) -> float:
        """Return the heater output that goes furthest in `direction` (±1) without overshoot."""
        sign = direction * math.copysign(1.0, self._model.gain)
        bold, timid, brake = (
            (tick.high, tick.low, tick.min_input) if sign > 0 else (tick.low, tick.high, tick.max_input)
        )
        # A plant with an inverse response first moves further when it is braked, so it can only ease off.
        if self._model.lead < 0:
            brake = self.holding_input(tick)
            timid = tick.clamp(brake)

        def excess(input: float) -> float:
            return self._peak(state, input, brake, tick, direction, sign) - direction * tick.setpoint

        if (over := excess(bold)) <= 0:
            return bold
        if (under := excess(timid)) >= 0:
            return timid
        # This is regula falsi. The peak is convex in the heater output, so the estimate stays on the safe
        # side.
        for _ in range(_REFINEMENTS):
            between = timid + (bold - timid) * under / (under - over)
            if (value := excess(between)) > 0:
                bold, over = between, value
            else:
                timid, under = between, value
                over /= 2
        return bold if over < -under else timid

    def _errors(self, state: Vector, tick: Tick, first: float) -> Iterator[float]:
        hold = self.holding_input(tick)
        horizon = 4 * self._coasting + abs(tick.applied - hold) / tick.input_rate
        if self._model.integrators > 1:
            horizon += 10 * (self._model.delay + self._observer.period)
        for later, _ in self._forecast(state, first, hold, tick.input_rate, horizon):
            yield self.output(later) - tick.setpoint

    def _peak(
        self, state: Vector, first: float, brake: float, tick: Tick, direction: float, sign: float
    ) -> float:
        ramp = abs(first - brake) / tick.input_rate
        horizon = math.inf if self._model.integrators > 1 else 8 * (self._coasting + ramp)
        peak, before = -math.inf, [sign * value for value in state]
        for later, is_braking in self._forecast(state, first, brake, tick.input_rate, horizon):
            peak = max(peak, direction * (self._model.offset + dot(self._watched, later)))
            now = [sign * value for value in later]
            if is_braking and self._model.lead >= 0 and all(map(le, now, before)):
                break
            before = now
        return peak

    def _forecast(
        self, state: Vector, first: float, last: float, rate: float, horizon: float
    ) -> Iterator[tuple[Vector, bool]]:
        """Yield the coming states when the heater output is `first` for one period and then ramps to `last`.

        Each comes with whether `last` has been reached. `rate` is per second, and `horizon` is in seconds.
        """
        felt, drive, period = self._observer.felt, self._model.drive, self._observer.period
        state = advance(self._observer.prompt, state, felt(drive(first), state))
        yield state, first == last
        time = 0.0
        for stride, system in self._strides:
            for _ in range(_STEPS_A_STRIDE):
                if time >= horizon:
                    return
                reach = rate * (time + (stride + period) / 2)
                input = min(max(last, first - reach), first + reach)
                state = advance(system, state, felt(drive(input), state))
                time += stride
                yield state, input == last


def _led(model: PlantModel, reading: Vector, leads: Vector) -> Vector:
    """Return the row that reads `reading`'s value multiplied by (lead·s + 1) for each lead."""
    for lead in leads:
        soon = product([reading], without_delay(model, _INSTANT * min(model.lags)).a)[0]
        scale = lead / (_INSTANT * min(model.lags))
        reading = [now + scale * (then - now) for now, then in zip(reading, soon, strict=True)]
    return reading
