"""From one heat-up of a machine to the tuning of each zone, as its autotune does it.

Each PID is designed for its zone with neighbours that are as warm as it is. That is how the zones move in a
heat-up, and the hardest case: any difference between zones also dies away by itself.
"""

from collections.abc import Mapping
from typing import NamedTuple

from heatloop.design.options import TuneOptions
from heatloop.design.tuning import tune
from heatloop.identify.zones import identify_zone
from heatloop.logs.log import Log
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel


class ZoneTuning(NamedTuple):
    model: PlantModel
    controller: Controller
    good_enough: bool  # The fit is sure enough to tune from, and the guard allows the controller.


def tune_zones(
    logs: Mapping[str, Log],
    target: float | Mapping[str, float],
    period: float | Mapping[str, float],
    options: TuneOptions | None = None,
) -> dict[str, ZoneTuning]:
    """`logs` begin at the same time. The target (°C) and the period (s) are for all zones, or for each."""
    tunings = {}
    for zone in logs:
        found = identify_zone(zone, logs, _of(zone, target))
        tuning = tune(found.model, _of(zone, period), options)
        tunings[zone] = ZoneTuning(
            found.model, tuning.controller, found.good_enough and tuning.verdict.allowed
        )
    return tunings


def _of(zone: str, value: float | Mapping[str, float]) -> float:
    return value[zone] if isinstance(value, Mapping) else value
