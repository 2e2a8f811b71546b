"""An extended Kalman filter for the temperatures that no sensor shows, and for what the model has wrong."""

import math
from collections import deque
from typing import NamedTuple

from heatloop_edge.control.matrices import diagonal, outer, product, total, transpose
from heatloop_edge.dynamics.hold import check_delay
from heatloop_edge.dynamics.thermal import HeatBalance, Temperatures
from heatloop_edge.protocol.thermal import KELVIN, Thermal

_UPDATES = 12  # in each reaction time; readings in between are averaged
_LEAPS = 6  # in which the dead time is crossed
_NUDGE = 1e-3  # K, for slopes
# Standard deviations. A wander is what builds up in one reaction time.
_STRENGTH_DOUBT = 0.2
_STRENGTH_WANDER = 0.005
_LOAD_DOUBT = 0.2  # of the flow to air and walls
_LOAD_WANDER = 0.05  # likewise
_WALL_DOUBT = 0.3  # of the rise above ambient, on a warm start
_MISFIT = 0.01  # of what the present input heats in one reaction time
_STRENGTHS = (0.2, 5.0)
_LEAST_JUMP = 20.0  # K, or half the working rise: an estimate this far from the reading is given up
_HOTTEST = 5000.0  # °C
_ROOM_DOUBT = 5.0  # K by which the ambient differs from that of the fit


class ThermalEstimate(NamedTuple):
    state: Temperatures
    load: float  # other heat into the body, K/s
    strength: float  # the input's effect, as a multiple of the model's
    shared: float = 0.0  # heat from the neighbours, K/s; it is measured, and no part of the load

    def after(self, balance: HeatBalance, input: float, time: float) -> "ThermalEstimate":
        state = balance.step(self.state, input * self.strength, time, self.load + self.shared)
        return ThermalEstimate(state, self.load, self.strength, self.shared)


def reaction_time(model: Thermal, period: float) -> float:
    """The model's, with the time that sampling adds."""
    return model.reaction_time + 2 * period


