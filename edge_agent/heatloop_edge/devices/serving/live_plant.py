"""A simulated plant that keeps up with a real clock."""

import threading
import time
from collections.abc import Callable, Mapping

from heatloop_edge.devices.device import bounded
from heatloop_edge.plants import SimulatedPlant, build_plant, reference_model
from heatloop_edge.protocol.models import PlantModel

_STEPS_IN_A_RESPONSE = 1000
_STEP_RANGE = (0.002, 0.1)  # s of real time: quick enough to follow, slow enough to keep up


class LivePlant:
    """Thread-safe. It catches up whenever it is used; call `advance` now and then to keep that short."""

    def __init__(
        self,
        plant: str | PlantModel,
        *,
        speed: float = 1.0,
        seed: int = 0,
        noise: float | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.model = reference_model(plant) if isinstance(plant, str) else plant
        self.input_range = self.model.input_range or (0.0, 100.0)
        self._interval = bounded(self.model.response_time / _STEPS_IN_A_RESPONSE / speed, *_STEP_RANGE)
        period = self._interval * speed
        self._build: Callable[[], SimulatedPlant] = lambda: build_plant(plant, period, seed=seed, noise=noise)
        self._clock = clock
        self._lock = threading.RLock()
        self.reset()

    def reset(self) -> None:
        """Back to rest at once, with the input at 0 and every signal at its nominal value."""
        with self._lock:
            self._plant = self._build()
            self.input = 0.0
            self._time = self._clock()
            self._mean_input = 0.0  # over the step in progress, if `input` holds until its end

    @property
    def signals(self) -> Mapping[str, float]:
        return self._plant.signals

    @property
    def temperature(self) -> float:
        """The truth, without the sensor's errors."""
        self.advance()
        return self._plant.temperature

    def measure(self) -> float:
        self.advance()
        return self._plant.measure()

    def drive(self, input: float, signals: Mapping[str, float] | None = None) -> None:
        with self._lock:
            left = 1.0 - self.advance()
            self._mean_input += (input - self.input) * left
            self.input = input
            self._plant.signals.update(signals or {})

    def advance(self) -> float:
        """Step up to the present, and return how much of the next step has passed."""
        with self._lock:
            now = self._clock()
            while self._time + self._interval <= now:
                self._plant.step(self._mean_input)
                self._mean_input = self.input
                self._time += self._interval
            return (now - self._time) / self._interval
