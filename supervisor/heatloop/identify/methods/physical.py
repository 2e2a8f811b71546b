"""Models from physical data, with no experiment. SI units; the input is heater power in W."""

import math
from collections.abc import Sequence

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel

WATER_HEAT = 4180.0  # J/(kg·K)
WATER_DENSITY = 1000.0  # kg/m³


def tanks_model(
    volumes: Sequence[float],
    flow: float,
    *,
    pipe: float = 0.0,
    specific_heat: float = WATER_HEAT,
    density: float = WATER_DENSITY,
    inlet: float = 20.0,
) -> PlantModel:
    """Stirred tanks in series, heated in the first. `volumes` and the `pipe`'s in m³, `flow` in m³/s."""
    _check({"flow": flow, "specific_heat": specific_heat, "density": density}, {"pipe": pipe})
    _check({f"volume {number}": volume for number, volume in enumerate(volumes, 1)}, {})
    path = {"lags": sorted((volume / flow for volume in volumes), reverse=True), "delay": pipe / flow}
    return parse(
        PlantModel,
        path
        | {
            "gain": 1 / flow / specific_heat / density,
            "offset": inlet,
            "input_unit": "W",
            "disturbances": {"inlet": path | {"gain": 1.0, "nominal": inlet, "unit": "°C"}},
        },
    )


def vessel_model(
    capacity: float,
    loss: float,
    *,
    delay: float = 0.0,
    ambient: float = 20.0,
    mass_flow: float = 0.0,
    specific_heat: float = WATER_HEAT,
    inlet: float = 20.0,
) -> PlantModel:
    """C·T' = P(t − delay) + G·(ambient − T) + c·F·(inlet − T), with C in J/K, G in W/K and F in kg/s.

    With no loss and no flow it integrates.
    """
    _check({"capacity": capacity, "specific_heat": specific_heat}, {"loss": loss, "mass_flow": mass_flow})
    paths = {"ambient": (loss, ambient), "inlet": (specific_heat * mass_flow, inlet)}
    total = sum(conductance for conductance, _ in paths.values())
    model = {"gain": 1 / capacity, "integrators": 1, "offset": ambient, "delay": delay, "input_unit": "W"}
    if not total:
        return parse(PlantModel, model)
    lags = [capacity / total]
    disturbances = {
        name: {"gain": conductance / total, "lags": lags, "nominal": nominal, "unit": "°C"}
        for name, (conductance, nominal) in paths.items()
        if conductance
    }
    offset = sum(conductance * nominal for conductance, nominal in paths.values()) / total
    lagging = {
        "gain": 1 / total,
        "integrators": 0,
        "lags": lags,
        "offset": offset,
        "disturbances": disturbances,
    }
    return parse(PlantModel, model | lagging)


def _check(positive: dict[str, float], not_negative: dict[str, float]) -> None:
    for name, value in (positive | not_negative).items():
        if not math.isfinite(value) or value < 0 or (value == 0 and name in positive):
            raise InputError(f"{name} must be {'above' if name in positive else 'at least'} 0, not {value:g}")
