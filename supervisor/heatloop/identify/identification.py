"""From logs to a model, its intervals and its warnings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from heatloop.identify.lead_in import switched_on
from heatloop.identify.linear.estimate import estimate
from heatloop.identify.linear.identification import linear_result
from heatloop.identify.linear.structures import THERMAL, structure_named, structure_of
from heatloop.identify.refusals import check_logs, refuse_if_empty
from heatloop.identify.result import Identification
from heatloop.identify.thermal import fit_thermal
from heatloop.identify.thermal.choice import better_of, is_inexact_heat_up
from heatloop.identify.thermal.fit import HOTTEST
from heatloop.identify.thermal.identification import thermal_result
from heatloop.logs.log import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, PlantModel
from heatloop_edge.protocol.thermal import KELVIN

_SWITCHED_ON = (
    "the log begins as a cold plant starts to warm, so the heater is taken to have been off before it; "
    "--input-before says otherwise"
)


def identify(
    logs: Log | Sequence[Log],
    model: str | Dynamics = "auto",
    *,
    curve: bool = False,
    validation: Sequence[Log] = (),
    at: float | None = None,
) -> Identification:
    """Fit one model to one or more runs.

    `model` is one of MODELS, or a model whose structure is to be fitted again. `curve` puts the static
    characteristic in front of the dynamics. `validation` holds runs to try the model on. `at` is the working
    temperature, °C: a thermal model is linearised there, and any model is judged there.
    Raises NoInformation if the logs do not show how the input moves the output.
    """
    given = [logs] if isinstance(logs, Log) else list(logs)
    name = model if isinstance(model, str) else structure_of(model)
    if at is None and isinstance(model, PlantModel) and model.thermal:
        at = model.thermal.temperature
    if at is not None and not -KELVIN < at <= HOTTEST:
        raise InputError(f"the working temperature must be from -273 to {HOTTEST:g} °C, not {at:g}")
    structure = None if name in ("auto", THERMAL) else structure_named(name)
    check_logs(given)
    logs = [switched_on(log) for log in given]
    notes = (_SWITCHED_ON,) * (logs != given)
    if name == THERMAL:
        if curve or logs[0].disturbances:
            raise InputError("a thermal model takes neither --curve nor --disturbance")
        return _noting(notes, thermal_result(logs, fit_thermal(logs, at), validation))
    found = estimate(logs, structure, curve)
    refuse_if_empty(found.confidence)
    result = linear_result(logs, found, structure is None, at, validation)
    if structure is None and is_inexact_heat_up(found):
        with suppress(InputError):  # the log is then no heater's, and the transfer function stands
            result = better_of(logs, result, thermal_result(logs, fit_thermal(logs, at), validation))
    return _noting(notes, result)


def _noting(notes: tuple[str, ...], result: Identification) -> Identification:
    return replace(result, notes=(*notes, *result.notes))
