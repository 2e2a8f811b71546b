"""Logs that give no model: what is plain before the fit, and what only the fit shows."""

from collections.abc import Sequence

import numpy as np

from heatloop.identify.lead_in import input_before
from heatloop.identify.linear.runs import Run
from heatloop.identify.result import NoInformation
from heatloop.identify.uncertainty.confidence import Confidence
from heatloop.logs.log import Log
from heatloop_edge.errors import InputError

LEAST_ROWS = 12
MOST_RUNS = 32
MOST_DISTURBANCES = 8
STEP_CURE = "hold the heater output, then step it by enough to move the temperature well clear of its noise"
NO_ANSWER = (
    "the temperature has not answered yet: it shows no response to the heater beyond its noise and drift. "
    f"Log for longer, or {STEP_CURE}"
)

_LEAST_SIGNIFICANCE = 4.0  # a search over delays and lags finds about 3 in pure noise


def check_logs(logs: Sequence[Log]) -> None:
    """Refuse what no fit could use."""
    if not 1 <= len(logs) <= MOST_RUNS:
        raise InputError(f"identification takes 1 to {MOST_RUNS} logs, not {len(logs)}")
    if len(logs[0].disturbances) > MOST_DISTURBANCES:
        raise InputError(f"identification takes at most {MOST_DISTURBANCES} disturbances")
    if any(set(log.disturbances) != set(logs[0].disturbances) for log in logs):
        raise InputError("logs that are fitted together must hold the same disturbances")
    if len(units := {log.input_unit for log in logs} - {""}) > 1:
        raise InputError(f"the logs give the heater output in different units: {', '.join(sorted(units))}")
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
        raise NoInformation(
            f"the temperature never changes: check the sensor and the column, then {STEP_CURE}"
        )
    if all((log.input[:-1] == input_before(log)).all() for log in logs):
        raise NoInformation(
            f"the heater output stays at {logs[0].input[0]:g} throughout. If it stepped there just before "
            f"the first row, give the earlier value with --input-before; otherwise {STEP_CURE}"
        )


def refuse_if_empty(confidence: Confidence) -> None:
    """Raise NoInformation unless the fit shows an effect of the input."""
    trial = confidence.trial
    count = len(trial.weights[0])
    effect = [trial.weights[0] @ part.projected[:count] for part in trial.parts]
    if not confidence.spectrum.significance(effect) > _LEAST_SIGNIFICANCE:
        raise NoInformation(NO_ANSWER)
    sign = np.sign(trial.flat_weights[0])
    if confidence.feedback * sign > 0.25 and all(_echo(run) * sign > 0.5 for run in trial.runs):
        # No working controller raises the input when that drives the output further off.
        raise NoInformation(
            "the heater output only follows the temperature, so a fit would describe the controller and not "
            "the plant: step the setpoint, or run an experiment"
        )


def _echo(run: Run) -> float:
    """How closely the input's kinks copy the output's in the same row or the one before, from −1 to 1."""
    input, output = np.sign(np.diff(run.signals[0], 2)), np.sign(np.diff(run.output, 2))
    return float(max(input @ output, input[1:] @ output[:-1], key=abs) / max(output @ output, 1.0))
