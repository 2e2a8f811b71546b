"""Further temperature sensors: one beside the first, and those in the load. Temperatures are in °C."""

import math

from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.input_settings import SecondSensorSettings
from heatloop_edge.safety.sensor import SensorScreen


class LimitSensor:
    """A signal that is screened as the first sensor is, and trips above a limit."""

    def __init__(self, signal: str, limits: Limits, spike: float, setting: str) -> None:
        """`setting` is the key that holds the limit."""
        self.signal, self._limit, self._setting = signal, limits.max_temperature, setting
        self._screen = SensorScreen(limits, spike, ())
        self.value: float | None = None
        self.usable_at = -math.inf
        self.trip: Trip | None = None

    def read(self, now: float, value: float | None) -> None:
        self.value = self._screen.screen(now, value, None)
        if self.value is not None:
            self.usable_at = now
        self.trip = self.too_hot(value) if value is not None and self._screen.too_hot else None

    def too_hot(self, value: float) -> Trip | None:
        if value <= self._limit:
            return None
        return Trip(
            code="over-temperature",
            reason=f"The sensor {self.signal} gives {value:.1f} °C, above the limit of {self._limit:g} °C. "
            "Check that the heater is really off, and that the control sensor is in place. If it may "
            f"safely be this hot, raise {self._setting}.",
        )


class CrossCheck:
    """Counts the time for which two sensors disagree. A brief agreement does not start the count afresh."""

    def __init__(self, settings: SecondSensorSettings, period: float) -> None:
        self._settings, self._period = settings, period
        self.is_apart = False  # They disagreed when both were last read.
        self._apart = self._together = 0.0  # s

    def compare(self, first: float, second: float, may_heat: bool) -> Trip | None:
        settings = self._settings
        self.is_apart = abs(first - second) > settings.max_difference
        if not self.is_apart:
            self._together += self._period
            if self._together >= settings.alarm_after:
                self._apart = 0.0
            return None
        self._together = 0.0
        # An open door may cool one sensor first, and with the heater off that harms nothing.
        if may_heat or not self.is_alarming:
            self._apart += self._period
        if not (settings.cross_check and may_heat and self._apart >= settings.trip_after):
            return None
        return Trip(
            code="sensor-mismatch",
            reason=f"The sensor reads {first:.1f} °C and {settings.signal} reads {second:.1f} °C, and they "
            f"have disagreed for {self._apart:.0f} s. Check that both are in place. If they may differ this "
            "much, raise second_sensor.max_difference.",
        )

    @property
    def is_alarming(self) -> bool:
        return self._apart >= self._settings.alarm_after


class Fallback:
    """Lets the second sensor stand in for the first, plus the offset that there last was between them."""

    def __init__(self, max_difference: float, period: float) -> None:
        self._most, self._period = max_difference, period
        self.is_standing_in = False
        self.step = 0.0  # The last change of sensor moved the reading by this offset, K.
        self.blend = 0.0  # The controller has yet to be shown this much of that step, K.
        self._blend_rate = 0.0  # K for each period
        self._offset: float | None = None
        self._good_time = 0.0  # The first sensor has given readings without a gap for so many seconds.
        self._last = 0.0

    def choose(self, first: float | None, second: float | None, is_apart: bool) -> float | None:
        """Return the reading to go by. `is_apart` says that the two disagreed when both were last read."""
        self.blend -= min(max(self.blend, -self._blend_rate), self._blend_rate)
        self._good_time = 0.0 if first is None else self._good_time + self._period
        substitute = None if second is None else second + (self._offset or 0.0)
        if first is None:
            # Of two sensors that disagreed, the one that is left may be the one that was wrong.
            if substitute is None or (is_apart and not self.is_standing_in):
                return None
            self.is_standing_in, self.step, self._last = True, 0.0, substitute
            return substitute
        if self.is_standing_in:
            # A first sensor that comes back far colder may be out of its place.
            is_fit = self._good_time >= th.RETURN_TIME and not (is_apart and first < (second or 0.0))
            if substitute is not None and not is_fit:
                self._last = substitute
                return substitute
            self._hand_back(first - (self._last if substitute is None else substitute), is_apart)
        if second is not None and not is_apart:
            known = first - second if self._offset is None else self._offset
            self._offset = known + th.OFFSET_WEIGHT * (first - second - known)
        return first

    def _hand_back(self, step: float, is_apart: bool) -> None:
        """A step beyond what two sound sensors can differ by is no offset, and is shown as it is."""
        self.is_standing_in, self._offset = False, None
        self.step = 0.0 if is_apart or abs(step) > 2 * self._most else step
        self.blend -= self.step
        self._blend_rate = abs(self.blend) * self._period / th.BLEND_TIME
