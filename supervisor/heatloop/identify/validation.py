"""Trying a model on another run."""

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.diagnosis.static import through
from heatloop.identify.lead_in import input_before, switched_on
from heatloop.identify.linear.initial_state import is_known_to_rest
from heatloop.identify.linear.projection import without
from heatloop.identify.linear.response import real_span, respond, step_modes
from heatloop.identify.linear.runs import Run, scale_of
from heatloop.identify.linear.structures import coordinates
from heatloop.identify.result import Fit, Validation
from heatloop.identify.thermal import run_thermal
from heatloop.logs.log import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel


def validate(model: PlantModel, log: Log) -> Validation:
    """Simulate `model` on `log`, from rest if it starts so, or else from the state that suits it best."""
    if model.thermal:
        predicted = run_thermal(model.thermal, log)
        return Validation(log, Fit.of([log], [predicted]), predicted)
    if missing := [name for name in model.disturbances if name not in log.disturbances]:
        raise InputError(f"{log.name or 'the log'} lacks the disturbance {missing[0]}, which the model uses")
    given, log = log, switched_on(log)
    run = Run.as_seen(log, list(model.disturbances))
    at_rest = is_known_to_rest(run, model)
    drive = through(model.curve, np.append(input_before(log), log.input))
    paths = [model, *model.disturbances.values()]
    signals = [drive[1:] - drive[0], *run.signals[1:]]
    error = log.output - sum(respond(path, run, signal) for path, signal in zip(paths, signals, strict=True))
    own = [np.ones((1, len(run)))]
    for structure, _, shape in () if at_rest else map(coordinates, paths):
        own.append(real_span(step_modes(run, structure.poles(shape, scale_of([run])).times).values))
    predicted = log.output - without(error, np.concatenate(own))
    if run.lead and at_rest:
        noise = sensor.white_noise([error])
        if run.lead.misses(float(predicted[0]), noise, float(np.ptp(log.output))):
            predicted += run.lead.level - predicted[0]
    return Validation(given, Fit.of([log], [predicted]), predicted)
