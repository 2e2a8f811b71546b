"""A reading that is stuck but for a slow creep, told from a live one by the loss of its noise."""

from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety.history import RecentHistory

_LEAST_READINGS = 100
_SLOW = 0.25  # of the noise, for each reading: a live sensor this slow turns back every few readings
_MORE_INPUT = 0.1  # of full power


class CreepingReading:
    def __init__(self, history: RecentHistory) -> None:
        self._history = history
        self._turned_at = -1
        self._least_level = 0.0
        self._pushed = 0  # blocks in a row

    def check(self) -> Trip | None:
        history, texture = self._history, self._history.texture
        turned_at, value, noise = texture.turned
        level = history.levels[-1]
        if turned_at != self._turned_at:
            self._turned_at, self._least_level = turned_at, level
        self._least_level = min(self._least_level, level)
        self._pushed = self._pushed + 1 if level >= self._least_level + _MORE_INPUT else 0
        readings, fall = texture.readings - turned_at, history.scale.sign * (value - texture.value)
        is_creeping = readings >= _LEAST_READINGS and 0 < fall < _SLOW * noise * readings
        if not is_creeping or self._pushed <= history.settle or history.is_boiling:
            return None
        return Trip(
            code="frozen-reading",
            reason=f"The reading has lost its noise of {noise:.2g} K, and has only crept from {value:g} to "
            f"{texture.value:g} °C while the input rose. Check the sensor, its transmitter and its wiring. "
            "If the plant answers this slowly, raise protection.patience.",
        )
