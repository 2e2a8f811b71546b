"""Layer 1: which readings to believe, and when the temperature or the lack of one must trip the loop."""

import math

from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import thresholds as th

_LONGEST_FAULT = 500  # characters of a device's own words


class SensorScreen:
    """Skips faults, sentinels and lone spikes, but never lets the skipping hide a hot plant."""

    def __init__(self, limits: Limits, spike: float, sentinels: tuple[float, ...]) -> None:
        self._least, self._most = limits.min_temperature, limits.max_temperature
        self._sentinels = sentinels
        self.spike = spike
        self.problem: str | None = None  # what was wrong with the latest reading
        self.too_hot: Trip | None = None
        self.usable_at: float | None = None
        self._last: float | None = None
        self._stride = 0.0  # the largest recent step between readings
        self._has_skipped_spike = False
        self._doubted_hot = 0

    def screen(self, now: float, value: float | None, fault: str | None) -> float | None:
        if self.usable_at is None:
            self.usable_at = now
        if value is None or not math.isfinite(value):
            missing = "there is no reading" if value is None else "the reading is not a finite number"
            self.problem = fault[:_LONGEST_FAULT] if fault else missing
            return None
        self.problem = fault[:_LONGEST_FAULT] if fault else self._doubt(value)
        if self.problem:
            if value > self._most:
                self._doubted_hot += 1
                if self._doubted_hot > 1 or value > th.HOTTEST:
                    self.too_hot = self._over_temperature(value)
            return None
        if self._last is not None and max(value, self._last) <= self._most:
            self._stride = max(abs(value - self._last), self._stride * th.STEP_MEMORY)
        self._last, self.usable_at = value, now
        self._has_skipped_spike, self._doubted_hot = False, 0
        self.too_hot = self._over_temperature(value) if value > self._most else None
        return value

    def stale(self, now: float, timeout: float) -> Trip | None:
        """The trip for a sensor that has given no usable reading for `timeout` seconds."""
        if self.usable_at is None or now - self.usable_at < timeout:
            return None
        return Trip(
            code="sensor-fault",
            reason=f"No usable reading for {now - self.usable_at:.0f} s: {self.problem}. Check the sensor, "
            "its wiring and its device. If gaps this long are normal, raise protection.sensor_timeout.",
        )

    def _doubt(self, value: float) -> str | None:
        step = math.inf if self._last is None else abs(value - self._last)
        if value in self._sentinels and step > max(th.SENTINEL_REACH, 2 * self._stride):
            return f"the sensor gave {value:g} °C, which is its error value"
        if value < self._least:
            is_gradual = step <= th.JUMP_STEPS * self._stride or "reversed" in (self.problem or "")
            hint = ", and it fell there as a reversed thermocouple's does under heat" if is_gradual else ""
            return f"{value:g} °C is below limits.min_temperature, {self._least:g} °C{hint}"
        if value > max(self._most, th.HOTTEST):
            return f"{value:g} °C is no temperature"
        is_jump = step > self.spike and step > th.JUMP_STEPS * self._stride and self._last is not None
        if is_jump and value <= self._most and not self._has_skipped_spike:
            self._has_skipped_spike = True
            return f"the reading jumped by {step:.1f} K, more than protection.spike"
        return None

    def _over_temperature(self, value: float) -> Trip:
        doubt = f" The reading is in doubt, so check the sensor too: {self.problem}." if self.problem else ""
        return Trip(
            code="over-temperature",
            reason=f"The sensor reads {value:g} °C, above the limit of {self._most:g} °C. Check that the "
            f"heater is really off, then the relay and the tuning.{doubt} If the plant may safely run this "
            "hot, raise limits.max_temperature.",
        )
