"""The heater as its loop knows it, against which a heat-up is judged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heatloop.fleet.monitoring.heat_ups.behaviour import Behaviour, lag_of
from heatloop.logs.log import Floats
from heatloop_edge.control.observer import sensor_error
from heatloop_edge.dynamics.thermal import SampledThermal
from heatloop_edge.protocol.controllers import ThermalSpec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.thermal import Thermal

_REACH = (0.1, 0.95)  # the shares of what full power can reach between which a heater is judged
_LEAST_RISE = 1.0  # K
_STEPS_A_LAG = 16
_MOST_STEPS = 1500  # in a heating time
_LONGEST_PHASE = 10  # heating times


@dataclass(frozen=True, eq=False)
class Baseline:
    model: PlantModel
    full: float  # the loop's largest input
    period: float

    @classmethod
    def of(cls, state: LoopState) -> "Baseline | None":
        """None unless the loop has a thermal model, or a thermal law that works from one."""
        own = state.controller.model if isinstance(state.controller, ThermalSpec) else None
        model = state.model if state.model and state.model.thermal else own
        return cls(model, state.limits.max_input, state.period) if model else None

    @cached_property
    def thermal(self) -> Thermal:
        """With a working temperature that the loop can reach, and that is clear of the ambient."""
        thermal = self.model.thermal
        assert thermal
        reach = thermal.steady_output(self.full) - thermal.ambient
        share = (thermal.temperature - thermal.ambient) / reach
        share = min(share, _REACH[1]) if share * abs(reach) > _LEAST_RISE else _REACH[0]
        return thermal.model_copy(update={"temperature": thermal.ambient + share * reach})

    @cached_property
    def behaviour(self) -> Behaviour:
        return Behaviour.of(self.thermal, self.full, self.period)

    @property
    def rise(self) -> float:
        """K from the ambient to the working temperature; negative for a cooler."""
        return self.thermal.temperature - self.thermal.ambient

    @cached_property
    def lag(self) -> float:
        """Seconds by which the reading trails the input."""
        return lag_of(self.thermal) + self.period

    @property
    def wall_lag(self) -> float:
        """Seconds by which the walls trail the body while it is cold, which is when they are slowest."""
        return self.thermal.wall_capacity / self.thermal.wall_conductance(self.thermal.ambient)

    @property
    def noise(self) -> float:
        return sensor_error(self.model)

    def known_run(self) -> tuple[Floats, Floats, Floats]:
        """The time, input and reading of the model in a heat-up test."""
        thermal, heating_time = self.thermal, self.behaviour.heating_time
        step = max(self.period, self.lag / _STEPS_A_LAG, heating_time / _MOST_STEPS)
        plant, inputs, readings = SampledThermal(thermal, step), [0.0], [thermal.ambient] * 2
        for input, until in ((self.full, 0.5), (0.0, None), (self.full, 1.0), (0.0, None)):
            began = len(inputs)
            while (len(inputs) - began) * step < _LONGEST_PHASE * (heating_time + self.lag):
                inputs.append(input)
                readings.append(plant.step(input))
                if until is None:
                    is_past_peak = (readings[-1] - readings[-2]) * self.rise < 0
                    if is_past_peak and (len(inputs) - began) * step > self.lag:
                        break
                elif (readings[-1] - thermal.ambient) / self.rise >= until:
                    break
        return np.linspace(0, step * len(inputs), len(readings)), np.array([*inputs, 0.0]), np.array(readings)
