"""A plant that follows a model, seen through a noisy, quantised sensor."""

import random

from heatloop_edge.dynamics import SampledModel
from heatloop_edge.protocol.models import PlantModel


class SimulatedPlant:
    """Starts at rest at the model's offset. Change `signals` and `load` at any time to disturb it."""

    def __init__(self, model: PlantModel, period: float, seed: int = 0) -> None:
        self.model = model
        self.period = period
        self.signals = {name: channel.nominal for name, channel in model.disturbances.items()}
        self.load = 0.0  # unmeasured, added at the input
        self.door = 0.0  # W/K of extra loss; only a physical heater has watts to lose
        self.ambient = model.offset
        self.temperature = model.offset  # the truth, without the sensor's errors
        self._random = random.Random(seed)
        self._heating = SampledModel(model, period)
        self._channels = {name: SampledModel(each, period) for name, each in model.disturbances.items()}

    def settle(self, temperature: float) -> float:
        """Put the plant at rest at this temperature, and return the input that holds it there."""
        self.load = 0.0
        for name, channel in self._channels.items():
            self.signals[name] = self.model.disturbances[name].nominal
            channel.settle(0.0)
        self._heating.settle(temperature - self.model.offset)
        self.temperature = temperature
        return self.model.steady_input(temperature)

    def step(self, input: float) -> float:
        """Hold `input` for one period and return the true temperature at its end."""
        drive = self.model.drive(input) + self.load
        self.temperature = self.model.offset + self._heat(drive) + self._disturb()
        return self.temperature

    def measure(self) -> float:
        """What the sensor shows now."""
        value = self._sensed() + self._random.gauss(0.0, self.model.noise)
        quantum = self.model.quantisation
        return round(value / quantum) * quantum if quantum else value

    def reseed_noise(self, seed: str) -> None:
        self._random.seed(seed)

    def _sensed(self) -> float:
        return self.temperature

    def _heat(self, drive: float) -> float:
        return self._heating.step(drive)

    def _disturb(self) -> float:
        total = 0.0
        for name, channel in self._channels.items():
            total += channel.step(self.signals[name] - self.model.disturbances[name].nominal)
        return total
