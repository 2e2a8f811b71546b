"""A thermal model's state, with what has been learnt of the plant beside it. Flows of heat are in K/s."""

import math
from typing import NamedTuple

from heatloop_edge.dynamics.neighbours import OtherHeat
from heatloop_edge.dynamics.thermal import HeatBalance, Temperatures
from heatloop_edge.safety import thresholds as th


class Flows(NamedTuple):
    """Each is positive in the direction in which the loop works."""

    missing: float  # The reading shows so much less than the model.
    heating: float
    losing: float
    soaking: float  # Neighbours, and walls after a warm start, may take this much more than the model says.
    least: float  # Smaller flows teach little.


class Estimate(NamedTuple):
    state: Temperatures
    power: float = 1.0  # This is the heater's effect, as a multiple of the model's.
    loss: float = 1.0  # This is the loss to the air, likewise.

    def after(self, balance: HeatBalance, input: float, time: float, other: OtherHeat) -> "Estimate":
        """The estimate after `time` seconds at this input."""
        model, less, load = balance.model, 1 - self.loss, other.at(self.state.sensor, time)
        # The divisor keeps a step stable that is long beside the lag of the learnt loss.
        load += less * model.heat_loss(self.state.body) / (1 + abs(less) * model.loss * time / 2)
        return Estimate(balance.step(self.state, input * self.power, time, load), self.power, self.loss)

    def moved_to(self, reading: float) -> "Estimate":
        element, body, wall, sensor = self.state
        return Estimate(Temperatures(element, body + reading - sensor, wall, reading), self.power, self.loss)

    def towards(self, other: "Estimate", share: float) -> "Estimate":
        """The estimate this share of the way to one that differs only by its heater's effect."""
        state = (one + share * (two - one) for one, two in zip(self.state, other.state, strict=True))
        return Estimate(Temperatures(*state), self.power + share * (other.power - self.power), self.loss)

    def learnt(self, flows: Flows, share: float, shortfall: float, wall_doubt: float) -> "Estimate":
        """Lay a share of the missing flow to the charge, the loss and the walls, by their flows squared.

        This is one step of normalised least mean squares. `shortfall` is the flow that has been missing of
        late, and `wall_doubt` is how far off the walls may be, in K.
        """
        missing, heating, losing, soaking, least = flows
        # The size of the charge shows only while it warms up: a drop is a door or a cold load.
        moving = heating - losing - shortfall
        if moving < th.MOVING * (losing + abs(shortfall)) + least:
            moving = 0.0
        size = math.hypot(moving, losing, soaking, least)
        weight = min(max(share * missing / size, -1.0), 1.0) / size
        power = _factor(self.power * math.exp(-weight * moving))
        loss = _factor(self.loss * power / self.power * math.exp(weight * losing))
        return Estimate(
            self.state._replace(wall=self.state.wall - weight * soaking * wall_doubt), power, loss
        )


def _factor(value: float) -> float:
    return min(max(value, th.FACTORS[0]), th.FACTORS[1])