class ThermalObserver:
    """A reading shows the heater as it was one dead time ago, so the estimate is of that time too."""

    def __init__(self, model: Thermal, period: float, noise: float) -> None:
        check_delay(model.delay, period)
        whole, rest = divmod(model.delay, period)
        self.balance = HeatBalance(model.model_copy(update={"sensor_lag": model.sensor_lag + rest}))
        self.inputs = deque([0.0] * int(whole))  # those that have yet to show, the oldest first
        self._model, self._period, self._noise = model, period, noise
        self._reaction = reaction_time(model, period)
        self._jump = max(abs(model.temperature - model.ambient) / 2, _LEAST_JUMP)
        self._lead = 0.0  # K by which the most heat so far can have taken the body ahead of its sensor
        self._working_loss = abs(model.heat_loss(model.temperature))
        self._stride = max(round(self._reaction / _UPDATES / period), 1)

    def start(self, reading: float, input: float, load: float = 0.0, shared: float = 0.0) -> None:
        """The past is unknown: it may be at rest, holding, cooling down or half way up."""
        model = self._model
        self.inputs = deque([input] * len(self.inputs))
        power, loss = model.heating_rate * input, model.heat_loss(reading)
        element = model.element_temperature(reading, power)
        self.estimate = ThermalEstimate(Temperatures(element, reading, reading, reading), load, 1.0, shared)
        rise, unbalanced = abs(reading - model.ambient), abs(power + shared - loss)
        drift = unbalanced * (model.sensor_lag + self._period)
        doubts = [
            abs(model.element_temperature(reading, loss) - element) + self._noise,
            drift + self._noise,
            _WALL_DOUBT * rise + self._noise,
            self._noise,
            _LOAD_DOUBT * (abs(loss) + abs(shared)) + _ROOM_DOUBT * model.loss,
            _STRENGTH_DOUBT,
        ]
        self._covariance = diagonal([doubt**2 for doubt in doubts])
        self._errors: list[float] = []
        self._count = 0

    def doubt_strength(self) -> None:
        """Before a large move: the load may have been changed since the last one."""
        self._covariance[-1][-1] = max(self._covariance[-1][-1], _STRENGTH_DOUBT**2)

    def follow(self, applied: float, reading: float | None, shared: float = 0.0) -> None:
        """One period has passed with this input, and with `shared` K/s from the neighbours."""
        if shared != self.estimate.shared:
            self.estimate = self.estimate._replace(shared=shared)
        self.inputs.append(applied)
        input = self.inputs.popleft()
        self._lead = max(self._lead, abs(self._model.heating_rate * input) * self._model.sensor_lag)
        self.estimate = self.estimate.after(self.balance, input, self._period)
        if reading is not None:
            self._errors.append(reading - self.estimate.state.sensor)
        self._count += 1
        if self._count == self._stride:
            self._spread(input)
            if self._errors:
                self._correct()
            self._count, self._errors = 0, []
        if reading is not None and not self._is_plausible(reading):
            inputs = self.inputs
            self.start(reading, input, shared=shared)
            self.inputs = inputs

    def present(self) -> ThermalEstimate:
        """The estimate, run on through the dead time."""
        estimate, inputs = self.estimate, list(self.inputs)
        leap = max(math.ceil(len(inputs) / _LEAPS), 1)
        for first in range(0, len(inputs), leap):
            some = inputs[first : first + leap]
            estimate = estimate.after(self.balance, sum(some) / len(some), len(some) * self._period)
        return estimate

    def _is_plausible(self, reading: float) -> bool:
        """A reading that jumps, as from a loose wire, can only be explained by absurd temperatures."""
        (element, body, wall, sensor), load, *_ = self.estimate
        misses = (abs(body - reading) - self._lead, abs(sensor - reading), abs(load) * self._period)
        is_near = all(each < self._jump for each in misses)
        return is_near and all(-KELVIN < each < _HOTTEST for each in (element, wall))

    def _spread(self, input: float) -> None:
        model, time, (state, load, strength, shared) = self._model, self._stride * self._period, self.estimate
        values = [*state, load, strength]

        def later(each: list[float]) -> list[float]:
            return [*_estimate(each, shared).after(self.balance, input, time).state, *each[-2:]]

        centre, columns = later(values), []
        for index, nudge in enumerate([_NUDGE] * len(state) + [_NUDGE / self._reaction, _NUDGE]):
            moved = later([value + nudge * (place == index) for place, value in enumerate(values)])
            columns.append([(one - other) / nudge for one, other in zip(moved, centre, strict=True)])
        flow = abs(model.heat_loss(state.body)) + abs(model.wall_flow(state.body, state.wall)) + abs(load)
        flow += self._working_loss / 2 + abs(shared)
        wanders = [0.0] * len(state) + [_LOAD_WANDER * flow, _STRENGTH_WANDER]
        wanders[1] = _MISFIT * (abs(model.heating_rate * input) + flow) * self._reaction
        added = diagonal([wander**2 * time / self._reaction for wander in wanders])
        self._covariance = total(product(product(transpose(columns), self._covariance), columns), added)

    def _correct(self) -> None:
        errors, (state, load, strength, _) = self._errors, self.estimate
        sensor = len(state) - 1
        shared = [
            (row[sensor] + own) / 2
            for row, own in zip(self._covariance, self._covariance[sensor], strict=True)
        ]
        variance = shared[sensor] + self._noise**2 / len(errors)
        surprise = sum(errors) / len(errors) / variance
        values = [
            value + surprise * each for value, each in zip([*state, load, strength], shared, strict=True)
        ]
        values[-1] = min(max(values[-1], _STRENGTHS[0]), _STRENGTHS[1])
        self.estimate = _estimate(values, self.estimate.shared)
        self._covariance = total(self._covariance, outer(shared, -1 / variance))


def _estimate(values: list[float], shared: float) -> ThermalEstimate:
    return ThermalEstimate(Temperatures(*values[:-2]), values[-2], values[-1], shared)
