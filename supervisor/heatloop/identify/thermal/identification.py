"""From the fit of a thermal model to its figures, intervals and warnings."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from heatloop.identify.diagnosis.thermal import ThermalDiagnosis
from heatloop.identify.linear.structures import THERMAL
from heatloop.identify.result import Fit, Identification
from heatloop.identify.thermal.figures import FIGURES
from heatloop.identify.thermal.fit import ThermalFit
from heatloop.identify.validation import validate
from heatloop.logs.log import Log
from heatloop_edge.protocol.thermal import Thermal

_STARTS_WARM = (
    "the log does not start cold and at rest, so the ambient and the heat in the walls are estimated"
)
# No residual shows what three lumps leave out, such as evaporation or a second wall. On the simulated
# heaters that moves the holding output and the gain by up to about this much, as a logarithm.
_FORM_ERROR = 0.2


def thermal_result(logs: Sequence[Log], found: ThermalFit, validation: Sequence[Log]) -> Identification:
    thermal = found.model.thermal
    assert thermal
    intervals = {}
    for name, figure in FIGURES.items():
        low, high = _widened(*found.interval(partial(_at, thermal.temperature, figure.of)))
        intervals[name] = low, min(high, figure.most)
    fit = Fit.of(logs, found.predicted)
    validations = tuple(validate(found.model, log) for log in validation)
    diagnosis = ThermalDiagnosis(logs, found, intervals, fit, validations)
    return Identification(
        model=found.model,
        structure=THERMAL,
        fit=fit,
        figures={name: figure.of(thermal) for name, figure in FIGURES.items()},
        intervals=intervals,
        warnings=diagnosis.warnings,
        good_enough=diagnosis.good_enough,
        predicted=found.predicted,
        notes=() if any(found.starts_at_rest) else (_STARTS_WARM,),
        validations=validations,
    )


def _widened(low: float, high: float) -> tuple[float, float]:
    if low * high <= 0:
        return low, high
    middle = math.copysign(math.sqrt(low * high), low)
    factor = math.exp(math.hypot(math.log(high / low) / 2, _FORM_ERROR))
    return min(middle / factor, middle * factor), max(middle / factor, middle * factor)


def _at(temperature: float, figure: Callable[[Thermal], float], model: Thermal) -> float:
    return figure(model.model_copy(update={"temperature": temperature}))
