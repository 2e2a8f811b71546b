"""`optimal` on a thermal model: the thermal law, with optimal gains from the ambient to the target."""

from itertools import pairwise

from heatloop.analysis import margins
from heatloop.design.optimal import optimal_pid
from heatloop.design.options import TuneOptions
from heatloop_edge.control.schedule import Schedule
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import PidSpec, SchedulePoint, ScheduleSpec, ThermalSpec
from heatloop_edge.protocol.models import PlantModel

_LEAST_SPAN = 1.0  # K from the ambient to the target, for a schedule
# A heat-up switches fully on and off, so its fit misses the half cycle by which a relay delays a partial
# output. That is taken to be at most so many periods, and this share of the sensor's lag and the dead time.
_RELAY_PERIODS, _RELAY_SHARE = 5, 0.3
_MOST_HALVINGS = 3  # so at most nine points


def design_thermal(model: PlantModel, period: float, options: TuneOptions) -> tuple[ThermalSpec, list[str]]:
    """The controller, and notes on what bounded it at the working temperature."""
    assert model.thermal
    ambient, target = model.thermal.ambient, model.thermal.temperature
    relay = min(_RELAY_PERIODS * period, _RELAY_SHARE * (model.thermal.sensor_lag + model.thermal.delay))
    # The PID never sees a change of the setpoint, so nothing is traded for a step's overshoot.
    options = options.model_copy(update={"overshoot": 100.0, "plain": True})

    def design(temperature: float) -> tuple[PidSpec, list[str]]:
        here = model.at(temperature).without_thermal()
        later = [each.model_copy(update={"delay": each.delay + relay}) for each in here.corners]
        pid, notes = optimal_pid(here.model_copy(update={"corners": tuple(later)}), period, options)
        return pid.model_copy(update={"b": 1.0, "c": 0.0}), notes

    pid, notes = design(target)
    feedback: PidSpec | ScheduleSpec = pid
    if abs(target - ambient) >= _LEAST_SPAN:
        gains = {target: pid, ambient: design(ambient)[0]}
        for _ in range(_MOST_HALVINGS):
            gains |= {at: design(at)[0] for at in _gaps(model, _schedule(gains), options.ms_bound)}
        feedback = _schedule(gains)
    if model.corners:
        notes.append(f"the margins allow for {relay:.2g} s more dead time, from a relay's cycle")
    own = model.model_copy(update={"corners": (), "disturbances": {}})
    return parse(ThermalSpec, {"period": period, "model": own, "controller": feedback}), notes


def _schedule(gains: dict[float, PidSpec]) -> ScheduleSpec:
    points = tuple(SchedulePoint(at=at, controller=gains[at]) for at in sorted(gains))
    return ScheduleSpec(period=points[0].controller.period, points=points)


def _gaps(model: PlantModel, schedule: ScheduleSpec, ms: float) -> list[float]:
    """The temperatures half way between points at which the mixed gains pass the bound on Ms."""
    middles = [(left.at + right.at) / 2 for left, right in pairwise(schedule.points)]
    found = {at: margins(model.at(at), Schedule(schedule).gains_for(at)) for at in middles}
    return [at for at, each in found.items() if not (each.stable and each.ms <= 1.01 * ms)]
