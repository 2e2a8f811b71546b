"""The checks of the reading against the input, and what they share."""

from collections.abc import Mapping

from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety.creeping import CreepingReading
from heatloop_edge.safety.experience import Experience
from heatloop_edge.safety.frozen import FrozenReading
from heatloop_edge.safety.hidden_heat import HiddenHeat
from heatloop_edge.safety.history import RecentHistory
from heatloop_edge.safety.no_response import NoResponse
from heatloop_edge.safety.scale import PlantScale
from heatloop_edge.safety.settings import ProtectionSettings
from heatloop_edge.safety.slipped import SlippedSensor
from heatloop_edge.safety.stuck import StuckOutput
from heatloop_edge.safety.texture import NoiseEstimator

_BOILING = (-5.0, 2.0)  # K around the boiling point: altitude, salt and the sensor's error
_BOILING_SETPOINT = 30.0  # K; a setpoint further above the boiling point is not meant for a liquid


class HeaterChecks:
    """Made anew when the model or the tuning changes. The noise estimate and experience carry over."""

    def __init__(
        self,
        scale: PlantScale,
        settings: ProtectionSettings,
        limits: Limits,
        period: float,
        texture: NoiseEstimator,
        experience: Experience,
    ) -> None:
        self._scale, self._experience = scale, experience
        self._boiling_point = settings.boiling_point
        self._history = history = RecentHistory(scale, period, texture)
        self._no_response = NoResponse(history, experience)
        self._slipped = SlippedSensor(history, experience)
        self._hidden = HiddenHeat(history, experience, limits.max_temperature)
        self._checks = (
            FrozenReading(history, experience).check,
            CreepingReading(history).check,
            self._no_response.check,
            StuckOutput(history, experience, settings.ambient_swing).check,
            self._slipped.check,
        )

    @property
    def alarms(self) -> dict[str, str]:
        alarms = {
            "weak-response": self._no_response.alarm,
            "sudden-fall": self._slipped.alarm,
            "hidden-heat": self._hidden.alarm,
        }
        return {code: text for code, text in alarms.items() if text}

    def watch(
        self,
        now: float,
        measurement: float,
        applied: float,
        setpoint: float | None,
        signals: Mapping[str, float],
    ) -> Trip | None:
        """`setpoint` is None unless the loop is in auto."""
        history, sign = self._history, self._scale.sign
        self._slipped.follow(now, sign * measurement)
        if not history.add(now, measurement, applied):
            return None
        history.target = None if setpoint is None else sign * setpoint
        history.is_boiling = (
            sign > 0
            and _BOILING[0] <= history.warmth[-1] - self._boiling_point <= _BOILING[1]
            and (setpoint is None or setpoint <= self._boiling_point + _BOILING_SETPOINT)
        )
        history.disturb(self._scale.disturbance(signals))
        self._experience.learn(history)
        self._hidden.check()
        trips = [check() for check in self._checks]  # each follows the plant, so none may be left out
        return next(filter(None, trips), None)
