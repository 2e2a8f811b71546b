"""The readings of a test so far, for means and slopes over any stretch of it."""

import math
from bisect import bisect_right

_MOST_ENTRIES = 2048
_NOISE_SAMPLES = 64


class Trace:
    """It keeps the running integral, thinned with age, so a test of any length takes the same memory."""

    def __init__(self, now: float, reading: float, noise: float = 0.0) -> None:
        self.now, self.reading, self.period = now, reading, 0.0
        self._times, self._integrals = [now], [0.0]
        self._noise, self._change, self._step = noise, 0.0, math.inf
        self._bends: list[float] = []

    @property
    def resolution(self) -> float:
        """The least change of the reading that is not its noise or its rounding, K."""
        return max(4 * self._noise, 1.5 * self._step if self._step < math.inf else 0.0)

    def add(self, now: float, reading: float) -> None:
        change, self.period = reading - self.reading, now - self.now
        if change:
            self._step = min(self._step, abs(change))
        if len(self._bends) < _NOISE_SAMPLES:
            # Second differences hold six times the noise's variance, and little of a smooth rise.
            self._bends.append((change - self._change) ** 2 / 6)
            self._noise = math.sqrt(sum(self._bends) / len(self._bends))
        self._times.append(now)
        self._integrals.append(self._integrals[-1] + self.period * (reading + self.reading) / 2)
        self.now, self.reading, self._change = now, reading, change
        if len(self._times) > _MOST_ENTRIES:
            self._thin()

    def mean(self, start: float, end: float) -> float:
        start = max(start, self._times[0])
        return (self._integral(end) - self._integral(start)) / (end - start) if end > start else self.reading

    def slope(self, span: float) -> float:
        """K/s over the last `span` seconds."""
        half = min(span, self.now - self._times[0]) / 2
        if half <= 0:
            return 0.0
        middle = self.now - half
        return (self.mean(middle, self.now) - self.mean(middle - half, middle)) / half

    def _integral(self, time: float) -> float:
        right = min(max(bisect_right(self._times, time), 1), len(self._times) - 1)
        (start, end), (before, after) = (
            self._times[right - 1 : right + 1],
            self._integrals[right - 1 : right + 1],
        )
        return before + (after - before) * (time - start) / (end - start)

    def _thin(self) -> None:
        """Keep the newest entries, and of the others one for each small share of their age."""
        kept = [0]
        for index, time in enumerate(self._times):
            if index and time - self._times[kept[-1]] >= (self.now - time) / 64:
                kept.append(index)
        self._times = [self._times[index] for index in kept]
        self._integrals = [self._integrals[index] for index in kept]
