"""The two water vessels, where they leave their linear models."""

import math

from heatloop_edge.plants.linear import SimulatedPlant
from heatloop_edge.protocol.models import PlantModel

WATER_HEAT = 4200.0  # J/(kg·K)
TANK_MASS = 200.0  # kg
TANK_LOSS = 100.0  # W/K
TANK_FLOW = 0.25  # kg/s


class Kettle(SimulatedPlant):
    """Water neither freezes nor heats past boiling."""

    def step(self, input: float) -> float:
        free = super().step(input)
        self.temperature = min(max(free, 0.0), 100.0)
        self._heating.state[0] += (self.temperature - free) / self.model.gain
        return self.temperature


class HeatedTank(SimulatedPlant):
    """c·m·T' = P(t − delay) + c·F·(Tin − T) + G·(Ta − T): the flow F changes gain and lag alike."""

    def __init__(self, model: PlantModel, period: float, seed: int = 0) -> None:
        super().__init__(model, period, seed)
        self._fraction = max(model.delay - self._heating.system.delay * period, 0.0)

    def step(self, input: float) -> float:
        model, pending = self.model, self._heating.inputs
        pending.append(model.drive(input) + self.load)
        through = WATER_HEAT * max(self.signals["flow"], 0.0)
        loss, nominal_loss = through + TANK_LOSS, WATER_HEAT * TANK_FLOW + TANK_LOSS
        surroundings = (through * self.signals["inlet"] + TANK_LOSS * self.signals["ambient"]) / loss
        # Gain and lag come from the model, so that a tank can be made to differ from the reference.
        gain, lag = model.gain * nominal_loss / loss, model.lags[0] * nominal_loss / loss
        for power, time in ((pending.popleft(), self._fraction), (pending[0], self.period - self._fraction)):
            self.temperature -= (surroundings + gain * power - self.temperature) * math.expm1(-time / lag)
        return self.temperature
