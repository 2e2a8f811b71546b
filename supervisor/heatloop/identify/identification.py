"""From logs to a model, its intervals and its warnings."""

from collections.abc import Sequence

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.diagnosis import STEP_CURE, Diagnosis, refuse_if_empty
from heatloop.identify.estimate import Estimate, estimate
from heatloop.identify.nonlinearity import compare_directions
from heatloop.identify.result import Fit, Identification, NoInformation
from heatloop.identify.runs import input_before
from heatloop.identify.static import steady_states
from heatloop.identify.structures import structure_named, structure_of
from heatloop.identify.validation import validate
from heatloop.logs.log import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Disturbance, Dynamics, PlantModel

LEAST_ROWS = 12
MOST_RUNS = 32
MOST_DISTURBANCES = 8


def identify(
    logs: Log | Sequence[Log],
    model: str | Dynamics = "auto",
    *,
    curve: bool = False,
    validation: Sequence[Log] = (),
) -> Identification:
    """Fit one model to one or more runs by least simulation error.

    `model` is one of MODELS, or a model whose structure is to be fitted again. `curve` puts the static
    characteristic in front of the dynamics. `validation` holds runs to try the model on.
    Raises NoInformation if the logs do not show how the input moves the output.
    """
    logs = [logs] if isinstance(logs, Log) else list(logs)
    name = model if isinstance(model, str) else structure_of(model)
    structure = None if name == "auto" else structure_named(name)
    check_logs(logs)
    found = estimate(logs, structure, curve)
    refuse_if_empty(found.confidence)
    plant = _plant(logs, found)
    trial, confidence = found.trial, found.confidence
    intervals = confidence.intervals(found.disturbances, found.level, found.before)
    predicted = np.split(np.concatenate(found.predicted), np.cumsum([len(log.time) for log in logs])[:-1])
    fit = Fit.of(logs, predicted)
    static = steady_states(found.mended, plant)
    directions = compare_directions(trial)
    corners = confidence.corners()
    if directions and directions.differ:
        corners += [directions.heating, directions.cooling]
    plant = plant.model_copy(update={"corners": tuple(corners)})
    validations = tuple(validate(plant, log) for log in validation)
    diagnosis = Diagnosis(
        confidence,
        intervals,
        structure is None,
        found.rest_assumed,
        curve,
        static,
        directions,
        fit,
        validations,
    )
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


def check_logs(logs: Sequence[Log]) -> None:
    """Refuse what no fit could use."""
    if not 1 <= len(logs) <= MOST_RUNS:
        raise InputError(f"identification takes 1 to {MOST_RUNS} logs, not {len(logs)}")
    if len(logs[0].disturbances) > MOST_DISTURBANCES:
        raise InputError(f"identification takes at most {MOST_DISTURBANCES} disturbances")
    if any(set(log.disturbances) != set(logs[0].disturbances) for log in logs):
        raise InputError("logs that are fitted together must hold the same disturbances")
    if len(units := {log.input_unit for log in logs} - {""}) > 1:
        raise InputError(f"the logs give the input in different units: {', '.join(sorted(units))}")
    for log in logs:
        label = log.name or "the log"
        least = LEAST_ROWS + 6 * len(log.disturbances)
        if len(log.time) < least:
            raise NoInformation(f"{label} has {len(log.time)} rows, and a fit needs at least {least}")
        if (
            max(np.abs(each).max() for each in (log.time, log.input, log.output, *log.disturbances.values()))
            > 1e15
        ):
            raise InputError(f"{label} holds a value beyond 1e15, which is no measurement")
    if all(np.ptp(log.output) == 0 for log in logs):
        raise NoInformation(f"the output never changes: check the sensor and the column, then {STEP_CURE}")
    if all((log.input[:-1] == input_before(log)).all() for log in logs):
        raise NoInformation(
            f"the input stays at {logs[0].input[0]:g} throughout. If it stepped there just before "
            f"the first row, give the earlier input with --input-before; otherwise {STEP_CURE}"
        )


def _plant(logs: Sequence[Log], found: Estimate) -> PlantModel:
    trial = found.trial
    dynamics = trial.dynamics()
    if dynamics.integrators:
        # The initial ramp shows by how much the input then exceeded the balance.
        offset, balance = float(found.predicted[0][0]), found.before - found.ramp / dynamics.gain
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
        noise=max(sensor.white_noise(trial.residuals) ** 2 - step**2 / 12, 0.0) ** 0.5,
        quantisation=step,
    )
