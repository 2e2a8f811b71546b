"""Whether a thermal model can be trusted at its working temperature."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.diagnosis.doubts import TUNABLE_DOUBT, disturbance_doubt, validation_doubts
from heatloop.identify.diagnosis.misfit import Misfit
from heatloop.identify.diagnosis.working_point import unfinished_warm_up, unvisited
from heatloop.identify.linear.runs import Run
from heatloop.identify.result import Doubt, Fit, Validation
from heatloop.identify.thermal.fit import ThermalFit
from heatloop.identify.thermal.spreads import response_doubt
from heatloop.identify.uncertainty.confidence import Interval
from heatloop.logs.log import Log

_VAGUE_HOLD = 1.8  # the ratio of the ends of the holding output's interval


class ThermalDiagnosis:
    def __init__(
        self,
        logs: Sequence[Log],
        found: ThermalFit,
        intervals: Mapping[str, Interval],
        fit: Fit,
        validations: Sequence[Validation],
    ) -> None:
        assert found.model.thermal
        self._model, self._unit, self._intervals = found.model.thermal, found.model.input_unit, intervals
        runs = [
            replace(
                Run.as_seen(log), output=sensor.mend_spikes(sensor.without_wild_readings(log.output), each)
            )
            for log, each in zip(logs, found.predicted, strict=True)
        ]
        misfit = Misfit(runs, np.concatenate([run.output for run in runs]) - np.concatenate(found.predicted))
        hold = list(self._hold())
        grave = [
            *filter(None, [unvisited(runs, self._model.temperature)]),
            *self._response(),
            *validation_doubts(fit, validations),
        ]
        # A vague holding output alone costs the integral a little time. With no fall or levelling in the
        # log, the loss at the working temperature is a mere guess.
        is_guessed = bool(hold and unfinished_warm_up(runs, exact=False))
        self.good_enough = not (grave or is_guessed or misfit.severe)
        self.warnings = (*grave, *hold, *[disturbance_doubt(misfit)] * misfit.disturbed)

    def _response(self) -> Iterator[Doubt]:
        doubt = response_doubt(self._model)
        if doubt > TUNABLE_DOUBT:
            yield Doubt(
                "little_excitation",
                f"The log shows too little of how the heater answers near {self._model.temperature:.0f} °C: "
                f"the response may be off {f'by {doubt:.0%}' if doubt < 1 else 'widely'}.",
                "Heat at full power to the working temperature, then switch off and log the fall.",
            )

    def _hold(self) -> Iterator[Doubt]:
        low, high = sorted(map(abs, self._intervals["holding_output"]))
        if high > _VAGUE_HOLD * low:
            amount = f"{low:.3g} to {high:.3g} {self._unit}".rstrip()
            yield Doubt(
                "too_short",
                "The log is too short to tell the heat that is lost from the heat that soaks into the walls: "
                f"holding {self._model.temperature:.0f} °C may take from {amount}.",
                "Hold the working temperature until the heater output levels, or log a longer fall.",
            )
