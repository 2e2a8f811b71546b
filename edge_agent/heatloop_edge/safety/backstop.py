"""Layer 2, the backstop: high output with no progress trips, and so does a rise with the heater off.

It learns nothing and knows no model. Its one time, the *wait*, comes from the controller's integral time.
"""

import math

from heatloop_edge.protocol.controllers import ControlAction
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import reasons
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.noise import NoiseEstimator
from heatloop_edge.safety.settings import ProtectionSettings


def room_for(reading: float, sign: int) -> float:
    """Where a plant that was first seen at this reading rests, °C. `sign` is 0 if it may heat or cool."""
    low, high = th.ROOM_RANGE
    return reading if (sign > 0 or reading >= low) and (sign < 0 or reading <= high) else th.ROOM


class Backstop:
    """`sign` is 1 for a loop that heats and -1 for one that cools. A `level` is a share of full output."""

    def __init__(self, settings: ProtectionSettings, sensor: NoiseEstimator, sign: int, room: float) -> None:
        self._settings, self._sensor, self.sign, self.room = settings, sensor, sign, room
        self.is_stalled = False
        self.warmed_to = -math.inf  # Other zones may warm the plant to this with its heater off, °C.
        self._highest = 0.0  # This and the other marks are rises, in K.
        self._rest = 0.0  # A plant that was not at rest when first seen sank to here before any heat.
        self._stall: tuple[float, float, float] | None = None  # It began then, from there, and went so low.
        self._idle_since: float | None = None
        self._has_heated = False
        self._baseline = 0.0  # The plant may be this warm with its heater off.
        self._live = (0.0, 1.0)  # The reading last changed then, under this level.
        self._pushed_since = self._cold_since = self._now = math.inf

    def retune(self, action: ControlAction, is_sign_known: bool) -> None:
        wait = th.INTEGRAL_TIMES * action.integral_time if action.integral_time else th.UNTUNED_WAIT
        self.wait = min(max(wait, th.WAITS[0]), th.WAITS[1]) * self._settings.patience
        self._is_proportional, self._is_sign_known = action.is_proportional, is_sign_known

    def watch(
        self, now: float, reading: float, level: float, cap: float, setpoint: float | None, is_boiling: bool
    ) -> Trip | None:
        rise, elapsed, self._now = self._rise(reading), max(now - self._now, 0.0), now
        wanted = None if setpoint is None else self._rise(setpoint)
        is_far = self._is_proportional and wanted is not None and wanted - rise > th.LEAST_REACH
        is_high = level >= max(th.HIGH * cap, th.IDLE) or (is_far and level >= th.PROPORTIONAL_HIGH)
        self._highest, self._has_heated = max(self._highest, rise), self._has_heated or level > th.IDLE
        if not self._has_heated:
            self._rest = min(max(rise, self._rise(th.ROOM)), 0.0)
        if wanted is not None and wanted <= rise < th.LEAST_REACH * level:
            # It takes heat to hold this, so the plant was not at rest when it was first seen.
            self.room = self._temperature(max(rise - th.LEAST_REACH * level, min(self._rise(th.ROOM), 0.0)))
        trips = (
            self._no_progress(rise, is_high and not is_boiling, wanted),
            self._frozen(reading, 0.0 if is_boiling else level),
            self._rises_unheated(rise, level <= th.IDLE, elapsed),
        )
        # A modest output in manual proves no fault, but one that leaves the plant cold deserves an alarm.
        if wanted is not None or level < th.PROPORTIONAL_HIGH or abs(rise) > th.COLD * th.LEAST_REACH:
            self._cold_since = math.inf
        else:
            self._cold_since = min(self._cold_since, now)
        self.is_stalled |= now - self._cold_since > max(self.wait, th.UNTUNED_WAIT)
        return trips[0] or trips[1] or trips[2]

    def _rise(self, temperature: float) -> float:
        return self.sign * (temperature - self.room)

    def _temperature(self, rise: float) -> float:
        return self.room + self.sign * rise

    def _no_progress(self, rise: float, is_high: bool, wanted: float | None) -> Trip | None:
        progress = th.PROGRESS + self._sensor.blur
        if not is_high or self._stall is None or rise > self._stall[2] + progress:
            self._stall, self.is_stalled = (self._now, rise, rise) if is_high else None, False
            return None
        since, first, lowest = self._stall
        self._stall, seconds = (since, first, min(lowest, rise)), self._now - since
        if not self._is_sign_known and rise < -progress:
            self.is_stalled = False  # It may be a cooler at work.
            return None
        self.is_stalled = seconds > self.wait / 2 or (seconds > th.WAITS[0] and rise < first - progress)
        before, reading = self._temperature(first), self._temperature(rise)
        below = min(first, 0.0) - rise if self._highest < progress else 0.0
        if below > th.REVERSED * self._settings.ambient_swing or (below > progress and seconds > self.wait):
            return reasons.reversed_sensor(before, reading)
        reach = max(self._highest, min(wanted or 0.0, th.MOST_REACH), th.LEAST_REACH)
        is_cold = rise - self._rest < th.COLD * reach
        return reasons.no_response(seconds, before, reading) if is_cold and seconds > self.wait else None

    def _frozen(self, reading: float, level: float) -> Trip | None:
        """A reading is frozen if it has lost its noise, or if far more output does not move it at all."""
        sensor = self._sensor
        if not sensor.repeats and not sensor.is_silent:
            self._live = (self._now, level)
        elif sensor.repeats < th.FROZEN_READINGS:  # The controller's answer to the last change is no push.
            self._live = (self._live[0], max(self._live[1], level))
        since, before = self._live
        if sensor.repeats < th.FROZEN_READINGS or level < before + th.FROZEN_OUTPUT:
            self._pushed_since = self._now
        is_silent = sensor.is_silent and self._now - since > th.SILENT_WAIT * self._settings.patience
        is_frozen = (is_silent and level > th.IDLE) or self._now - self._pushed_since > self.wait
        return reasons.frozen(self._now - since, reading) if is_frozen else None

    def _rises_unheated(self, rise: float, is_idle: bool, elapsed: float) -> Trip | None:
        if not is_idle or self._idle_since is None:
            self._idle_since, self._baseline = self._now if is_idle else None, rise
            return None
        seconds, swing = self._now - self._idle_since, self._settings.ambient_swing
        if rise < self._baseline:
            self._baseline += (rise - self._baseline) * min(elapsed / (th.REBOUND_WAITS * self.wait), 1.0)
        elif seconds < self.wait / 2 and self._has_heated:
            self._baseline = rise  # It is still coasting.
        else:
            self._baseline += swing * elapsed / max(th.AMBIENT_DRIFT_TIME, self.wait)
        self._baseline = max(self._baseline, min(rise, self.warmed_to - self.room))
        is_heated = rise > max(self._baseline, 0.0) + swing + self._sensor.blur
        return reasons.stuck(seconds, self._temperature(rise)) if is_heated else None
