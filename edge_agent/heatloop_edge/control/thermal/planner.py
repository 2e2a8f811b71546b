"""The input that takes a thermal model to its setpoint soonest, without passing it."""

import math
from collections.abc import Callable

from heatloop_edge.control.law import Tick
from heatloop_edge.control.thermal.observer import ThermalEstimate, reaction_time
from heatloop_edge.dynamics.thermal import HeatBalance

_PACE = 0.2  # of the reaction time: how far ahead it aims
_SWING_PACE = 0.25  # or of the time that a slow input needs from end to end
_FIRST_STRIDE, _STRIDE_GROWTH, _MOST_STRIDES = 0.1, 1.25, 32  # of a forecast; the first in reaction times
# Neighbours that are ahead carry a zone on for about so many reaction times. Then it has caught up.
_SHARED_TIME = 3.0

Goal = Callable[[float], float]  # where the body should be, so many seconds ahead


class ThermalPlanner:
    """It steers the body, since the sensor only trails that."""

    def __init__(self, balance: HeatBalance, period: float, tolerance: float) -> None:
        """`tolerance` is an overshoot, in K, that is too small to brake for."""
        self._balance, self._model, self._period, self._tolerance = balance, balance.model, period, tolerance
        self._reaction = reaction_time(balance.model, period)
        self._trail = balance.model.sensor_lag + balance.model.delay // period * period

    def plan(self, estimate: ThermalEstimate, tick: Tick) -> float:
        """The input for the coming period, within the tick's bounds."""
        preview, setpoint = tick.preview, tick.setpoint

        def goal(ahead: float) -> float:
            return preview(ahead + self._trail) if preview else setpoint

        input = tick.clamp(self._aim(estimate, tick, goal))
        direction = math.copysign(1.0, self._slope(estimate.after(self._balance, input, self._period)))
        is_up = direction * self._model.heating_rate > 0
        brake, timid = (tick.min_input, tick.low) if is_up else (tick.max_input, tick.high)
        if input == timid or not math.isfinite(brake):
            return input
        if (over := self._overshoot(estimate, input, brake, tick, goal, direction)) <= 0:
            return input
        if (under := self._overshoot(estimate, timid, brake, tick, goal, direction)) >= 0:
            return timid
        return timid + (input - timid) * under / (under - over)

    def _aim(self, estimate: ThermalEstimate, tick: Tick, goal: Goal) -> float:
        """The steady input after which the body, carried on at its slope, would meet the goal."""
        swing = (tick.max_input - tick.min_input) / tick.input_rate if tick.input_rate < math.inf else 0.0
        time = max(_PACE * self._reaction, 2 * self._period, min(_SWING_PACE * swing, 10 * self._reaction))

        def heading(input: float) -> float:
            later = estimate.after(self._balance, input, time)
            return later.state.body + time * self._slope(later)

        nudge = 1 / (self._model.heating_rate * self._reaction)
        here = heading(tick.applied)
        return tick.applied + nudge * (goal(2 * time) - here) / (heading(tick.applied + nudge) - here)

    def _overshoot(
        self, estimate: ThermalEstimate, input: float, brake: float, tick: Tick, goal: Goal, direction: float
    ) -> float:
        """How far past the goal the body coasts, after one more period at `input` and then `brake`."""
        reached = direction * estimate.state.body  # what has been passed already is no reason to brake
        estimate = estimate.after(self._balance, input, self._period)
        ahead, stride = self._period, max(_FIRST_STRIDE * self._reaction, self._period)
        bound = max(reached, direction * goal(0.0), direction * goal(ahead))
        slope = direction * self._slope(estimate)
        worst = direction * estimate.state.body - bound
        for _ in range(_MOST_STRIDES):
            if slope <= 0:
                break
            reach, before = tick.input_rate * stride, direction * estimate.state.body
            if direction * estimate.shared > 0:
                fading = math.exp(-stride / (_SHARED_TIME * self._reaction))
                estimate = estimate._replace(shared=estimate.shared * fading)
            change = min(max(brake - input, -reach), reach)
            estimate = estimate.after(self._balance, input + change * (1 - abs(change) / reach / 2), stride)
            input, ahead = input + change, ahead + stride
            # A goal that falls again later is no reason to stop short of its peak.
            bound = max(bound, direction * goal(ahead))
            rising, slope = slope, direction * self._slope(estimate)
            peak = direction * estimate.state.body
            if slope < 0:
                peak = max(peak, before + stride * rising**2 / (rising - slope) / 2)
            worst, stride = max(worst, peak - bound), stride * _STRIDE_GROWTH
        return worst - self._tolerance

    def _slope(self, estimate: ThermalEstimate) -> float:
        model, (element, body, wall, _) = self._model, estimate.state
        taken = model.heat_loss(body) + model.wall_flow(body, wall)
        return model.element_flow(element, body) - taken + estimate.load + estimate.shared
