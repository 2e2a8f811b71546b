"""`pole-placement`: an RST controller with integral action, from a pole or from an Ms."""

import math
from collections.abc import Callable

import numpy as np

from heatloop.analysis import margins
from heatloop.analysis.loops import Array, SampledLoop, plant_poles
from heatloop.analysis.operating import operating_points
from heatloop.design.diophantine import Placement
from heatloop.design.optimal import bound_notes
from heatloop.design.options import TuneOptions
from heatloop.design.requirements import Requirements, demands_of
from heatloop.design.spectra import FrequencyGrid, Transients, ring_time
from heatloop_edge.control import Linearised
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import RstSpec
from heatloop_edge.protocol.models import Dynamics, PlantModel

# These are the ratios of the observer's time constant to the closed loop's that are tried.
_OBSERVER_RATIOS = (1.0, 1.5, 2.2, 3.3, 5.0, 10.0)


def pole_placement(model: PlantModel, period: float, options: TuneOptions) -> tuple[RstSpec, list[str]]:
    """Return the controller for `period` seconds, and notes on what bounded it."""
    plant = operating_points(model)[0]
    if options.pole is not None and options.response:
        raise InputError("pole and response each set the closed-loop poles: give only one")
    pole = math.exp(-period / options.response) if options.response else options.pole
    if pole is None:
        if options.observer_pole is not None:
            raise InputError("observer_pole needs pole too")
        demands = demands_of(model, period, options)
        controller = _for_demands(demands, period)
        noise_gain = margins(plant, controller).noise_gain
        return controller, bound_notes(model, demands, noise_gain)
    observer = [] if options.observer_pole is None else [options.observer_pole] * plant.order
    controller = Placement(plant, period).controller([pole] * (plant.order + 1), observer)
    if not margins(plant, controller).stable:
        raise InputError(
            f"a pole of {pole:.6g} at a period of {period:g} s needs gains so extreme that rounding makes "
            "the loop unstable: use a longer period, or give an Ms in place of the pole"
        )
    return controller, []


def _poles(plant: Dynamics, period: float, time_constant: float) -> list[complex]:
    """Choose one pole for each of the plant's. Faster ones stay, since slowing them costs robustness."""
    rate = 1 / time_constant
    poles = sorted(plant_poles(plant).tolist(), key=abs)
    moved = [
        pole if -pole.real >= rate else complex(-rate, pole.imag if abs(pole) > rate else 0.0)
        for pole in poles
    ]
    if not moved[0].imag:
        moved[0] = -rate
    elif time_constant * -poles[0].real > 1:
        moved[:2] = [-rate, poles[0].real]
    return list(np.exp(np.array(moved) * period))


@np.errstate(all="ignore")
def _for_demands(demands: Requirements, period: float) -> RstSpec:
    """Of the fastest designs that meet the requirements, return the best in setpoint and load IAE."""
    plant = demands.plants[0]
    placement = Placement(plant, period)
    slowest = 30 * (plant.response_time + ring_time(plant) + 30 * period)
    grid = FrequencyGrid(demands.plants, period, 0.01 / slowest)

    def design(time_constant: float, ratio: float) -> RstSpec:
        return placement.controller(
            _poles(plant, period, time_constant), _poles(plant, period, ratio * time_constant)
        )

    def looks_right(controller: RstSpec) -> bool:
        response = _response(plant, controller, grid.frequencies)
        loops = response * grid.plants
        # The grid's cautious clearance is not used, because the controller's ripple is in step with the dead
        # time.
        is_robust = np.abs(1 + loops).min() * demands.ms >= 1.002
        return bool(is_robust and grid.noise_gain(response, loops[0]) <= 0.99 * demands.noise_gain)

    found = []
    for ratio in _OBSERVER_RATIOS:
        time_constant = _fastest(lambda each: looks_right(design(each, ratio)), period / 2, slowest)  # noqa: B023
        if time_constant:
            transients = Transients(plant, period, 30 * (plant.delay + ratio * time_constant * plant.order))
            load = transients.load_iae(_response(plant, design(time_constant, ratio), transients.frequencies))
            lateness = plant.delay + period + plant.order * time_constant
            found.append((float(load) * lateness**2, time_constant, ratio))
    for _, time_constant, ratio in sorted(found):
        for easing in (1.0, 1.01, 1.03, 1.1, 1.3, 2.0):
            if _meets(demands, controller := design(easing * time_constant, ratio)):
                return controller
    raise InputError(
        f"no pole placement gives this plant Ms at most {demands.ms:g} at a period of {period:g} s: "
        "allow a higher Ms, or use a longer period"
    )


def _fastest(is_right: Callable[[float], bool], fastest: float, slowest: float) -> float | None:
    """Return the least acceptable time constant.

    It scans first, since one can be too slow as well as too fast.
    """
    high = fastest
    while not is_right(high):
        if (high := 1.5 * high) > slowest:
            return None
    low = max(high / 1.5, fastest)
    for _ in range(6):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_right(middle) else (middle, high)
    return high


def _response(plant: Dynamics, controller: RstSpec, frequencies: Array) -> Array:
    form = Linearised(controller.r, controller.s, controller.t)
    return SampledLoop(plant, form, controller.period).response(frequencies).controller


def _meets(demands: Requirements, controller: RstSpec) -> bool:
    for plant in demands.plants:
        found = margins(plant, controller)
        is_quiet = plant is not demands.plants[0] or found.noise_gain <= demands.noise_gain
        if not (found.stable and found.ms <= demands.ms and is_quiet):
            return False
    return True
