"""The thermal model: an energy balance of an element, a body and its walls, seen through a sensor.

    element_capacity · E' = heating_rate · input − flow(E, B)
                       B' = flow(E, B) − flow(B, W) − flow(B, ambient)
       wall_capacity · W' = flow(B, W)
          sensor_lag · S' = B(t − delay) − S

Each flow(X, Y) is conduction · (X − Y) + radiation · (X⁴ − Y⁴), with its own two coefficients.
A log shows temperatures and no watts, so everything is divided by the body's heat capacity. Capacities are
then shares of the body's, and a flow of heat is the K/s by which it would warm the body alone.

The body of a machine's zone also gets flow(N, S) from each neighbour, where N is that zone's reading. All
that is worked out here takes the neighbours to be as warm as the zone, so that nothing flows between them.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import Name, Spec

KELVIN = 273.15
MAX_NEIGHBOURS = 8
# A loop offers its temperature under this name too, but only while its protection believes the sensor.
TRUSTED_OUTPUT = "trusted_output"
# A zone's samples hold its neighbours' heat under this name, as the heater output that would give as much.
NEIGHBOUR_HEAT = "neighbour_heat"
_HOTTEST = 10_000.0  # No search for a steady state goes above this temperature, in °C.
_HALVINGS = 64  # This many bisections narrow a search to the precision of a float.

Temperature = Annotated[float, Field(gt=-KELVIN, le=_HOTTEST)]
# The bounds keep every product of the equations finite. No heater comes near them.
_Rate = Annotated[float, Field(ge=1e-12, le=1e6)]
_Share = Annotated[float, Field(ge=1e-9, le=1e6)]
_Radiation = Annotated[float, Field(ge=0, le=1.0)]
_Seconds = Annotated[float, Field(ge=0, le=1e7)]


class Spread(Spec):
    """How far a fit may be off near one temperature, with 95 % confidence, where feedback acts."""

    at: Temperature
    gain: Annotated[float, Field(ge=1, le=100)] = Field(description="A factor on the gain, either way.")
    delay: _Seconds = Field(description="Seconds of dead time, either way.")


class Neighbour(Spec):
    """Another zone of the machine, with which this one shares heat."""

    zone: Name = Field(description="A loop of the same agent.")
    conduction: _Rate = Field(description="From that zone to this body, 1/s.")
    radiation: _Radiation = Field(0.0, description="From that zone to this body, 1/(s·K³).")

    @property
    def signal(self) -> str:
        return f"{self.zone}.{TRUSTED_OUTPUT}"

    def flow(self, theirs: float, own: float) -> float:
        """Return the heat that it gives at these two readings (°C), in K/s."""
        return self.conduction * (theirs - own) + self.radiation * (
            _absolute(theirs) ** 4 - _absolute(own) ** 4
        )

    def conductance(self, temperature: float) -> float:
        """Return the flow for each kelvin between the two near this temperature (°C), in 1/s."""
        return self.conduction + 4 * self.radiation * _absolute(temperature) ** 3

    def scaled(self, factor: float) -> Self:
        return self.model_copy(
            update={"conduction": self.conduction * factor, "radiation": self.radiation * factor}
        )


class Linearisation(NamedTuple):
    gain: float
    lags: tuple[float, ...]
    lead: float
    delay: float
    offset: float


class Thermal(Spec):
    ambient: Temperature = Field(description="Where it rests with no heater output, °C.")
    heating_rate: Annotated[float, Field(ge=-1e6, le=1e6)] = Field(
        description="K/s for each unit of heater output; negative for a cooler."
    )
    element_capacity: _Share
    element_conduction: _Rate = Field(description="From element to body, 1/s.")
    element_radiation: _Radiation = Field(0.0, description="From element to body, 1/(s·K³).")
    loss: _Rate = Field(description="From body to air, 1/s.")
    radiation: _Radiation = Field(0.0, description="From body to air, 1/(s·K³).")
    wall_capacity: _Share = Field(description="Of the walls and the load, which soak up heat.")
    wall_conduction: _Rate = Field(description="From body to walls, 1/s.")
    wall_radiation: _Radiation = Field(0.0, description="From body to walls, 1/(s·K³).")
    sensor_lag: Annotated[float, Field(ge=1e-6, le=1e7)]
    delay: _Seconds = 0.0
    temperature: Temperature = Field(description="The working temperature, °C.")
    spreads: Annotated[tuple[Spread, ...], Field(max_length=16)] = ()
    # It is left out when empty, because agents that predate it refuse a key that they do not know.
    neighbours: tuple[Neighbour, ...] = Field((), max_length=MAX_NEIGHBOURS, exclude_if=lambda each: not each)

    @property
    def capacity(self) -> float:
        """The heat capacity of element, body and walls together, as a multiple of the body's."""
        return 1.0 + self.element_capacity + self.wall_capacity

    @property
    def reaction_time(self) -> float:
        """The seconds for which the reading runs on after a cut, at the working temperature."""
        return self.element_lag(self.temperature) + self.sensor_lag + self.delay

    def heat_loss(self, temperature: float) -> float:
        """Return what the body loses to the air at this temperature (°C), in K/s."""
        radiated = _absolute(temperature) ** 4 - _absolute(self.ambient) ** 4
        return self.loss * (temperature - self.ambient) + self.radiation * radiated

    def element_flow(self, element: float, body: float) -> float:
        """Return the heat flow from element to body at these temperatures (°C), in K/s."""
        radiated = _absolute(element) ** 4 - _absolute(body) ** 4
        return self.element_conduction * (element - body) + self.element_radiation * radiated

    def wall_flow(self, body: float, wall: float) -> float:
        """Return the heat flow from body to walls at these temperatures (°C), in K/s."""
        radiated = _absolute(body) ** 4 - _absolute(wall) ** 4
        return self.wall_conduction * (body - wall) + self.wall_radiation * radiated

    def element_lag(self, temperature: float) -> float:
        """Return the lag in seconds from heater output to the element's flow, at this temperature (°C)."""
        element = _absolute(self.element_temperature(temperature, self.heat_loss(temperature)))
        return self.element_capacity / (self.element_conduction + 4 * self.element_radiation * element**3)

    def wall_conductance(self, temperature: float) -> float:
        """Return the flow into the walls for each kelvin that they trail the body near this °C, in 1/s."""
        return self.wall_conduction + 4 * self.wall_radiation * _absolute(temperature) ** 3

    def element_temperature(self, body: float, flow: float) -> float:
        """Return the element's temperature in °C while it hands `flow` (K/s) to a body at `body` °C."""
        by_conduction = body + flow / self.element_conduction
        if not self.element_radiation:
            return by_conduction
        low, high = sorted((body, by_conduction))
        return _root(lambda element: self.element_flow(element, body) - flow, low, high)

    def steady_input(self, temperature: float) -> float:
        """Return the heater output that holds this temperature (°C) once the walls have soaked."""
        return self.heat_loss(temperature) / self.heating_rate

    def steady_output(self, input: float) -> float:
        """Return the temperature in °C at which this heater output settles."""
        flow = self.heating_rate * input
        return _root(lambda temperature: self.heat_loss(temperature) - flow, -KELVIN, _HOTTEST)

    def linearise(self, temperature: float) -> Linearisation:
        """Return the transfer function for small moves around this steady temperature, in °C."""
        at_body = self.element_conduction + 4 * self.element_radiation * _absolute(temperature) ** 3
        element_lag = self.element_lag(temperature)
        wall_lag = self.wall_capacity / self.wall_conductance(temperature)
        loss = self.loss + 4 * self.radiation * _absolute(temperature) ** 3
        stores = [(0.0, 1.0), (element_lag, at_body * element_lag), (wall_lag, self.wall_capacity)]
        lags = sorted([*_time_constants(sorted(stores), loss), self.sensor_lag], reverse=True)
        gain = self.heating_rate / loss
        offset = temperature - gain * self.steady_input(temperature)
        return Linearisation(gain, tuple(lags), wall_lag, self.delay, offset)

    def spread(self, temperature: float) -> Spread | None:
        """Return the stated uncertainty that is nearest to this temperature, in °C."""
        return min(self.spreads, key=lambda each: abs(each.at - temperature), default=None)

    def scaled(self, gain: float = 1.0, lags: float = 1.0, delay: float = 1.0) -> Self:
        """Return the same heater with its power, heat capacities and delay multiplied by these factors."""
        rates = ("element_conduction", "element_radiation", "loss", "radiation")
        update = {name: getattr(self, name) / lags for name in (*rates, "wall_conduction", "wall_radiation")}
        update["heating_rate"] = self.heating_rate * gain / lags
        update["sensor_lag"] = self.sensor_lag * lags
        update["delay"] = self.delay * delay
        update["neighbours"] = tuple(each.scaled(1 / lags) for each in self.neighbours)
        return self.model_copy(update=update)

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if abs(self.heating_rate) < 1e-15:
            raise ValueError("heating_rate must not be 0: the heater output would have no effect")
        if len({each.zone for each in self.neighbours}) < len(self.neighbours):
            raise ValueError("neighbours names a zone twice")
        return self


def _absolute(temperature: float) -> float:
    kelvin = temperature + KELVIN
    return 0.0 if kelvin < 0.0 else kelvin


def _time_constants(stores: list[tuple[float, float]], loss: float) -> list[float]:
    """The lags of a body with this loss and these (own lag, capacity) stores, in rising order of own lag.

    A lag τ of the whole solves Σ capacity / (τ − own lag) = loss. The sum falls from +∞ after each own
    lag, so there is exactly one solution after each.
    """

    def excess(lag: float) -> float:
        return loss - sum(capacity / (lag - own) for own, capacity in stores if lag != own)

    edges = [own for own, _ in stores]
    edges.append(edges[-1] + sum(capacity for _, capacity in stores) / loss)
    return [_root(excess, edges[index], edges[index + 1]) for index in range(len(stores))]


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if middle in (low, high):
            break  # No float lies between the two, so further halvings would change nothing.
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2
