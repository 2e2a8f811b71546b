"""A device whose readings come from differential equations."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

from heatloop_edge.devices import Device, Reading, bounded


class OdeDevice(Device):
    """It integrates up to the loop's time at each reading, with the input held since the last write."""

    def __init__(self, state: Sequence[float], longest_step: float) -> None:
        """`longest_step` is in seconds, and must be well below the plant's shortest time constant."""
        self.state = list(state)
        self._longest_step = longest_step
        self._input = 0.0
        self._time: float | None = None

    @abstractmethod
    def derivative(self, state: Sequence[float], input: float) -> Sequence[float]:
        """Give the change of each state in a second."""

    @abstractmethod
    def measure(self) -> Reading:
        """Give the reading for the present state."""

    def open(self) -> None:
        self.off()

    def read(self, now: float) -> Reading:
        elapsed = 0.0 if self._time is None else now - self._time
        self._time = now
        steps = math.ceil(elapsed / self._longest_step)
        for _ in range(steps):
            self._runge_kutta_step(elapsed / steps)
        return self.measure()

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        self._input = bounded(input, *self.input_range)

    def off(self) -> None:
        self._input = 0.0

    def close(self) -> None:
        self.off()

    def _runge_kutta_step(self, step: float) -> None:
        slopes = [self.derivative(self.state, self._input)]
        for ahead in (step / 2, step / 2, step):
            trial = [value + ahead * slope for value, slope in zip(self.state, slopes[-1], strict=True)]
            slopes.append(self.derivative(trial, self._input))
        self.state = [
            value + step * (k1 + 2 * k2 + 2 * k3 + k4) / 6
            for value, k1, k2, k3, k4 in zip(self.state, *slopes, strict=True)
        ]
