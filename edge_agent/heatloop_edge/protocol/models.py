"""Plant models.

Times are in seconds, the output is the temperature in °C, and the input is the heater output.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, model_validator

from heatloop_edge.protocol.base import Name, NonNegative, Positive, Spec
from heatloop_edge.protocol.thermal import Thermal

Unit = Annotated[str, StringConstraints(max_length=16)]


class Resonance(Spec):
    """The factor 1 / (T² s² + 2 ζ T s + 1)."""

    time_constant: Positive
    damping: Positive


class Dynamics(Spec):
    """gain · (lead·s + 1) · e^(−delay·s) / (s^integrators · Π(lag·s + 1)), times the resonance."""

    gain: float
    lags: Annotated[tuple[Positive, ...], Field(max_length=6)] = ()
    delay: NonNegative = 0.0
    integrators: Annotated[int, Field(ge=0, le=2)] = 0
    lead: float = 0.0
    resonance: Resonance | None = None

    @property
    def order(self) -> int:
        return len(self.lags) + self.integrators + (2 if self.resonance else 0)

    @property
    def response_time(self) -> float:
        """The dead time plus every time constant, in seconds: the time scale on which the plant answers."""
        swing = self.resonance
        second_order = 2 * max(swing.damping, 0.5) * swing.time_constant if swing else 0.0
        return self.delay + sum(self.lags) + second_order

    def scaled(self, gain: float = 1.0, lags: float = 1.0, delay: float = 1.0) -> Self:
        """Return the same plant with its gain, time constants and delay multiplied by these factors."""
        swing = self.resonance
        return self.model_copy(
            update={
                "gain": self.gain * gain,
                "lags": tuple(lag * lags for lag in self.lags),
                "lead": self.lead * lags,
                "delay": self.delay * delay,
                "resonance": swing and swing.model_copy(update={"time_constant": swing.time_constant * lags}),
            }
        )

    @model_validator(mode="after")
    def _is_strictly_proper(self) -> Self:
        if self.order < 1:
            raise ValueError("a model needs a lag, a resonance or an integrator")
        if self.lead and self.order < 2:
            raise ValueError("a model with a lead needs at least two lags or integrators")
        return self


class Disturbance(Dynamics):
    """How a measured signal moves the temperature, as it leaves its `nominal` value."""

    nominal: float = 0.0
    unit: Unit = ""


class Curve(Spec):
    """A piecewise-linear function, continued along its end segments."""

    points: Annotated[tuple[tuple[float, float], ...], Field(min_length=2, max_length=256)]

    def __call__(self, x: float) -> float:
        return _interpolate(self.points, x)

    def inverse(self, y: float) -> float:
        """Return the x that gives `y`. The curve must be monotone."""
        return _interpolate(sorted((value, x) for x, value in self.points), y)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if any(right[0] <= left[0] for left, right in pairwise(self.points)):
            raise ValueError("the points must be in rising order of their first value")
        return self


def _interpolate(points: Sequence[tuple[float, float]], x: float) -> float:
    right = min(max(bisect_right(points, x, key=lambda point: point[0]), 1), len(points) - 1)
    (x0, y0), (x1, y1) = points[right - 1], points[right]
    return y0 if x1 == x0 else y0 + (y1 - y0) * (x - x0) / (x1 - x0)


class PlantModel(Dynamics):
    """output = offset + dynamics(curve(input) − balance) + the disturbances.

    With `thermal`, that energy balance is the model, and the dynamics are its linearisation at its working
    temperature.
    """

    offset: float = Field(0.0, description="Steady temperature with the heater output at `balance`, °C.")
    balance: float = Field(0.0, description="The heater output at which an integrating plant holds still.")
    curve: Curve | None = Field(
        None, description="Heater output to effective heater output, in the same unit."
    )
    disturbances: Annotated[dict[Name, Disturbance], Field(max_length=16)] = {}
    input_unit: Unit = "%"
    input_range: tuple[float, float] | None = Field(None, description="The actuator's limits, if known.")
    noise: NonNegative = Field(0.0, description="Standard deviation of the sensor's noise, K.")
    quantisation: NonNegative = Field(0.0, description="The sensor's smallest step, K.")
    corners: Annotated[tuple[Dynamics, ...], Field(max_length=64)] = Field(
        (), description="Plants on the edge of the 95 % confidence region of a fit."
    )
    # It is left out when absent, because agents that predate it refuse a key that they do not know.
    thermal: Thermal | None = Field(None, exclude_if=lambda thermal: thermal is None)

    def at(self, temperature: float) -> Self:
        """Return a thermal model at this working temperature (°C). Any other model is the same everywhere."""
        if self.thermal is None:
            return self
        thermal = self.thermal.model_copy(update={"temperature": temperature})
        return self.model_copy(update=_linearised(thermal))

    def without_thermal(self) -> Self:
        """Return the linearisation alone, for code that works with transfer functions."""
        return self.model_copy(update={"thermal": None}) if self.thermal else self

    def scaled(self, gain: float = 1.0, lags: float = 1.0, delay: float = 1.0) -> Self:
        model = super().scaled(gain, lags, delay)
        if self.thermal is None:
            return model
        return model.model_copy(update={"thermal": self.thermal.scaled(gain, lags, delay)})

    def drive(self, input: float) -> float:
        """Return the drive of the dynamics: this heater output after the static curve, less the balance."""
        return (self.curve(input) if self.curve else input) - self.balance

    def steady_output(self, input: float) -> float:
        """Return the steady temperature (°C) under this heater output, for a plant with no integrator."""
        if self.thermal:
            return self.thermal.steady_output(input)
        return self.offset + self.gain * self.drive(input)

    def steady_input(self, output: float) -> float:
        """Return the heater output that holds this temperature, in °C."""
        if self.thermal:
            return self.thermal.steady_input(output)
        effective = self.balance + (0.0 if self.integrators else (output - self.offset) / self.gain)
        return self.curve.inverse(effective) if self.curve else effective

    @model_validator(mode="before")
    @classmethod
    def _linearise(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("thermal") is not None and "gain" not in data:
            return _linearised(Thermal.model_validate(data["thermal"])) | data
        return data

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.thermal and (self.curve or self.integrators or self.resonance or self.balance):
            raise ValueError("a thermal model takes no curve, integrators, resonance or balance")
        if self.gain == 0:
            raise ValueError("gain must not be 0: the heater output would have no effect")
        if self.input_range and self.input_range[0] >= self.input_range[1]:
            raise ValueError("input_range must be [least, most]")
        return self


def _linearised(thermal: Thermal) -> dict[str, Any]:
    """Return the fields of a PlantModel that follow from its thermal model."""
    linear = thermal.linearise(thermal.temperature)
    corners: tuple[Dynamics, ...] = ()
    if spread := thermal.spread(thermal.temperature):
        corners = tuple(
            Dynamics(gain=linear.gain * factor, lags=linear.lags, lead=linear.lead, delay=delay)
            for factor in (spread.gain, 1 / spread.gain)
            for delay in (linear.delay + spread.delay, max(linear.delay - spread.delay, 0.0))
        )
    return linear._asdict() | {"corners": corners, "thermal": thermal}
