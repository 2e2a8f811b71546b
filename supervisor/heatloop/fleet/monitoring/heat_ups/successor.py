"""The model of the changed heater, with its uncertainty, as the fit that a proposal rests on."""

import math
from collections.abc import Callable

import numpy as np

from heatloop.fleet.monitoring.heat_ups.fitting import Account, CauseEvidence
from heatloop.fleet.retuning.fits import StoredFit, fit_of
from heatloop.history import Series
from heatloop.identify import Identification, result
from heatloop.identify.linear.structures import THERMAL
from heatloop.identify.thermal.figures import FIGURES
from heatloop.identify.thermal.spreads import deviation, spread_at
from heatloop.logs.log import Floats, Log
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import Thermal

_SPREADS_AT = (0.1, 0.5, 1.0)  # shares of the rise
_KEPT = {"disturbances", "input_unit", "input_range", "noise", "quantisation"}
_Z95 = 1.96
_NOTE = "the old model was refitted to two heat-ups, of which this is the second"


def successor(evidence: CauseEvidence, account: Account, series: Series) -> StoredFit:
    """`series` is the newest heat-up, which follows the references in the evidence."""
    baseline, values, covariance = evidence.baseline, account.values, account.covariance
    old = baseline.model
    assert old.thermal

    def build(values: Floats) -> Thermal:
        assert old.thermal
        return evidence.after(values).model_copy(update={"temperature": old.thermal.temperature})

    def interval(figure: Callable[[Thermal], float], most: float) -> tuple[float, float]:
        value = figure(thermal)
        (size,) = deviation(lambda each: np.array([figure(build(each))]), values, covariance)
        width = math.exp(min(_Z95 * size / (abs(value) or 1), math.log(99)))
        low, high = sorted((value / width, value * width))
        return low, min(high, most)

    thermal = build(values)
    levels = [thermal.ambient + share * baseline.rise for share in _SPREADS_AT]
    spreads = [spread_at(level, build, values, covariance) for level in levels]
    fields = old.model_dump(include=_KEPT) | {"thermal": thermal.model_dump() | {"spreads": spreads}}
    model = parse(PlantModel, fields, "the refitted thermal model")

    is_read = np.isfinite(series.output) & np.isfinite(series.input)
    time = series.seconds()[is_read]
    log = Log(time, series.input[is_read], series.output[is_read], input_unit=model.input_unit)
    newest = evidence.references
    predicted = evidence.traces[newest].run(thermal, evidence.start(values, newest), time)
    found = Identification(
        model=model,
        structure=THERMAL,
        fit=result.Fit.of([log], [predicted]),
        figures={name: figure.of(thermal) for name, figure in FIGURES.items()},
        intervals={name: interval(figure.of, figure.most) for name, figure in FIGURES.items()},
        warnings=(),
        good_enough=True,
        predicted=(predicted,),
        notes=(_NOTE,),
    )
    return fit_of(log, found)
