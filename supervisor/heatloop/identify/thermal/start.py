"""The state of a heater in a log's first row, and how much of it the fit may choose."""

from dataclasses import dataclass

import numpy as np

from heatloop.identify.lead_in import LeadIn, input_before, switched_on
from heatloop.identify.thermal.blocks import Blocks
from heatloop.logs.log import Floats, Log
from heatloop_edge.dynamics.rooms import COOL_ROOM, HOT_ROOM, USUAL_ROOM
from heatloop_edge.dynamics.thermal import Temperatures
from heatloop_edge.protocol.thermal import KELVIN, Thermal

ROOM_SPREAD = 4.0  # K by which one room differs from another
_MOVING = 0.01  # of the temperature's span; a lead-in that moves further is not at rest


@dataclass(frozen=True)
class InitialState:
    """A heater that nobody was heating is at rest if it reads as a room does, and is not seen to move.

    Its first reading is then the ambient and every temperature in it, so no choice of state can explain
    its response away. Otherwise the ambient, the walls and the element's heat are unknown, within reason.
    Each unknown is counted in standard deviations from what is expected.
    """

    reading: float
    error: float  # K, of that reading
    is_at_rest: bool
    input: float  # before the first row, as far as it is known
    input_error: float
    span: float  # K that the log covers

    @classmethod
    def of(cls, log: Log, run: Blocks, sign: float, warmest: float) -> "InitialState":
        """`sign` is negative for a cooler. `warmest` is the most that the room is taken to be, °C."""
        log, reading = switched_on(log), float(run.output[0])
        is_at_rest = input_before(log) == 0 and _rests_unheated(log, reading, sign, warmest)
        # A log that begins in a steady hold shows the input before it. One that begins with a step does not.
        first = float(run.input[0])
        input, error = (first / 2, abs(first) / 2) if log.input_before is None else (log.input_before, 0.0)
        return cls(
            reading, float(run.variance[0]) ** 0.5, is_at_rest, input, error, float(np.ptp(run.output))
        )

    @property
    def unknowns(self) -> int:
        return 1 if self.is_at_rest else 5

    def ambient(self, values: Floats) -> float:
        if self.is_at_rest:
            return float(self.reading + 3 * self.error * values[0])
        spread = ROOM_SPREAD + 0.03 * abs(self.reading - USUAL_ROOM)
        return float(max(USUAL_ROOM + spread * values[1], 1 - KELVIN))

    def state(self, model: Thermal, values: Floats) -> Temperatures:
        sensor = float(self.reading + 3 * self.error * values[0])
        if self.is_at_rest:
            return Temperatures(sensor, sensor, sensor, sensor)
        _, _, body, wall, element = values.tolist()
        body = sensor + 0.01 * self.span * body
        wall = sensor + (0.25 * abs(sensor - USUAL_ROOM) + 1) * wall
        flow = model.heating_rate * (self.input + self.input_error * element)
        flow += 0.2 * model.heat_loss(sensor) * element
        return Temperatures(model.element_temperature(body, flow), body, wall, sensor)


def _rests_unheated(log: Log, reading: float, sign: float, warmest: float) -> bool:
    """A flat lead-in does not show it: a heater that has just been switched off is flat for a while too."""
    lead = LeadIn.of(log)
    if abs(lead.rate) * lead.duration > max(_MOVING * float(np.ptp(log.output)), 3 * lead.scatter):
        return False
    if sign < 0:
        return reading >= COOL_ROOM
    return reading <= (max(warmest, HOT_ROOM) if lead.declared else warmest)
