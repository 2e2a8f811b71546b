"""The heat that a zone gets from its neighbours, worked out from their readings. Flows are in K/s."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from heatloop_edge.protocol.thermal import KELVIN, Thermal

# A lost neighbour's flow starts from its mean over so many reaction times, since its last readings may have
# been those of a sensor on its way out.
_MEMORY = 2.0


class OtherHeat(NamedTuple):
    """Heat into a body that does not come from its element. The warmer the body, the less neighbours give."""

    at_zero: float = 0.0  # This much would flow at absolute zero.
    conduction: float = 0.0
    radiation: float = 0.0

    def at(self, temperature: float, time: float = 0.0) -> float:
        """Return the flow at this reading (°C). Held for `time` seconds, it at most evens the zones out."""
        if not (self.conduction or self.radiation):
            return self.at_zero
        kelvin = max(temperature + KELVIN, 0.0)
        glow = self.radiation * kelvin * kelvin * kelvin
        flow = self.at_zero - (self.conduction + glow) * kelvin
        return flow / max((self.conduction + 4 * glow) * time, 1.0)


class Neighbourhood:
    """Call `follow` once in each period.

    The flow from a neighbour that has no trusted reading fades away as slowly as the zone cools. That moves
    no heater suddenly, and in the end nothing counts on a flow that nobody sees.
    """

    def __init__(self, model: Thermal, period: float) -> None:
        self._neighbours = model.neighbours
        self.signals = tuple(each.signal for each in model.neighbours)
        self._recent: dict[str, float] = {}
        self._weight = -math.expm1(-period / (_MEMORY * model.reaction_time))
        self._fading = math.exp(-period * model.loss / model.capacity)

    def follow(self, signals: Mapping[str, float], reading: float) -> OtherHeat:
        """`reading` is the zone's own, in °C."""
        at_zero = conduction = radiation = 0.0
        for neighbour, signal in zip(self._neighbours, self.signals, strict=True):
            if (theirs := signals.get(signal)) is not None:
                flow = neighbour.flow(theirs, reading)
                recent = self._recent.get(signal, flow)
                self._recent[signal] = recent + self._weight * (flow - recent)
                at_zero += neighbour.flow(theirs, -KELVIN)
                conduction, radiation = conduction + neighbour.conduction, radiation + neighbour.radiation
            elif signal in self._recent:
                self._recent[signal] *= self._fading
                at_zero += self._recent[signal]
        return OtherHeat(at_zero, conduction, radiation)
