"""Trying a model on another run."""

import numpy as np

from heatloop.identify.diagnosis.static import through
from heatloop.identify.linear.projection import without
from heatloop.identify.linear.response import real_span, respond, step_modes
from heatloop.identify.linear.runs import Run, input_before, scale_of
from heatloop.identify.linear.structures import coordinates
from heatloop.identify.result import Fit, Validation
from heatloop.logs.log import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel


def validate(model: PlantModel, log: Log) -> Validation:
    """Simulate `model` on `log`, with the offset and the initial state that suit that run best."""
    if missing := [name for name in model.disturbances if name not in log.disturbances]:
        raise InputError(f"{log.name or 'the log'} lacks the disturbance {missing[0]}, which the model uses")
    run = Run.of(log, list(model.disturbances))
    drive = through(model.curve, np.append(input_before(log), log.input))
    paths = [model, *model.disturbances.values()]
    signals = [drive[1:] - drive[0], *run.signals[1:]]
    error = log.output - sum(respond(path, run, signal) for path, signal in zip(paths, signals, strict=True))
    own = [np.ones((1, len(run)))]
    for structure, _, shape in map(coordinates, paths):
        own.append(real_span(step_modes(run, structure.poles(shape, scale_of([run])).times).values))
    predicted = log.output - without(error, np.concatenate(own))
    return Validation(log, Fit.of([log], [predicted]), predicted)
