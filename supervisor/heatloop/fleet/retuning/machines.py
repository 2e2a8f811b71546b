"""What sets a machine apart in retuning: its zones have the models and tunings, and it has none."""

from collections.abc import Mapping
from dataclasses import replace

from heatloop.history import Series
from heatloop.identify.zones import driven_input
from heatloop.logs import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.machines import DRIVEN
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState

_MOST_LOST = 10  # The zones' logs may be out of step by this many samples, which a fit also bridges.
_TOLD_DIFFERENCE = 10.0  # K between two zones, for which their coupling is put in words.


def require_heater(state: LoopState) -> None:
    if state.machine:
        raise InputError(
            f"{state.loop} is a machine, and has no model or tuning of its own: name one of its zones "
            f"({', '.join(state.machine.zones)}), or tune them all with `heatloop autotune`"
        )


def as_driven(series: Series) -> Series:
    """Return the samples with the heater output that was really delivered, where they tell it."""
    if DRIVEN not in series.extras:
        return series
    return replace(series, input=driven_input(series.input, series.extras[DRIVEN]))


def zone_logs(series: Mapping[str, Series], unit: str) -> dict[str, Log]:
    """Return logs that begin together, from the zones' samples over one range of time."""
    logs = {zone: as_driven(each).to_log(input_unit=unit) for zone, each in series.items()}
    for zone, log in logs.items():
        if len(series[zone]) - len(log.time) > _MOST_LOST:
            raise InputError(f"the samples of {zone} have a long gap")
    return logs


def describe_coupling(model: PlantModel) -> str:
    thermal = model.thermal
    if not (thermal and thermal.neighbours):
        return "it shares no heat to speak of with the other zones"
    scale = _TOLD_DIFFERENCE / abs(thermal.heating_rate)
    parts = (
        f"{scale * each.conductance(thermal.temperature):.2g} {model.input_unit} to {each.zone}"
        for each in thermal.neighbours
    )
    return (
        f"when it is {_TOLD_DIFFERENCE:g} K warmer than its neighbours, it passes a heater output of "
        + " and ".join(parts)
    )
