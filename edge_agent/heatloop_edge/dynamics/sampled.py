"""A linear model that is stepped one sample at a time."""

from collections import deque
from operator import mul

from heatloop_edge.dynamics.hold import discretise
from heatloop_edge.protocol.models import Dynamics


class SampledModel:
    """The dynamics alone: no offset, curve or disturbance. It starts at rest at 0."""

    def __init__(self, model: Dynamics, period: float) -> None:
        self.model = model
        self.system = system = discretise(model, period)
        self._rows = tuple(zip(system.a, system.b_new, system.b_old, strict=True))
        self.state = [0.0] * model.order
        # These inputs are still within the dead time, oldest first.
        self.inputs = deque([0.0] * (system.delay + 1))

    @property
    def output(self) -> float:
        """The temperature change from rest, in K."""
        total: float = sum(map(mul, self.system.c, self.state))
        return total

    def settle(self, output: float) -> None:
        """Put the model at rest at this temperature change, in K."""
        level = output / self.model.gain if self.model.gain else 0.0
        self.state = [level * share for share in self.system.rest]
        self.inputs = deque([0.0 if self.model.integrators else level] * len(self.inputs))

    def step(self, input: float) -> float:
        """Hold the heater output `input` for one period, and return the rise at its end, in K."""
        inputs, state = self.inputs, self.state
        inputs.append(input)
        old, new = inputs.popleft(), inputs[0]
        self.state = [
            sum(map(mul, row, state)) + b_new * new + b_old * old for row, b_new, b_old in self._rows
        ]
        return self.output
