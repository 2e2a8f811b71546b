"""The state of a heater in a log's first row, and how much of it the fit may choose."""

from dataclasses import dataclass

import numpy as np

from heatloop.identify.thermal.blocks import ROOM, Blocks
from heatloop.logs.log import Floats
from heatloop_edge.dynamics.thermal import Temperatures
from heatloop_edge.protocol.thermal import KELVIN, Thermal

_USUAL_ROOM, _ROOM_SPREAD = 22.0, 4.0  # °C and K


@dataclass(frozen=True)
class Start:
    """A heater that reads no warmer than a room, and that nobody was heating, is at rest.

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
    def of(cls, run: Blocks, sign: float, input_before: float | None) -> "Start":
        reading = float(run.output[0])
        is_at_rest = not input_before and (reading <= ROOM[1] if sign > 0 else reading >= ROOM[0])
        # A log that begins in a steady hold shows the input before it. One that begins with a step does not.
        first = float(run.input[0])
        input, error = (first / 2, abs(first) / 2) if input_before is None else (input_before, 0.0)
        return cls(
            reading, float(run.variance[0]) ** 0.5, is_at_rest, input, error, float(np.ptp(run.output))
        )

    @property
    def unknowns(self) -> int:
        return 1 if self.is_at_rest else 5

    def ambient(self, values: Floats) -> float:
        if self.is_at_rest:
            return float(self.reading + 3 * self.error * values[0])
        spread = _ROOM_SPREAD + 0.03 * abs(self.reading - _USUAL_ROOM)
        return float(max(_USUAL_ROOM + spread * values[1], 1 - KELVIN))

    def state(self, model: Thermal, values: Floats) -> Temperatures:
        sensor = float(self.reading + 3 * self.error * values[0])
        if self.is_at_rest:
            return Temperatures(sensor, sensor, sensor, sensor)
        _, _, body, wall, element = values.tolist()
        body = sensor + 0.01 * self.span * body
        wall = sensor + (0.25 * abs(sensor - _USUAL_ROOM) + 1) * wall
        flow = model.heating_rate * (self.input + self.input_error * element)
        flow += 0.2 * model.heat_loss(sensor) * element
        return Temperatures(model.element_temperature(body, flow), body, wall, sensor)
