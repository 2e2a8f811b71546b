"""The edge's judge of a new tuning."""

import math

from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.trials import TrialSpec


class TrialJudge:
    def __init__(
        self,
        spec: TrialSpec,
        limits: Limits,
        period: float,
        model: PlantModel | None,
        controller: ControllerSpec,
        now: float,
    ) -> None:
        self._band = spec.band
        self._deadline = now + spec.confirm_within
        self._floor, self._ceiling = -math.inf, math.inf

    def remaining(self, now: float) -> float:
        """Seconds left to confirm the trial."""
        return max(self._deadline - now, 0.0)

    def observe(self, now: float, measurement: float, setpoint: float, applied: float) -> str | None:
        """Why the tuning must be taken back, or None. Call it on each tick in auto."""
        band = self._band
        self._floor = min(setpoint - band, max(self._floor, measurement - band))
        self._ceiling = max(setpoint + band, min(self._ceiling, measurement + band))
        if self._floor <= measurement <= self._ceiling:
            return None
        return f"{measurement:.1f} °C is outside the band of {band:g} K around {setpoint:g} °C"
