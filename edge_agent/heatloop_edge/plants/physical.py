"""Simulated plants that follow an energy balance: a physical heater, or a thermal model."""

import math
import random
from collections.abc import Sequence

from heatloop_edge.dynamics import SampledThermal
from heatloop_edge.dynamics.thermal import DelayLine
from heatloop_edge.plants import network
from heatloop_edge.plants.heaters import Heater
from heatloop_edge.plants.linear import SimulatedPlant
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import Thermal

_MAINS_MEMORY = 600.0  # s over which the mains voltage wanders
_STEP_SHARE = 0.4  # of the quickest lump's time constant, which keeps Heun's method accurate
_ROUNDING = 1e-9  # of a relay cycle


class ThermalPlant(SimulatedPlant):
    """Follows a thermal model. As with any model, its temperature is the reading without the noise."""

    def __init__(self, model: PlantModel, thermal: Thermal, period: float, seed: int = 0) -> None:
        super().__init__(model, period, seed)
        self.ambient = self.temperature = thermal.ambient
        self._sampled = SampledThermal(thermal, period)

    def settle(self, temperature: float) -> float:
        self._sampled.settle(temperature)
        return super().settle(temperature)

    def step(self, input: float) -> float:
        self.temperature = self._sampled.step(input + self.load) + self._disturb()
        return self.temperature


class PhysicalHeater(SimulatedPlant):
    """Its input is in percent. `temperature` is that of the sensor's lump, which the reading trails.

    `model` only approximates it. Set `door` to the W/K that an upset takes from the sensor's lump.
    """

    def __init__(self, heater: Heater, model: PlantModel, period: float, seed: int = 0) -> None:
        super().__init__(model, period, seed)
        self.heater = heater
        self.ambient = heater.ambient
        self.inflow: Sequence[float] = ()  # W into each lump from the other zones of a machine
        self.was_on = False  # whether it drew power at any time in the last period
        self._weather = random.Random(f"mains {seed}")
        self._mains = self._weather.gauss(0.0, heater.mains_wander)
        self._steps = 0
        self._cycle, self._share = -1, 0.0
        self.settle(heater.ambient)

    def settle(self, temperature: float) -> float:
        self.lumps, output = network.steady(self.heater, temperature)
        self.load = self.door = 0.0
        self.temperature = self._probe = temperature
        self._line = DelayLine(self.heater.sensor.delay, self.period, temperature)
        return 100 * output

    def step(self, input: float) -> float:
        heater, start = self.heater, self._steps * self.period
        self._steps += 1
        memory = math.exp(-self.period / _MAINS_MEMORY)
        gust = self._weather.gauss(0.0, heater.mains_wander * math.sqrt(1 - memory**2))
        self._mains = memory * self._mains + gust
        count = math.ceil(self.period / (_STEP_SHARE * self._quickest()))
        time, self.was_on = self.period / count, False
        for index in range(count):
            share = self._switched(input / 100, start + index * time, time)
            self.was_on |= share > _ROUNDING
            self._advance(share * (1 + self._mains) ** 2 + self.load / 100, time)
        self._line.push(self._probe)
        return self.temperature

    def unlatch(self) -> None:
        """Let the relay take the next input at once, and not only with its next cycle."""
        self._cycle = -1

    def _sensed(self) -> float:
        return self._line.output

    def _quickest(self) -> float:
        heater, hottest = self.heater, max(self.lumps)
        conductances = [self.door] * (len(heater.lumps) + 1)
        for link in heater.links:
            conductance = link.conductance(hottest)
            conductances[link.a] += conductance
            conductances[link.b] += conductance
        return min(lump / each for lump, each in zip(heater.lumps, conductances, strict=False))

    def _switched(self, share: float, start: float, time: float) -> float:
        """The share of this stretch for which the relay is on."""
        heater = self.heater
        if not heater.cycle:
            return share
        begin, end, on = start / heater.cycle, (start + time) / heater.cycle, 0.0
        for cycle in range(math.floor(begin + _ROUNDING), math.ceil(end - _ROUNDING)):
            if cycle != self._cycle or not heater.is_latched:
                self._cycle, self._share = cycle, min(max(share, 0.0), 1.0)
            on += max(min(end, cycle + self._share) - max(begin, cycle), 0.0)
        return on / (end - begin)

    def _advance(self, output: float, time: float) -> None:
        heater, before = self.heater, self.lumps
        first = network.flows(heater, before, output, self.door, self.inflow)
        guess = [t + time * watts / c for t, watts, c in zip(before, first, heater.lumps, strict=True)]
        second = network.flows(heater, guess, output, self.door, self.inflow)
        self.lumps = [
            t + time * (one + two) / (2 * c)
            for t, one, two, c in zip(before, first, second, heater.lumps, strict=True)
        ]
        watched, lag = heater.sensor.lump, heater.sensor.lag
        if heater.evaporation:
            self.lumps[watched] = min(self.lumps[watched], network.BOILING)
        old, self.temperature = self.temperature, self.lumps[watched]
        closed = -math.expm1(-time / lag)
        self._probe += (old - self._probe) * closed + (self.temperature - old) * (1 - closed * lag / time)
