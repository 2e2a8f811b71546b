"""From the fit of a transfer function to its model, intervals and warnings."""

from collections.abc import Sequence

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.diagnosis.nonlinearity import compare_directions
from heatloop.identify.diagnosis.static import steady_states
from heatloop.identify.diagnosis.verdict import Diagnosis
from heatloop.identify.linear.estimate import LinearEstimate
from heatloop.identify.result import Fit, Identification
from heatloop.identify.validation import validate
from heatloop.logs.log import Log, common_input_range
from heatloop_edge.protocol.models import Disturbance, PlantModel


def linear_result(
    logs: Sequence[Log], found: LinearEstimate, chosen: bool, at: float | None, validation: Sequence[Log]
) -> Identification:
    """`chosen` says that the structure was picked from the data."""
    plant = _plant(logs, found)
    trial, confidence = found.trial, found.confidence
    intervals = confidence.intervals(found.disturbances, found.level, found.before)
    predicted = np.split(np.concatenate(trial.predicted), np.cumsum([len(log.time) for log in logs])[:-1])
    fit = Fit.of(logs, predicted)
    static = steady_states(found.mended, plant)
    directions = compare_directions(trial)
    corners = confidence.corners()
    if directions and directions.differ:
        corners += [directions.heating, directions.cooling]
    plant = plant.model_copy(update={"corners": tuple(corners)})
    validations = tuple(validate(plant, log) for log in validation)
    diagnosis = Diagnosis(plant, confidence, intervals, chosen, static, directions, fit, validations, at)
    return Identification(
        model=plant,
        structure=trial.structure.name,
        fit=fit,
        figures=confidence.figures(found.disturbances, found.level, found.before),
        intervals=intervals,
        warnings=diagnosis.warnings,
        good_enough=diagnosis.good_enough,
        predicted=tuple(predicted),
        notes=tuple(found.notes),
        static=static,
        directions=directions,
        validations=validations,
    )


def _plant(logs: Sequence[Log], found: LinearEstimate) -> PlantModel:
    trial = found.trial
    dynamics = trial.dynamics()
    if dynamics.integrators:
        # The initial ramp shows by how much the input then exceeded the balance.
        offset, balance = float(trial.predicted[0][0]), found.before - found.ramp / dynamics.gain
    else:
        offset, balance = found.level - dynamics.gain * found.before, 0.0
    step = max(sensor.quantisation(log.output) for log in logs)
    return PlantModel(
        **dict(dynamics),
        offset=offset,
        balance=balance,
        curve=found.curve,
        disturbances={
            name: Disturbance(**dict(trial.dynamics(index)), nominal=float(logs[0].disturbances[name][0]))
            for index, name in enumerate(found.disturbances, 1)
        },
        input_unit=max(log.input_unit for log in logs)[:16],
        input_range=common_input_range(logs),
        noise=max(sensor.white_noise(trial.residuals) ** 2 - step**2 / 12, 0.0) ** 0.5,
        quantisation=step,
    )
