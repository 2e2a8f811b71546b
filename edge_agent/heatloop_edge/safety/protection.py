"""One loop's protection. It detects; the loop latches."""

import math
from collections.abc import Iterable, Mapping

from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import Mode, Trip
from heatloop_edge.safety.experience import Experience
from heatloop_edge.safety.heater import HeaterChecks
from heatloop_edge.safety.scale import scale_of
from heatloop_edge.safety.sensor import SensorScreen
from heatloop_edge.safety.settings import ProtectionSettings
from heatloop_edge.safety.texture import NoiseEstimator

_LEAST_STALE_PERIODS = 3
_ALARM_HOLD = 60.0  # s; a sensor that fails now and then gives one alarm, not one for each reading


class Protection:
    """Call `screen` and then `watch` on every tick, in every mode."""

    def __init__(
        self, settings: ProtectionSettings, limits: Limits, period: float, sentinels: Iterable[float] = ()
    ) -> None:
        self._settings, self._limits, self._period = settings, limits, period
        self._sensor = SensorScreen(limits, settings.spike, tuple(sentinels))
        self._texture = NoiseEstimator()
        self._experience: Experience | None = None
        self._checks: HeaterChecks | None = None
        self._scale = scale_of(None, None, limits, period, settings.patience)
        self._watched_at = -math.inf
        self._skipped: str | None = None
        self._skipped_at = -math.inf
        self.retune(None, None)

    @property
    def alarms(self) -> Mapping[str, str]:
        """Present conditions short of a trip: code to explanation."""
        alarms = self._checks.alarms if self._checks else {}
        return {**alarms, "reading-skipped": self._skipped} if self._skipped else alarms

    @property
    def noise(self) -> float:
        """The standard deviation of the sensor's noise, K; 0 without the heater checks."""
        return self._texture.noise

    def retune(
        self, model: PlantModel | None, controller: ControllerSpec | None, bridge: float = 0.0
    ) -> None:
        """Judge by this model and tuning from now on. `bridge` is how long the law can coast."""
        settings = self._settings
        scale = scale_of(model, controller, self._limits, self._period, settings.patience)
        self.stale_after = max(
            settings.sensor_timeout, _LEAST_STALE_PERIODS * self._period, min(bridge, settings.max_bridge)
        )
        if (scale.sign, scale.full) != (self._scale.sign, self._scale.full):
            self._experience = None
        if not scale.judges_like(self._scale):
            self._checks = None
        self._scale = scale

    def screen(self, now: float, value: float | None, fault: str | None = None) -> float | None:
        """The measurement to control on, or None if this reading is not to be believed."""
        measurement = self._sensor.screen(now, value, fault)
        if measurement is None:
            self._skipped = self._skipped or f"A reading was skipped: {self._sensor.problem}."
            self._skipped_at = now
        elif self._skipped and now - self._skipped_at > _ALARM_HOLD:
            self._skipped = None
        return measurement

    def watch(
        self,
        now: float,
        measurement: float | None,
        applied: float,
        mode: Mode,
        setpoint: float | None,
        signals: Mapping[str, float],
    ) -> Trip | None:
        """Why the loop must trip now, or None. `applied` is the input of the period just ended."""
        if measurement is None:
            return self._sensor.too_hot or self._stale(now)
        # A reading over the limit may be a wild one, from which the checks must learn nothing.
        if self._sensor.too_hot or not self._settings.heater_checks or not math.isfinite(applied):
            return self._sensor.too_hot
        # After a gap, nothing is known of what the input has been.
        if self._checks is None or now - self._watched_at > self.stale_after + self._scale.block:
            self._checks = self._new_checks(measurement)
        self._watched_at = now
        self._texture.add(now, measurement)
        return self._checks.watch(now, measurement, applied, setpoint if mode == "auto" else None, signals)

    def reset(self) -> None:
        """Forget the evidence for the last trip. A fault that is still there trips again."""
        self._checks = None

    def _new_checks(self, measurement: float) -> HeaterChecks:
        scale, settings = self._scale, self._settings
        if self._experience is None:
            self._experience = Experience(scale.sign * measurement, scale.sign, settings.ambient_swing)
        return HeaterChecks(scale, settings, self._limits, self._period, self._texture, self._experience)

    def _stale(self, now: float) -> Trip | None:
        sensor = self._sensor
        if sensor.usable_at is None or now - sensor.usable_at < self.stale_after:
            return None
        return Trip(
            code="sensor-fault",
            reason=f"No usable reading for {now - sensor.usable_at:.0f} s: {sensor.problem}. Check the "
            "sensor, its wiring and its device. If gaps this long are normal, raise "
            "protection.sensor_timeout.",
        )
