"""The reference plants by name.

Only the TCLab's sensor has published noise and steps. The other sensors, the ambient of `lab-heater`,
and the inlet and power limit of `two-tanks` are typical values.
"""

import re
from dataclasses import replace
from typing import Any

from heatloop_edge.errors import InputError
from heatloop_edge.plants.families import FAMILIES, generate_heater
from heatloop_edge.plants.heaters import HEATERS, Heater
from heatloop_edge.plants.linear import SimulatedPlant
from heatloop_edge.plants.oven import Oven
from heatloop_edge.plants.physical import PhysicalHeater, ThermalPlant
from heatloop_edge.plants.reduction import reduce_heater
from heatloop_edge.plants.vessels import TANK_FLOW, TANK_LOSS, TANK_MASS, WATER_HEAT, HeatedTank, Kettle
from heatloop_edge.protocol.models import PlantModel

_TANK_TOTAL_LOSS = WATER_HEAT * TANK_FLOW + TANK_LOSS
_TANK_LAGS = [WATER_HEAT * TANK_MASS / _TANK_TOTAL_LOSS]
_TANK_WORKING_RISE = 30.0  # K; the flow's effect is linearised here
_KETTLE_LAGS = [2101 / 2.34]
# The board's two coupled heaters have the modes 1/20 and 1/20 + 2/100; its sensors lag by 140 s.
_TCLAB_LAGS = [140, 20, 1 / 0.07]

_MODELS: dict[str, dict[str, Any]] = {
    "lab-heater": {"gain": 1.709, "lags": [100.06, 4.488]},
    "oven": {
        "gain": 0.5446,
        "lags": [499.55, 25.22],
        "offset": 32.54,
        # A linear stand-in for plants.oven.ValveChannel.
        "disturbances": {"valve": {"gain": -0.2320, "lags": [330, 10.91], "nominal": 100, "unit": "%"}},
    },
    "two-tanks": {
        "gain": 1 / 8360,
        "lags": [7, 5],
        "delay": 2,
        "input_unit": "W",
        "input_range": [0, 500_000],
        "disturbances": {"inlet": {"gain": 1, "lags": [7, 5], "delay": 2, "nominal": 20, "unit": "°C"}},
    },
    "air-heater": {
        "gain": 3.5,
        "lags": [23],
        "delay": 3,
        "offset": 25,
        "input_unit": "V",
        "input_range": [0, 5],
        "disturbances": {"ambient": {"gain": 1, "lags": [23], "nominal": 25, "unit": "°C"}},
    },
    "kettle": {
        "gain": 1 / 2.34,
        "lags": _KETTLE_LAGS,
        "delay": 20,
        "input_unit": "W",
        "input_range": [0, 700],
        "disturbances": {"ambient": {"gain": 1, "lags": _KETTLE_LAGS, "nominal": 20, "unit": "°C"}},
    },
    "heated-tank": {
        "gain": 1 / _TANK_TOTAL_LOSS,
        "lags": _TANK_LAGS,
        "delay": 60,
        "input_unit": "W",
        "input_range": [0, 80_000],
        "disturbances": {
            name: {"gain": watts / _TANK_TOTAL_LOSS, "lags": _TANK_LAGS, "nominal": nominal, "unit": unit}
            for name, watts, nominal, unit in [
                ("flow", -WATER_HEAT * _TANK_WORKING_RISE, TANK_FLOW, "kg/s"),
                ("inlet", WATER_HEAT * TANK_FLOW, 20, "°C"),
                ("ambient", TANK_LOSS, 20, "°C"),
            ]
        },
    },
    "tclab": {
        "gain": 200 / 5720 * 0.06 / (0.05 * 0.07),
        "lags": _TCLAB_LAGS,
        "lead": 1 / 0.06,
        "offset": 21,
        "noise": 0.043,
        "quantisation": 0.3223,
        "disturbances": {"q2": {"gain": 100 / 5720 * 0.01 / (0.05 * 0.07), "lags": _TCLAB_LAGS, "unit": "%"}},
    },
}
_USUAL = {"offset": 20, "input_range": [0, 100], "noise": 0.02, "quantisation": 0.01}
_NONLINEAR: dict[str, type[SimulatedPlant]] = {"oven": Oven, "kettle": Kettle, "heated-tank": HeatedTank}

PLANT_NAMES = tuple(_MODELS)
HEATER_NAMES = tuple(HEATERS)
PLANT_CHOICES = (
    f"{', '.join(PLANT_NAMES + HEATER_NAMES)}, or a family and a seed such as kiln-17 ({', '.join(FAMILIES)})"
)
_GENERATED = re.compile(rf"({'|'.join(FAMILIES)})-([0-9]{{1,9}})")


def is_plant_name(name: str) -> bool:
    return name in _MODELS or find_heater(name) is not None


def find_heater(name: str) -> Heater | None:
    """The physical heater of this name: one of the six, or one of a family."""
    generated = _GENERATED.fullmatch(name)
    return generate_heater(generated[1], int(generated[2])) if generated else HEATERS.get(name)


def reference_model(name: str) -> PlantModel:
    """The model of a reference plant, with its limits and its sensor. A physical heater's is thermal."""
    if heater := find_heater(name):
        return reduce_heater(heater)
    if name not in _MODELS:
        raise InputError(f"unknown plant {name[:64]!r}: choose from {PLANT_CHOICES}")
    return PlantModel.model_validate(_USUAL | _MODELS[name])


def build_plant(
    plant: str | PlantModel | Heater,
    period: float,
    *,
    seed: int = 0,
    noise: float | None = None,
    quantisation: float | None = None,
    gain: float = 1.0,
    lags: float = 1.0,
    delay: float = 1.0,
) -> SimulatedPlant:
    """A reference plant or a model, stepped every `period`. `gain`, `lags` and `delay` are factors on it."""
    if isinstance(plant, str):
        plant = find_heater(plant) or plant
    if isinstance(plant, Heater):
        model = reduce_heater(plant)
    else:
        model = reference_model(plant) if isinstance(plant, str) else plant
    sensor = {"noise": noise, "quantisation": quantisation}
    model = model.scaled(gain, lags, delay).model_copy(
        update={key: value for key, value in sensor.items() if value is not None}
    )
    if isinstance(plant, Heater):
        # A run that asks for no noise must come to rest, so its mains hold still too.
        heater = replace(plant, mains_wander=0.0) if noise == 0 else plant
        return PhysicalHeater(heater.scaled(gain, lags, delay), model, period, seed)
    if model.thermal:
        return ThermalPlant(model, model.thermal, period, seed)
    kind = _NONLINEAR.get(plant, SimulatedPlant) if isinstance(plant, str) else SimulatedPlant
    return kind(model, period, seed)
