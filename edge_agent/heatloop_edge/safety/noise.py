"""A sensor's noise and smallest step, and whether its reading has come to a stand."""

import math

from heatloop_edge.safety import thresholds as th


class NoiseEstimator:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Start afresh, as for another sensor."""
        self.value = math.nan
        self.readings = 0
        self.repeats = 0  # This counts the readings since the last change.
        self.step = th.SENSOR_STEPS[1]  # This is the smallest change of the reading, K.
        self._change = 0.0
        self._jitter = 0.0  # This is the mean size of a change that turns back on the one before.
        self._turn = (0, math.nan, 0.0)  # These are the count, the value and the jitter at the last turn.

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, K."""
        return th.NOISE_PER_TURN * self._jitter

    @property
    def blur(self) -> float:
        """How far noise and rounding alone move the reading from peak to trough, K."""
        return th.BLUR[0] * self.step + th.BLUR[1] * self.noise

    @property
    def is_silent(self) -> bool:
        """Whether a noisy reading has lost its noise, though it moves too slowly for that to hide it."""
        readings, value, jitter = self._turn
        since = self.readings - readings
        return since >= th.SILENT_READINGS and abs(self.value - value) * th.BLUR[1] < jitter * since

    def add(self, value: float) -> None:
        self.readings += 1
        if value == self.value:
            self.repeats += 1
            return
        change = value - self.value
        if not math.isnan(change):
            self.step = max(
                min(abs(change), self.step * th.STEP_GROWTH, th.SENSOR_STEPS[1]), th.SENSOR_STEPS[0]
            )
            turn = min(abs(change), th.LARGEST_TURN * abs(self._change)) if change * self._change < 0 else 0.0
            weight = 1 / min(self.readings - 1, th.NOISE_READINGS)
            self._jitter = self._jitter * (1 - weight) ** (self.repeats + 1) + weight * turn
            self._change = change
            if turn:
                is_noisy = self._jitter > th.NOISY * self.step and self.readings > th.NOISE_READINGS
                self._turn = (self.readings, value, self._jitter if is_noisy else 0.0)
        self.value, self.repeats = value, 0
