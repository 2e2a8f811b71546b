"""The measurement filter."""

from collections import deque


class MeasurementFilter:
    """A moving average over `average` samples, then a first-order lag of `time_constant` seconds."""

    def __init__(self, period: float, time_constant: float = 0.0, average: int = 1) -> None:
        self._weight = period / (time_constant + period)
        self._length = average
        self.start(0.0)

    def start(self, value: float) -> None:
        """Fill the filter as if it had always read this value."""
        self._window = deque([value] * self._length, maxlen=self._length)
        self._value = value

    def step(self, value: float) -> float:
        """Take one reading, and return the filtered value in the same unit."""
        self._window.append(value)
        self._value += self._weight * (sum(self._window) / self._length - self._value)
        return self._value

    def polynomials(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the numerator and the denominator, in powers of 1/z."""
        return (self._weight / self._length,) * self._length, (1.0, self._weight - 1)
