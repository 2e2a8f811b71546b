"""The heater's current against its output: a lost element or a stuck relay, whatever the temperature does.

A relay and a transducer both trail the output, so one sample proves nothing. Each fault has an account of the
seconds of full output by which the current has been wrong, and counts once that is more than they can trail.
A `level` is a share of full output, and a `share` is one of the rated current.
"""

from typing import NamedTuple

from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.input_settings import HeaterCurrentSettings


class RelayTiming(NamedTuple):
    """How the heater's relay is time-proportioned, in seconds. All are 0 for continuous power."""

    cycle: float = 0.0
    min_on: float = 0.0
    min_off: float = 0.0


class _Account:
    """A sum that never goes below 0, with the highest weight that it has been given since it left 0."""

    def __init__(self, scaled: float, fixed: float) -> None:
        self._scaled, self._fixed = scaled, fixed
        self.clear()

    def clear(self) -> None:
        self._seconds = self._weight = 0.0
        self.is_over = False

    def add(self, seconds: float, weight: float) -> None:
        self._weight = max(self._weight, weight)
        allowed = self._weight * self._scaled + self._fixed
        self.is_over = self.is_over or self._seconds + seconds > allowed
        self._seconds = min(self._seconds + seconds, allowed)
        if self._seconds <= 0:
            self.clear()


class CurrentMonitor:
    def __init__(self, settings: HeaterCurrentSettings, relay: RelayTiming, period: float) -> None:
        self.settings, self._period = settings, period
        self._cycle = relay.cycle if settings.cycle is None else settings.cycle
        # A pulse or a pause of this length is sure to be sampled, and at its full depth.
        self._visible = period + th.SETTLED_LAGS * settings.lag
        settling = th.SETTLED_LAGS if settings.reads == "instant" else th.HIGH_MAINS
        trail = th.CARRIED_CYCLES * self._cycle + settling * settings.lag + th.LATE_PERIODS * period
        self._none, self._low, self._excess = (
            _Account(trail, relay.min_on + relay.min_off) for _ in range(3)
        )

    @property
    def alarm(self) -> str | None:
        if not self._low.is_over:
            return None
        return (
            f"The heater draws less than {self.settings.alarm_below:.0%} of its rated current. Check for a "
            "failed element, a blown fuse or a lost phase."
        )

    def watch(self, current: float, level: float) -> Trip | None:
        """`level` is that of the period just ended."""
        share, level = abs(current) / self.settings.rated, min(max(level, 0.0), 1.0)
        if self.settings.reads == "instant":
            self._count_pulses(share, level)
        else:
            self._count_means(share, level)
        trip = self._stuck(current, level) if self._excess.is_over else None
        if self._none.is_over:
            trip = self._no_current(current, level)
            self._low.clear()
        if trip:
            self._none.clear()
            self._excess.clear()
        return trip

    def _count_pulses(self, share: float, level: float) -> None:
        """Samples may keep step with the relay and miss every short pulse, so only long ones are expected."""
        is_flowing = share > th.NO_CURRENT
        is_pulse_due = level >= 1 or level * self._cycle >= self._visible
        is_pause_due = level <= 0 or (1 - level) * self._cycle >= self._visible
        if is_flowing:
            self._none.clear()
            self._excess.add((1 - level) * self._period * is_pause_due, 1.0)
        else:
            self._excess.clear()
            self._none.add(level * self._period * is_pulse_due, level)
        if share >= self.settings.alarm_below:
            self._low.clear()
        elif is_flowing and is_pulse_due:
            self._low.add(self._period, level)

    def _count_means(self, share: float, level: float) -> None:
        # Under pulses, the mean current goes with the level, and so does the square of the RMS current.
        power = 2 if self.settings.reads == "rms" else 1
        drawn = share**power if share > th.LEAKAGE else 0.0
        judged = level if level >= th.LEAST_JUDGED else 0.0
        self._none.add((judged - drawn / th.NO_CURRENT**power) * self._period, level)
        self._low.add((judged - drawn / self.settings.alarm_below**power) * self._period, level)
        unasked = min(drawn / th.HIGH_MAINS**power, 1.0) - max(level, th.LEAKAGE**power)
        self._excess.add(unasked * self._period, 1.0)

    def _seen(self, current: float, level: float) -> str:
        settings = self.settings
        return f"{settings.signal} reads {current:.3g} of a rated {settings.rated:g} at {level:.0%} output"

    def _stuck(self, current: float, level: float) -> Trip:
        return Trip(
            code="stuck-output",
            reason=f"The heater draws current that was not asked for: {self._seen(current, level)}. Cut the "
            "supply, and check the relay. If it is sound, check heater_current.rated, lag and cycle.",
        )

    def _no_current(self, current: float, level: float) -> Trip:
        return Trip(
            code="no-current",
            reason=f"The heater draws no current: {self._seen(current, level)}. Check the element, its fuse, "
            "the relay and the supply. If they are sound, check the transducer and heater_current.cycle.",
        )
