"""A thermal model in the figures that the user of a heater knows, each at the working temperature."""

from collections.abc import Callable
from typing import NamedTuple

from heatloop_edge.protocol.thermal import KELVIN, Thermal


class Figure(NamedTuple):
    label: str
    meaning: str
    of: Callable[[Thermal], float]
    most: float = float("inf")


def _radiated_share(model: Thermal) -> float:
    hot, air = model.temperature + KELVIN, model.ambient + KELVIN
    radiation = model.radiation * (hot + air) * (hot**2 + air**2)
    return 100 * radiation / (radiation + model.loss)


def _element_lag(model: Thermal) -> float:
    element = model.element_temperature(model.temperature, model.heat_loss(model.temperature)) + KELVIN
    return model.element_capacity / (model.element_conduction + 4 * model.element_radiation * element**3)


FIGURES = {
    "heating_rate": Figure(
        "heating rate",
        "how fast it warms, before losses and soak",
        lambda model: model.heating_rate / (1 + model.element_capacity),
    ),
    "holding_output": Figure(
        "holding output",
        "holds the temperature once soaked",
        lambda model: model.steady_input(model.temperature),
    ),
    "radiated_share": Figure("radiated share", "of the heat that it loses", _radiated_share, 100.0),
    "soak_share": Figure(
        "soak share",
        "of its heat is in walls and load",
        lambda model: 100 * model.wall_capacity / model.capacity,
        100.0,
    ),
    "soak_time": Figure(
        "soak time",
        "walls and load trail by this",
        lambda model: model.wall_capacity / model.wall_conductance(model.temperature),
    ),
    "element_lag": Figure("element lag", "the element gives heat on for this long", _element_lag),
    "sensor_lag": Figure("sensor lag", "the reading trails by this", lambda model: model.sensor_lag),
    "delay": Figure("dead time", "before the reading answers at all", lambda model: model.delay),
    "gain": Figure(
        "gain", "steady change for a small step", lambda model: model.linearise(model.temperature).gain
    ),
    "lag1": Figure(
        "main lag", "the slowest time constant", lambda model: model.linearise(model.temperature).lags[0]
    ),
}
