"""The fine grain of a sensor's readings: its smallest step, its noise, and when it last changed."""

import math
from collections import deque

_FINEST = 0.01  # K; finer steps are treated as this
_COARSEST = 1.0  # K; assumed until the reading has changed
_MEMORY = 1 / 32


class NoiseEstimator:
    def __init__(self) -> None:
        self.value = math.nan
        self.changed_at = -math.inf
        self.readings = self.repeats = 0
        self.step = 0.0  # the latest change
        # At the latest change of direction: the count of readings, the value, and the noise if it was lively.
        self.turned = (0, math.nan, 0.0)
        self._changes: deque[tuple[float, float]] = deque(maxlen=48)  # time and value
        self._smallest = _COARSEST
        self._jitter = 0.0  # the mean step that turns back on the one before, as of the latest change

    @property
    def quantum(self) -> float:
        return max(self._smallest, _FINEST)

    @property
    def noise(self) -> float:
        """The standard deviation of white noise that would turn back as much, K."""
        return 1.2 * self._jitter

    @property
    def is_lively(self) -> bool:
        """Whether the noise is larger than the steps, so that a live reading cannot stand still."""
        return self._jitter > 1.1 * self.quantum and self.readings - self.repeats > 1 / _MEMORY

    def add(self, now: float, value: float) -> None:
        self.readings += 1
        if value == self.value:
            self.repeats += 1
            return
        step = value - self.value
        if not math.isnan(step):
            size = abs(step)
            # The smallest step may grow again, since a thermistor's steps widen towards its ends.
            self._smallest = min(size, max(self._smallest, _FINEST) * 1.05)
            turn = min(size, 3 * abs(self.step)) if step * self.step < 0 else 0.0
            weight = max(_MEMORY, 1 / (self.readings - 1))
            self._jitter = self._jitter * (1 - weight) ** (self.repeats + 1) + weight * turn
            self.step = step
            if turn:
                self.turned = (self.readings, value, self.noise if self.is_lively else 0.0)
        self.value, self.changed_at, self.repeats = value, now, 0
        self._changes.append((now, value))

    def was_at_full_pace(self, sign: int) -> bool:
        """Whether the reading was moving this way, and hardly slowing, right up to its latest change."""
        stretch = 3.9 * self.quantum + 4 * self.noise
        paces: list[float] = []
        end, reached = self.changed_at, self.value
        for time, value in reversed(self._changes):
            if sign * (reached - value) >= stretch and time < end:
                paces.append(abs(reached - value) / (end - time))
                end, reached = time, value
            if len(paces) == 3:
                return all(0.7 * pace <= paces[0] <= 4 * pace for pace in paces)
        return False
