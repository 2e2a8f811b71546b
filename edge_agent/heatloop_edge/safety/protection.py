"""One loop's protection. It detects; the loop latches."""

from collections.abc import Iterable, Mapping

from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import Mode, Trip
from heatloop_edge.safety.sensor import SensorScreen
from heatloop_edge.safety.settings import ProtectionSettings

_LEAST_STALE_PERIODS = 3


class Protection:
    """Call `screen` and then `watch` on every tick, in every mode."""

    def __init__(
        self, settings: ProtectionSettings, limits: Limits, period: float, sentinels: Iterable[float] = ()
    ) -> None:
        self._settings, self._limits, self._period = settings, limits, period
        self._sensor = SensorScreen(limits, settings.spike, tuple(sentinels))
        self.alarms: Mapping[str, str] = {}
        self.retune(None, None)

    def retune(
        self, model: PlantModel | None, controller: ControllerSpec | None, bridge: float = 0.0
    ) -> None:
        """Judge by this model and tuning from now on. `bridge` is how long the law can coast."""
        settings = self._settings
        self.stale_after = max(
            settings.sensor_timeout, _LEAST_STALE_PERIODS * self._period, min(bridge, settings.max_bridge)
        )

    def screen(self, now: float, value: float | None, fault: str | None = None) -> float | None:
        """The measurement to control on, or None if this reading is not to be believed."""
        return self._sensor.screen(now, value, fault)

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
        return self._sensor.too_hot or self._stale(now)

    def reset(self) -> None:
        """Forget the evidence for the last trip."""

    def _stale(self, now: float) -> Trip | None:
        sensor = self._sensor
        if sensor.usable_at is None or now - sensor.usable_at < self.stale_after:
            return None
        return Trip(
            code="sensor-fault",
            reason=f"No usable reading for {now - sensor.usable_at:.0f} s: {sensor.problem}.",
        )
