"""The runaway checks of Klipper and RepRapFirmware, written from their descriptions, at their defaults."""

from collections import deque

from heatloop_edge.protocol.state import Trip
from heatloop_edge.protocol.thermal import Thermal


class KlipperRule:
    """2 K of rise in a minute on the way up, then a budget of 120 K·s more than 5 K under the setpoint.

    A minute is its default for a bed. The 20 s for a hotend fail on more of these heaters.
    """

    def __init__(self, model: Thermal, period: float) -> None:
        self._period, self._setpoint, self._goal = period, None, None
        self._deadline = self._debt = 0.0

    def trips(self, now: float, reading: float, input: float, setpoint: float | None) -> bool:
        is_new, self._setpoint = setpoint != self._setpoint, setpoint
        if setpoint is None or reading >= setpoint - 5:
            self._goal, self._debt = None, 0.0
            return False
        self._debt += (setpoint - 5 - reading) * self._period
        if is_new or (self._goal is not None and reading >= self._goal):
            self._goal, self._deadline, self._debt = reading + 2, now + 60, 0.0
        elif now >= self._deadline:
            self._goal = None
        return self._goal is None and self._debt >= 120


class RepRapRule:
    """70 % of the model's rate on the way up, then within 15 K of the setpoint. A fault must last for 5 s.

    Its first-order model is the commissioned one as a single lump. The slope is taken over four samples.
    """

    def __init__(self, model: Thermal, period: float) -> None:
        self._model, self._period, self._setpoint = model, period, None
        self._readings: deque[float] = deque(maxlen=5)
        self._state, self._since, self._faulty = "off", 0.0, 0.0

    def trips(self, now: float, reading: float, input: float, setpoint: float | None) -> bool:
        model, readings = self._model, self._readings
        readings.append(reading)
        if setpoint is None:
            self._state = "off"
        elif abs(setpoint - reading) <= 1.5:
            self._state = "stable"
        elif setpoint != self._setpoint:
            self._state, self._since = "heating" if setpoint > reading else "cooling", now
        self._setpoint, is_faulty = setpoint, False
        if self._state == "heating" and now - self._since > 2 * model.reaction_time:
            expected = (model.heating_rate * input - model.heat_loss(reading)) / model.capacity
            is_faulty = (reading - readings[0]) / (4 * self._period) + 0.12 < 0.7 * expected
        elif self._state == "stable":
            is_faulty = abs(setpoint - reading) > 15 and reading > 45
        self._faulty = max(self._faulty + (self._period if is_faulty else -self._period), 0.0)
        return self._faulty > 5


RULES = {"Klipper": KlipperRule, "RepRapFirmware": RepRapRule}


def protect_by(rule, loop) -> None:
    """Add this rule to a loop whose own heater checks are off. The over-temperature trip stays."""
    watch = loop.protection.watch

    def watched(now, measurement, applied, mode, setpoint, signals):
        trip = watch(now, measurement, applied, mode, setpoint, signals)
        if measurement is not None and rule.trips(
            now, measurement, applied, setpoint if mode == "auto" else None
        ):
            return trip or Trip(code="rule", reason="")
        return trip

    loop.protection.watch = watched
