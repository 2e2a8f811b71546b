"""An inverted pendulum on a cart, without friction. Its units are kilograms, metres, seconds and radians."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from heatloop_edge.devices import Device, Reading, SimulatedSettings
from heatloop_examples.simulation import OdeDevice

CART_MASS = 1.0
ROD_MASS = 0.1
HALF_LENGTH = 0.5
GRAVITY = 9.81
PIVOT_INERTIA = 4 / 3 * ROD_MASS * HALF_LENGTH**2  # This is a uniform rod's inertia about its end.


class PendulumSettings(SimulatedSettings):
    kind: Literal["pendulum"] = "pendulum"
    initial_angle: float = Field(0.0, ge=-180, le=180, description="Degrees from upright at the start.")

    def build(self, shared: dict[str, object], period: float) -> Device:
        return Pendulum(math.radians(self.initial_angle))


class Pendulum(OdeDevice):
    """The reading is the cart's position, the signals are the other states, and the input pushes the cart."""

    input_unit = "N"
    input_range = (-20.0, 20.0)
    signals = ("velocity", "angle", "angular_velocity")

    def __init__(self, angle: float) -> None:
        super().__init__([0.0, 0.0, angle, 0.0], longest_step=0.01)

    def derivative(self, state: Sequence[float], input: float) -> Sequence[float]:
        _, velocity, angle, angular_velocity = state
        mass, moment = CART_MASS + ROD_MASS, ROD_MASS * HALF_LENGTH
        coupling = moment * math.cos(angle)
        force = input + moment * angular_velocity**2 * math.sin(angle)
        torque = moment * GRAVITY * math.sin(angle)
        determinant = PIVOT_INERTIA * mass - coupling**2
        acceleration = (PIVOT_INERTIA * force - coupling * torque) / determinant
        angular_acceleration = (mass * torque - coupling * force) / determinant
        return velocity, acceleration, angular_velocity, angular_acceleration

    def measure(self) -> Reading:
        position, *others = self.state
        return Reading(position, signals=dict(zip(self.signals, others, strict=True)))
