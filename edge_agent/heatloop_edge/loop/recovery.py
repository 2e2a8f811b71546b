"""How a control law comes back after an interlock has held the heater off. Temperatures are in °C."""

import math

from heatloop_edge.protocol.controllers import ControllerSpec, ThermalSpec
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.action import action_of


class Recovery:
    """The law restarts with no proportional kick, from the output that would hold the present temperature.

    Its old integral would overshoot, since the error of the whole way back would be added to it. For the same
    reason its setpoint starts at the temperature, and lands softly. The thermal law plans its own way back,
    and restarts from 0, since it must know that the heater has been off.
    """

    def __init__(self, controller: ControllerSpec | None, input: float, temperature: float) -> None:
        """`input` is the heater output that went with `temperature` before the hold."""
        action, is_planned = action_of(controller), isinstance(controller, ThermalSpec)
        self._input, self._before = 0.0 if is_planned else input, temperature
        self._time = (th.PLANNED_LANDING if is_planned else th.LANDING) * (action.integral_time or 0.0)
        self._start, self._sign = temperature, action.sign
        self._gap = 0.0  # The setpoint is this far short of its target, K.

    def start(self, temperature: float, target: float) -> float:
        """Return the heater output that the law is to start from."""
        # A plant that is beyond its target gets no lag, which would only keep it there for longer.
        is_short = self._time and (target - temperature) * self._sign > 0
        self._start, self._gap = temperature, target - temperature if is_short else 0.0
        share = (temperature - th.ROOM) / (self._before - th.ROOM) if self._before != th.ROOM else 1.0
        return self._input * min(max(share, 0.0), 1.0)

    def setpoint(self, target: float, period: float) -> float:
        """Return the setpoint for the coming period. It lies between the start and the target."""
        if abs(self._gap) < th.LANDED:
            return target
        self._gap *= math.exp(-period / self._time)
        return sorted((self._start, target - self._gap, target))[1]
