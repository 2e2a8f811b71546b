"""Where a zone's temperature is heading, so that its machine can act before the zones part.

A zone is taken for a store of heat behind two equal lags. All else, such as losses, walls and neighbours, is
one drift that is learnt from the readings. A `duty` is a share of full output. Times are in seconds.
"""

import math
from typing import NamedTuple

from heatloop_edge.loop.tuning import LoopTuning
from heatloop_edge.protocol.controllers import ControllerSpec, PidSpec
from heatloop_edge.safety.action import action_of
from heatloop_edge.safety.rough_model import from_transfer_function

_LEAST_LAG = 3.0  # periods; a zone that answers at once is still seen late
_INTEGRAL_LAGS = 4.0  # The usual rules give a PID an integral time of 2 to 8 times the plant's lag.
# A law that tells nothing of its plant is taken to have a lag of so many periods, and a band of so many K.
_UNKNOWN_LAG, _UNKNOWN_BAND = 30.0, 10.0
_LEARNING_LAGS = 0.4  # The drift is learnt in this share of the lag; any quicker would follow the noise.


class ZoneResponse(NamedTuple):
    rate: float  # K/s at full output, without losses
    lag: float  # s for which the reading runs on after a cut


class Prospect(NamedTuple):
    """At a steady duty, the zone will be at `idle + duty · reach` °C."""

    idle: float
    reach: float


def response_of(tuning: LoopTuning, full: float, period: float, temperature: float) -> ZoneResponse | None:
    """Judge by the model, or else by the gains. `full` is the full output. The result is None if it cools."""
    action = action_of(tuning.controller)
    model = tuning.model or action.model
    thermal = model and (model.thermal or from_transfer_function(model, full))
    if thermal:
        rate = thermal.heating_rate * full / (1 + thermal.element_capacity)
        lag = thermal.element_lag(temperature) / (1 + thermal.element_capacity)
        lag += thermal.sensor_lag + thermal.delay
    else:
        lag = action.integral_time / _INTEGRAL_LAGS if action.integral_time else _UNKNOWN_LAG * period
        gain = _gain_of(tuning.controller)
        rate = (full / gain if gain else math.copysign(_UNKNOWN_BAND, action.sign)) / lag
    return ZoneResponse(rate, max(lag, _LEAST_LAG * period)) if rate > 0 else None


def _gain_of(controller: ControllerSpec | None) -> float | None:
    if isinstance(controller, PidSpec):
        return controller.kp
    return next(filter(None, map(_gain_of, controller.parts() if controller else ())), None)


class ZoneForecast:
    """Call `follow` on each tick of the zone."""

    def __init__(self, response: ZoneResponse, reading: float) -> None:
        """The zone is taken to be at rest at this reading, in °C."""
        self._response = response
        self._temperature, self._drift = reading, 0.0
        self._first = self._second = 0.0  # This is the duty after each of the two lags.

    @property
    def lag(self) -> float:
        return self._response.lag

    def retune(self, response: ZoneResponse) -> None:
        self._drift += (self._response.rate - response.rate) * self._second
        self._response = response

    def follow(self, duty: float, reading: float | None, time: float) -> None:
        """Go through `time` seconds at this duty, which have ended with this reading."""
        rate, lag = self._response
        closed = -math.expm1(-2 * time / lag)
        self._first += (duty - self._first) * closed
        self._second += (self._first - self._second) * closed
        self._temperature += (rate * self._second + self._drift) * time
        if reading is not None:
            # These two gains make the estimate critically damped.
            error, learnt = reading - self._temperature, -math.expm1(-time / (_LEARNING_LAGS * lag))
            self._temperature += learnt * (2 - learnt) * error
            self._drift += learnt**2 * error / time

    def prospect(self, horizon: float) -> Prospect:
        """Look `horizon` seconds ahead."""
        rate, each = self._response.rate, self._response.lag / 2
        left = math.exp(-horizon / each)
        second = each * (1 - left)
        first = second - horizon * left
        stored = rate * (self._first * first + self._second * second)
        return Prospect(self._temperature + self._drift * horizon + stored, rate * (horizon - first - second))
