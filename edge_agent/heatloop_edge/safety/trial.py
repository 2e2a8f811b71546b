"""The edge's judge of a new tuning."""

import math

from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.trials import TrialSpec
from heatloop_edge.safety.action import action_of
from heatloop_edge.safety.noise import NoiseEstimator
from heatloop_edge.safety.swing import Swings

_LEAST_SWING = 0.04  # of the band; a smaller one does no harm unless the input swings too
_LEAST_INPUT_SWING = 0.02  # of its range
_WIDE_INPUT_SWING = 0.85
_SMOOTHING = 1 / 3  # more than halves white noise, and passes any swing of 8 periods or more
_LEAST_READINGS = 8  # to know the noise
_LONGEST_GUESSED_COAST = 120.0  # s
_HEADROOM = 0.6  # of the way from the setpoint to limits.max_temperature


class TrialJudge:
    """Reverts a tuning that swings, leaves its band, or heads for the over-temperature trip."""

    def __init__(
        self,
        spec: TrialSpec,
        limits: Limits,
        period: float,
        model: PlantModel | None,
        controller: ControllerSpec,
        now: float,
    ) -> None:
        action = action_of(controller)
        model = model or action.model
        self._band, self._limits, self._period = spec.band, limits, period
        self._deadline = now + spec.confirm_within
        self._may_swing = action.is_switching
        # How long the temperature runs on after the input has changed.
        if model and model.thermal:
            self._coast = model.thermal.reaction_time + period
        elif model:
            slowest = 0.0 if model.integrators else max(model.lags, default=0.0)
            self._coast = model.response_time - slowest + period
        else:
            self._coast = min((action.integral_time or 0.0) / 6, _LONGEST_GUESSED_COAST) + period
        self._sensor = NoiseEstimator()
        self._setpoints = Swings()
        self._observed_at = -math.inf
        self._setpoint = self._smooth = self._slope = 0.0
        self._restart(now)

    def remaining(self, now: float) -> float:
        """Seconds left to confirm the trial."""
        return max(self._deadline - now, 0.0)

    def observe(self, now: float, measurement: float, setpoint: float, applied: float) -> str | None:
        """Why the tuning must be taken back, or None. Call it on each tick in auto."""
        elapsed, self._observed_at = now - self._observed_at, now
        if elapsed > 5 * self._period + self._coast:  # the start, or a spell out of auto
            self._smooth, self._slope = measurement, 0.0
            self._restart(now)
        else:
            if abs(setpoint - self._setpoint) > self._band / 2:
                self._restart(now)
            self._track(measurement, elapsed)
        is_step = abs(setpoint - self._setpoint) > _LEAST_SWING * self._band
        self._setpoint = setpoint
        self._sensor.add(measurement)
        return (
            self._nears_limit(measurement, setpoint)
            or self._leaves_band(now, measurement, setpoint)
            or self._swings(now, measurement, setpoint, applied, is_step)
        )

    def _restart(self, now: float) -> None:
        """Judge afresh from here: what came before was for another setpoint, or another tuning's doing."""
        self._floor, self._ceiling = -math.inf, math.inf
        self._restarted_at = now
        self._coolest = math.inf
        self._has_arrived = False
        self._forget_swings()

    def _forget_swings(self) -> None:
        self._output, self._input = Swings(), Swings()
        self._error: float | None = None

    def _track(self, measurement: float, elapsed: float) -> None:
        lag = max(self._coast / 2, 2 * self._period)
        self._slope = (measurement - self._smooth) / (lag + elapsed)
        self._smooth += self._slope * elapsed

    def _nears_limit(self, measurement: float, setpoint: float) -> str | None:
        limit = self._limits.max_temperature
        self._coolest = min(self._coolest, measurement)
        base = max(setpoint, self._coolest)  # a trial may start far above its setpoint
        if measurement <= base + self._sensor.blur:
            return None
        ahead = measurement + max(self._slope * self._coast - self._sensor.blur, 0.0)
        if measurement < base + _HEADROOM * (limit - base) and ahead < limit:
            return None
        return (
            f"{measurement:.1f} °C is past the setpoint and heading for limits.max_temperature, {limit:g} °C"
        )

    def _leaves_band(self, now: float, measurement: float, setpoint: float) -> str | None:
        """From outside the band, the temperature may not fall back by more than the band."""
        band = self._band
        low, high = setpoint - band, setpoint + band
        # For a while it runs on as the input before the restart has set it going.
        is_coasting = now - self._restarted_at < 2 * self._coast
        if is_coasting and abs(measurement - setpoint) > band / 2 and not self._has_arrived:
            self._floor, self._ceiling = min(low, measurement - band), max(high, measurement + band)
        elif abs(measurement - setpoint) <= band / 2:
            self._floor, self._ceiling, self._has_arrived = low, high, True
        else:
            self._floor = min(low, max(self._floor, measurement - band))
            self._ceiling = max(high, min(self._ceiling, measurement + band))
        if self._floor <= measurement <= self._ceiling:
            return None
        return f"{measurement:.1f} °C is outside the band of {band:g} K around the setpoint, {setpoint:g} °C"

    def _swings(
        self, now: float, measurement: float, setpoint: float, applied: float, is_step: bool
    ) -> str | None:
        if self._may_swing:
            return None
        least = max(1.5 * self._sensor.step + 5 * self._sensor.noise, _LEAST_SWING * self._band)
        # A setpoint that goes up and down makes swings of its own. One that ramps does not.
        if is_step or self._setpoints.add(now, setpoint, least / 2):
            self._forget_swings()
        span = self._limits.max_input - self._limits.min_input
        output, input = self._output, self._input
        has_turned = input.add(now, applied / span, _LEAST_INPUT_SWING)
        if has_turned and input.lasts(7) and input.least_size >= _WIDE_INPUT_SWING:
            return (
                f"the heater output swings by {input.least_size:.0%} of its range every {input.cycle:.3g} s"
            )
        error = measurement - setpoint
        self._error = error if self._error is None else self._error + _SMOOTHING * (error - self._error)
        if self._sensor.readings < _LEAST_READINGS or not output.add(now, self._error, least):
            return None
        # With an input that hardly moves, the swing is the surroundings' doing.
        is_driven = len(input.turns) > 2 and input.turns[-3].time >= output.turns[0].time - self._coast
        if is_driven and (output.grows(3) or output.lasts(4)) and output.is_wavelike:
            return f"the temperature swings by {output.size:.2g} K every {output.cycle:.3g} s"
        return None
