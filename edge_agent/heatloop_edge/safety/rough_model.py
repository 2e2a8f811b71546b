"""A thermal model for a loop that has none: from its transfer function, or from its own first heat-up."""

import math
from contextlib import suppress

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import Thermal
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.backstop import room_for

_SLIGHT = 1e-3  # This share of the body's capacity stands for an element or a wall that holds no heat.


def _one_body(
    ambient: float, temperature: float, rate: float, loss: float, lag: float, delay: float
) -> Thermal:
    """A body that heats at `rate` K/s for each unit of input, behind lags that add up to `lag` seconds."""
    element, sensor = (max(share * lag, _SLIGHT) for share in (th.ELEMENT_SHARE, 1 - th.ELEMENT_SHARE))
    return Thermal(
        ambient=ambient,
        temperature=temperature,
        heating_rate=rate,
        loss=loss,
        element_capacity=_SLIGHT,
        element_conduction=_SLIGHT / element,
        sensor_lag=sensor,
        delay=delay,
        wall_capacity=_SLIGHT,
        wall_conduction=loss,
    )


def from_transfer_function(model: PlantModel, full: float) -> Thermal | None:
    """`full` is the input at full output. Raises InputError for a model that cannot be computed with."""
    power = model.drive(full) - model.drive(0.0)
    if model.integrators > 1 or not power:
        return None
    with suppress(ArithmeticError, ValueError):
        lags = sorted(model.lags)
        if swing := model.resonance:
            lags = sorted([*lags, *[swing.time_constant * max(swing.damping, 1 / swing.damping)] * 2])
        rate = model.gain * power / full
        if model.integrators:
            ambient, loss = th.ROOM, max(abs(model.gain * model.drive(0.0)) / th.LEAST_REACH, 1e-9)
        else:
            ambient, loss = model.steady_output(0.0), 1 / lags.pop()
            rate *= loss
        if model.lead > 0 and lags:
            # A lead cancels the nearest lag, and what is left of the two quickens the first response.
            rate *= model.lead / lags.pop(
                min(range(len(lags)), key=lambda i: abs(math.log(lags[i] / model.lead)))
            )
        # A model fitted around a hot working point says nothing of where the plant rests.
        room = room_for(ambient, 1 if rate * full > 0 else -1)
        return _one_body(room, room, rate, loss, sum(lags), model.delay)
    raise InputError("the model's gain, times or offset are beyond those of any plant")


class HeatUpLearner:
    """Fits one body to a heat-up while it goes on, so that even the first one is soon protected."""

    def __init__(self, ambient: float, reading: float, input: float, period: float, known: float) -> None:
        """`known` is the rise of the best heat-up before, K. Only a far higher one gives a model."""
        self._model: Thermal | None = None  # Its working temperature is as far as the heat-up has come.
        self._known, self._first_fit_at = known, math.inf
        self._ambient, self._period, self._ticks = ambient, period, 1
        self._record = [(input, reading)]  # Each entry is a mean input and the reading at its end.
        self._inputs: list[float] = []
        self._time = self._fitted_rise = self._fitted_at = self._grown_at = 0.0

    def is_done(self, wait: float) -> bool:
        """The loss shows after the rise, so it goes on as long again. No rise in `wait` seconds ends it."""
        return self._fitted_at > 2 * self._grown_at if self._fitted_rise else self._time > wait

    def add(self, input: float, reading: float, blur: float) -> Thermal | None:
        """Note one period, and return the best model so far. `blur` is the span of the sensor's noise, K."""
        self._inputs.append(input)
        self._time += self._period
        if len(self._inputs) == self._ticks:
            self._extend(reading, blur)
        return self._model

    def _extend(self, reading: float, blur: float) -> None:
        record = self._record
        record.append((sum(self._inputs) / self._ticks, reading))
        self._inputs = []
        if len(record) > th.LEARNT_POINTS:
            pairs = zip(record[1::2], record[2::2], strict=True)
            record[1:] = [((one[0] + two[0]) / 2, two[1]) for one, two in pairs]
            self._ticks *= 2
        rise = abs(reading - record[0][1])
        least = th.LEARNT_RISE[0] + th.LEARNT_RISE[1] * blur
        if rise > max(th.REFIT_GROWTH * self._fitted_rise, least):
            self._fitted_rise, self._grown_at, self._furthest = rise, self._time, reading
        elif not self._fitted_rise or self._time < th.REFIT_GROWTH * self._fitted_at:
            return
        self._fitted_at = self._time
        self._refit(blur)

    def _refit(self, blur: float) -> None:
        self._first_fit_at = min(self._first_fit_at, self._time)
        # Only the start of a rise shows the lags. Later, the soak of the walls would hide them.
        if self._time <= th.LAG_TIME * self._first_fit_at:
            totals = [share * self._time for share in th.LAG_SHARES]
            self._lags = [(total * (1 - dead), total * dead) for total in totals for dead in th.DEAD_SHARES]
        fits = [self._fit(lag, delay) for lag, delay in self._lags]
        # A loss is hard to tell from a lag. Of the fits that are about as good, the least loss is the safest.
        allowed = th.AS_GOOD * max(min(fits)[0], 0.0) + blur**2
        error, rate, loss, lag, delay = min(
            (fit for fit in fits if fit[0] <= allowed), key=lambda fit: fit[2]
        )
        self._lags = [(lag, delay)]
        if error > len(self._record) * (th.MOST_MISFIT * self._fitted_rise + blur) ** 2:
            return
        if abs(self._furthest - self._ambient) > th.REFIT_GROWTH * self._known:
            with suppress(ValueError):
                self._model = _one_body(self._ambient, self._furthest, rate, loss, lag, delay)

    def _fit(self, lag: float, delay: float) -> tuple[float, float, float, float, float]:
        """Least squares for change = rate · ∫input − loss · ∫rise, after a delay and a lag of the input."""
        record, step = self._record, self._ticks * self._period
        (lagged, first), closed, late = record[0], step / (step + lag), round(delay / step)
        heat = exposure = hh = he = ee = hy = ey = yy = 0.0
        for index, (_, reading) in enumerate(record[1:], 1):
            lagged += closed * (record[max(index - late, 0)][0] - lagged)
            heat, exposure = heat + lagged * step, exposure + (self._ambient - reading) * step
            change = reading - first
            hh, he, ee = hh + heat * heat, he + heat * exposure, ee + exposure * exposure
            hy, ey, yy = hy + heat * change, ey + exposure * change, yy + change * change
        loss = max(
            (hh * ey - he * hy) / (hh * ee - he * he or math.inf), 1 / (th.LONGEST_COOLING * self._time)
        )
        rate = (hy - loss * he) / (hh or math.inf)
        error = yy + rate * (rate * hh - 2 * hy) + loss * (loss * ee - 2 * ey) + 2 * rate * loss * he
        return error, rate, loss, lag, delay
