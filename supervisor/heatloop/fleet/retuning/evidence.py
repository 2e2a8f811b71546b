"""Sets a model against what a loop was seen to do. It does no I/O and is slow, so it runs in a worker."""

import cmath
import math
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from heatloop.analysis import margins
from heatloop.analysis.loops import sampled_response
from heatloop.analysis.operating import operating_points
from heatloop.history import Series
from heatloop.identify import Fit, identify, validate
from heatloop.logs import Log
from heatloop_edge.control.approach import coasting_time
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState

# A fit to the history is evidence only if it is this close, in percent. Loads and doors spoil it sooner.
_LEAST_FIT = 80.0
_PLAINLY_FOLLOWS = 90.0  # percent; no model of another heater follows a history this closely
# A model has gone astray if it misses by this share of the temperature's span, as half the gain would.
_ASTRAY = 0.5
# A model is another plant's if, where control works, its response is off by this factor or this many radians.
# Either uses up the margins of a usual tuning, and fits of one plant differ by much less.
_OTHER_STRENGTH, _OTHER_LATENESS = 2.0, math.radians(35)
_CLEARLY_WORSE = 2.0  # It must also miss the history by this many times as much as the fit does.
# An unstable loop swings out to a limit of its output within this many of the plant's reaction times.
_CALM_REACTIONS = 20


class Testimony(NamedTuple):
    """What the history says of a model. A history with no moves in it is often silent."""

    verdict: Literal["agrees", "silent", "contradicts"] = "silent"
    text: str = ""


def weigh_moves(
    series: Series, state: LoopState, model: PlantModel, seeks_agreement: bool = True
) -> Testimony:
    """Fit the history, and compare that fit with `model`.

    A fit takes seconds. Unless `seeks_agreement`, it is left out for a model that is plainly right.
    """
    try:
        log = series.to_log([name for name in model.disturbances if name in series.extras])
        tried = _tried_on(model, log)
        if tried and tried.percent > _PLAINLY_FOLLOWS and not seeks_agreement:
            return Testimony()
        own = identify(log, at=state.setpoint)
        if not own.good_enough or own.fit.percent < _LEAST_FIT:
            return Testimony()
        here = model.at(_temperature(own.model, state)) if model.thermal else model
        ratio = _response_ratio(here, own.model, state.period)
    except InputError:
        return Testimony()
    strength, lateness = abs(ratio), -cmath.phase(ratio)
    is_alike = 1 / _OTHER_STRENGTH <= strength <= _OTHER_STRENGTH and abs(lateness) <= _OTHER_LATENESS
    # Where the history needs a thermal model, a transfer function can be right near its working point only.
    is_local = own.model.thermal and not model.thermal
    is_astray = tried and not is_local and tried.rmse > _ASTRAY * np.ptp(log.output)
    if is_alike and not is_astray:
        return Testimony("agrees")
    if tried and tried.rmse < _CLEARLY_WORSE * own.fit.rmse:
        return Testimony()
    findings = [
        f"it answers the heater {strength:.2g} times as strongly as the plant did, and "
        f"{abs(math.degrees(lateness)):.0f}° {'later' if lateness > 0 else 'sooner'}"
    ]
    if tried:
        findings.append(
            f"it misses the recorded temperature by {tried.rmse:.3g} K RMS, and a fit by {own.fit.rmse:.2g} K"
        )
    return Testimony("contradicts", "; ".join(findings))


def _tried_on(model: PlantModel, log: Log) -> Fit | None:
    """Return how well the model follows the log, or None if it is of a form that cannot be tried."""
    with suppress(InputError):
        return validate(model, log).fit
    return None


def weigh_calm(series: Series, state: LoopState, model: PlantModel, controller: ControllerSpec) -> Testimony:
    """Gains that held the plant calmly throughout `series` refute a model on which they are unstable."""
    limits = state.limits
    is_calm = (series.mode == "auto") & (series.input > limits.min_input) & (series.input < limits.max_input)
    breaks = np.flatnonzero(np.concatenate([[True], ~is_calm, [True]]))
    calm_for = float(np.diff(breaks).max() - 1) * state.period
    if calm_for < _CALM_REACTIONS * _reaction_time(model, state.period):
        return Testimony()
    with suppress(InputError):  # A law with no linear form has no margins to go by.
        if not any(margins(plant, controller).stable for plant in operating_points(model)):
            return Testimony("contradicts", f"gains that ran calmly for {calm_for:.0f} s are unstable on it")
    return Testimony()


def _temperature(own: PlantModel, state: LoopState) -> float:
    """Return the temperature (°C) at which the fit to the history holds."""
    return own.thermal.temperature if own.thermal else state.setpoint or own.offset


def _reaction_time(model: PlantModel, period: float) -> float:
    """Return the seconds by which the plant lags, apart from its main lag. Control works at this pace."""
    return model.delay + coasting_time(model) + 2 * period


def _response_ratio(model: PlantModel, own: PlantModel, period: float) -> complex:
    """Return the model's response over the fit's where control works, at the likest operating point."""
    frequency = np.array([1 / _reaction_time(own, period)])
    seen = complex(sampled_response(operating_points(own)[0], period, frequency)[0])
    ratios = [
        complex(sampled_response(each, period, frequency)[0]) / seen for each in operating_points(model)
    ]
    return min(ratios, key=lambda ratio: abs(ratio - 1))
