"""Gain schedules, from the curve of a staircase experiment or from models at several operating points."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from heatloop.design.laws.options import Feedback, LawOptions
from heatloop.design.laws.search import for_the_edge
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import PidSpec, ScheduleSpec
from heatloop_edge.protocol.models import Curve, PlantModel

_MOST_CURVE_POINTS = 8


def design_schedule(
    model: PlantModel, period: float, options: LawOptions, feedback: Feedback
) -> ScheduleSpec:
    """Design a gain schedule for `period` seconds, from operating points or from the model's curve."""
    on = options.signal or "setpoint"
    if options.operating_points:
        models = _from_factors(model, options.operating_points)
        return schedule_from_models(models, feedback, on=on, stepwise=options.stepwise)
    if not (model.curve and not model.integrators and on in ("setpoint", "measurement")):
        raise InputError(
            "a schedule needs operating_points; or, on the setpoint or the measurement, "
            "a model with a curve from a staircase experiment"
        )
    points = [{"at": at, "controller": feedback(near)} for at, near in sorted(_from_curve(model).items())]
    return parse(ScheduleSpec, {"period": period, "on": on, "points": points, "stepwise": options.stepwise})


def schedule_from_models(
    models: Mapping[float, PlantModel], feedback: Feedback, *, on: str = "setpoint", stepwise: bool = False
) -> ScheduleSpec:
    """`models` holds the plant at each value of `on`, and `feedback` tunes a PID for one of them."""
    if not 2 <= len(models) <= 16:
        raise InputError("a schedule needs from 2 to 16 operating points")
    pids = {at: feedback(models[at]).model_copy(update={"warmup": None}) for at in sorted(models)}
    plants = {at: for_the_edge(model) for at, model in models.items()}
    return schedule_from_gains(pids, plants, on=on, stepwise=stepwise)


def schedule_from_gains(
    pids: Mapping[float, PidSpec],
    models: Mapping[float, PlantModel],
    *,
    on: str = "setpoint",
    stepwise: bool = False,
) -> ScheduleSpec:
    """`pids` holds the gains at each value of `on`. A point that `models` leaves out has the loop's model."""
    # The points share one measurement filter.
    shared = {"filter": max(pid.filter for pid in pids.values())}
    points = [
        {"at": at, "controller": pid.model_copy(update=shared), "model": models.get(at)}
        for at, pid in sorted(pids.items())
    ]
    period = pids[min(pids)].period
    return parse(ScheduleSpec, {"period": period, "on": on, "points": points, "stepwise": stepwise})


def _from_factors(model: PlantModel, values: tuple[float, ...]) -> dict[float, PlantModel]:
    rows = [values[start : start + 4] for start in range(0, len(values), 4)]
    if len(values) % 4 or any(not 1e-3 <= factor <= 1e3 for row in rows for factor in row[1:]):
        raise InputError(
            "operating_points needs fours: a value, and factors from 0.001 to 1000 on gain, lags and delay"
        )
    if len({row[0] for row in rows}) < len(rows):
        raise InputError("operating_points names a value twice")
    return {at: _scaled(model, gain, lags, delay) for at, gain, lags, delay in rows}


def _from_curve(model: PlantModel) -> dict[float, PlantModel]:
    """Return, for the temperature of each bend, the model with its curve cut at the bends on either side.

    Gains that suit both sides of each bend also suit the piece between two, however they are mixed.
    """
    assert model.curve
    points = model.curve.points
    for (low, below), (high, above) in pairwise(points):
        if above <= below:
            raise InputError(f"the model's curve does not rise from {low:g} to {high:g}, so no gains suit it")
    bends = np.unique(np.linspace(0, len(points) - 1, _MOST_CURVE_POINTS + 1).round().astype(int)).tolist()
    return {
        model.steady_output(points[bend][0]): model.model_copy(
            update={"curve": Curve(points=points[before : after + 1])}
        )
        for before, bend, after in zip([bends[0], *bends], bends, [*bends[1:], bends[-1]], strict=False)
    }


def _scaled(model: PlantModel, gain: float, lags: float, delay: float) -> PlantModel:
    corners = tuple(corner.scaled(gain, lags, delay) for corner in model.corners)
    return model.scaled(gain, lags, delay).model_copy(update={"corners": corners})
