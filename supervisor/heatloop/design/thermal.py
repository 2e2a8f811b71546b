"""`optimal` on a thermal model: the thermal law, with optimal gains from the ambient to the target."""

import math
from itertools import pairwise

from heatloop.analysis import margins
from heatloop.design.laws.scheduling import schedule_from_gains
from heatloop.design.optimal import optimal_pid
from heatloop.design.options import TuneOptions
from heatloop_edge.control.schedule import Schedule
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import PidSpec, ScheduleSpec, ThermalSpec
from heatloop_edge.protocol.models import Dynamics, PlantModel

_LEAST_SPAN = 1.0  # K from the ambient to the target, for a schedule
# A heat-up switches fully on and off, so its fit misses the half cycle by which a relay delays a partial
# output. That is taken to be at most so many periods, and this share of the sensor's lag and the dead time.
_RELAY_PERIODS, _RELAY_SHARE = 5, 0.3
_ELEMENT_WEIGHT = 0.06  # a slow element lets its user choose a long cycle, so a little of its lag counts
_QUICK_PERIOD = 1.0  # s; a quicker loop has a solid-state relay, whose cycle is fewer periods
_LEAST_KNOWN = 0.3  # of the rise; gains for lower temperatures must suit this one too
_MOST_HALVINGS = 3  # so at most nine points


def design_thermal(model: PlantModel, period: float, options: TuneOptions) -> tuple[ThermalSpec, list[str]]:
    """The controller, and notes on what bounded it at the working temperature."""
    # The PID never sees a change of the setpoint, so nothing is traded for a step's overshoot.
    unweighted = options.model_copy(update={"overshoot": 100.0, "plain": True})
    feedback, notes = gains_over_the_range(model, period, unweighted)
    own = model.model_copy(update={"corners": (), "disturbances": {}})
    return parse(ThermalSpec, {"period": period, "model": own, "controller": feedback}), notes


def gains_over_the_range(
    model: PlantModel, period: float, options: TuneOptions
) -> tuple[PidSpec | ScheduleSpec, list[str]]:
    """Optimal PIDs at the ambient, at the working temperature, and wherever a mix of two would not do."""
    assert model.thermal
    ambient, target = model.thermal.ambient, model.thermal.temperature
    pid, notes = optimal_pid_at(model, target, period, options)
    if abs(target - ambient) < _LEAST_SPAN:
        return pid, notes

    def design(at: float) -> PidSpec:
        # A heat-up passes low temperatures with a hot element, so it says little of a hold there.
        known = ambient + _LEAST_KNOWN * (target - ambient)
        also = (known,) if abs(at - ambient) < abs(known - ambient) else ()
        return optimal_pid_at(model, at, period, options, also)[0]

    gains = {target: pid, ambient: design(ambient)}
    for _ in range(_MOST_HALVINGS):
        gaps = _gaps(model, schedule_from_gains(gains, {}), options.ms_bound)
        if not gaps:
            break
        gains |= {at: design(at) for at in gaps}
    return schedule_from_gains(gains, {}), notes


def optimal_pid_at(
    model: PlantModel, temperature: float, period: float, options: TuneOptions, also: tuple[float, ...] = ()
) -> tuple[PidSpec, list[str]]:
    """For a thermal model. The margins hold at the temperatures `also`, too.

    A fitted model gets a margin for a relay's cycle.
    """
    assert model.thermal
    periods = _RELAY_PERIODS * min(period / _QUICK_PERIOD, 1.0)
    lags = model.thermal.sensor_lag + model.thermal.delay
    lags += _ELEMENT_WEIGHT * model.thermal.element_lag(model.thermal.temperature)
    relay = min(periods * period, _RELAY_SHARE * lags)
    here = model.at(temperature).without_thermal()
    later = tuple(each.model_copy(update={"delay": each.delay + relay}) for each in here.corners)
    others = tuple(model.at(each).without_thermal() for each in also)
    pid, notes = optimal_pid(here.model_copy(update={"corners": later + others}), period, options)
    if later:
        notes.append(f"the margins allow for {relay:.2g} s more dead time, from a relay's cycle")
    return pid, notes


def with_one_main_lag(model: PlantModel) -> PlantModel:
    """A thermal model as a transfer function, for laws and checks that take every other lag for a short one.

    The walls give the exact linearisation a second long lag and a lead. This leaves both out, and keeps the
    ambient, the input that holds the working temperature, and the first answer to a step.
    """
    if (thermal := model.thermal) is None:
        return model
    main, *others = model.lags
    wall = min(others, key=lambda lag: abs(math.log(lag / model.lead)))
    others.remove(wall)
    rise = thermal.temperature - thermal.ambient
    gain = rise / thermal.steady_input(thermal.temperature) if abs(rise) >= _LEAST_SPAN else model.gain
    lags = (main * wall / model.lead * gain / model.gain, *others)
    simple = {"gain": gain, "lags": tuple(sorted(lags, reverse=True)), "lead": 0.0, "offset": thermal.ambient}
    exact = Dynamics(gain=model.gain, lags=model.lags, lead=model.lead, delay=model.delay)
    return model.model_copy(update=simple | {"thermal": None, "corners": model.corners or (exact,)})


def _gaps(model: PlantModel, schedule: ScheduleSpec, ms: float) -> list[float]:
    """The temperatures half way between points at which the mixed gains pass the bound on Ms."""
    middles = [(left.at + right.at) / 2 for left, right in pairwise(schedule.points)]
    found = {at: margins(model.at(at), Schedule(schedule).gains_for(at)) for at in middles}
    return [at for at, each in found.items() if not (each.stable and each.ms <= 1.01 * ms)]
