"""How fast and how far a loop's plant should answer, from its model or else from its tuning.

The heater checks see every plant as a heater. Their `warmth` is the temperature, negated for a loop that
cools, and their `level` is the input as a share of full power.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControlAction, ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import Thermal
from heatloop_edge.safety.action import action_of

_UNTUNED_TIME = 600.0  # s; stands in for the integral time where there is none
_INTEGRAL_TIMES = (40.0, 7200.0)  # s; a tuning outside these says little about its plant
_LEAST_WINDOW = 10.0  # s
_BLOCKS = 24  # in one settling time and one window
_LEAST_BLOCK = 2.0  # s; bounds the work for each second
_LARGEST = 1e15  # of any plant's seconds, K and K/s, and of their inverses


@dataclass(frozen=True, slots=True)
class ReducedModel:
    """A model cut down to: warmth' = rate · (level − loss(warmth)), after a dead time."""

    rate: float  # K/s at full power
    lag: float  # infinite for an integrating plant
    rest: float  # the warmth with the heater off
    balance: float  # the level that holds an integrating plant
    quickness: float = 1.0  # how many times quicker than `rate` it moves before its walls take part

    @property
    def reach(self) -> float:
        """The steady rise at full power, K."""
        return self.rate * self.lag

    def loss(self, rise: float) -> float:
        """The level that holds the plant this far above its rest."""
        return self.balance + rise / self.reach


@dataclass(frozen=True, slots=True)
class PlantScale:
    sign: int  # warmth = sign · temperature
    is_sign_known: bool
    full: float  # the input at full power
    action: ControlAction
    model: PlantModel | None
    response: ReducedModel | None
    settle: float  # s until a change of the input surely shows
    window: float  # s over which a trend is judged
    slow: float  # s for the plant to come most of the way to a new steady state
    block: float  # s that one entry of the history averages
    patience: float

    @property
    def answer(self) -> float | None:
        """Seconds within which the reading surely answers full power, if a thermal model says so."""
        return self.settle / 2 if self.model and self.model.thermal else None

    def level(self, input: float) -> float:
        model = self.model
        if model is None or model.curve is None:
            return input / self.full
        off = model.drive(0.0)
        return (model.drive(input) - off) / (model.drive(self.full) - off or 1.0)

    def judges_like(self, other: "PlantScale") -> bool:
        """Whether evidence gathered under `other` still holds. With a model, the gains do not matter."""
        mine, theirs = (
            (each.model, each.sign, each.is_sign_known, each.settle, each.action._replace(integral_time=None))
            for each in (self, other)
        )
        return mine == theirs

    def blocks(self, seconds: float) -> int:
        return max(math.ceil(seconds / self.block - 1e-6), 1)

    def disturbance(self, signals: Mapping[str, float]) -> float:
        """The warmth that the measured disturbances add in the end, K."""
        if self.model is None:
            return 0.0
        total = 0.0
        for name, channel in self.model.disturbances.items():
            effect = channel.gain * (signals.get(name, channel.nominal) - channel.nominal)
            total += effect * (self.slow if channel.integrators else 1.0)
        return self.sign * total if math.isfinite(total) else 0.0


def scale_of(
    model: PlantModel | None,
    controller: ControllerSpec | None,
    limits: Limits,
    period: float,
    patience: float,
) -> PlantScale:
    """Raises InputError for a model that the checks cannot compute with."""
    action = action_of(controller)
    sign, model = action.sign, model or action.model
    if model:
        effect = model.gain * (model.drive(limits.max_input) - model.drive(limits.min_input))
        sign = (effect > 0) - (effect < 0)
    # Of a split range, watch the side that heats.
    is_reversed = limits.max_input <= 0 or (limits.min_input < 0 and sign < 0)
    full = limits.min_input if is_reversed else limits.max_input
    direction = (-sign if is_reversed else sign) or 1
    reduced = _reduce_or_refuse(model, direction, full) if model else None
    if reduced:
        response, settle, slow = reduced
        window = max(settle / 2, _LEAST_WINDOW)
    else:
        least, most = _INTEGRAL_TIMES
        response, settle = None, min(max(action.integral_time or _UNTUNED_TIME, least), most)
        window, slow = 2 * settle, 6 * settle
    settle, window = (settle + 2 * period) * patience, max(window, 4 * period) * patience
    return PlantScale(
        sign=direction,
        is_sign_known=sign != 0,
        full=full,
        action=action,
        model=model,
        response=response,
        settle=settle,
        window=window,
        slow=max(slow * patience, settle + window),
        block=period * math.ceil(max((settle + window) / _BLOCKS, _LEAST_BLOCK) / period - 1e-6),
        patience=patience,
    )


def _reduce_or_refuse(model: PlantModel, sign: int, full: float) -> tuple[ReducedModel, float, float] | None:
    with suppress(ArithmeticError):
        reduced = _reduce(model, sign, full)
        if reduced is None:
            return None
        response, _, slow = reduced
        sizes = (response.rate, 1 / response.rate, 1 / response.lag, slow, response.rest, response.balance)
        if all(abs(size) < _LARGEST for size in sizes):
            return reduced
    raise InputError("the model's gain, times or offset are beyond those of any plant")


def _reduce(model: PlantModel, sign: int, full: float) -> tuple[ReducedModel, float, float] | None:
    """The first-order response, the time that all else needs to die away, and the slow time."""
    power = model.drive(full) - model.drive(0.0)
    if model.integrators > 1 or sign * model.gain * power <= 0:
        return None
    if model.thermal:
        return _reduce_thermal(model.thermal, sign, full)
    lags = sorted(model.lags)
    if swing := model.resonance:
        lags = sorted([*lags, *[swing.time_constant * max(2 * swing.damping, 1 / swing.damping)] * 2])
    lag = math.inf if model.integrators else lags.pop()
    settle = 2 * model.delay + 3 * max(sum(lags) - model.lead, sum(lags) / 3)
    gain = sign * model.gain * power
    if model.integrators:
        balance = -model.drive(0.0) / power
        return ReducedModel(gain, lag, sign * model.offset, balance), settle, max(4 * settle, 20 / gain)
    response = ReducedModel(gain / lag, lag, sign * model.steady_output(0.0), 0.0)
    return response, settle + 0.03 * lag, settle + lag


def _reduce_thermal(model: Thermal, sign: int, full: float) -> tuple[ReducedModel, float, float]:
    """The walls slow a rise but do not delay its start, so they count in the rate and not in the wait."""
    rise = model.temperature - model.ambient
    cooling = model.heat_loss(model.temperature) / rise if rise else model.loss
    rate, lag = abs(model.heating_rate * full) / model.capacity, model.capacity / cooling
    quickness = model.capacity / (1 + model.element_capacity)
    response = ReducedModel(rate, lag, sign * model.ambient, 0.0, quickness)
    settle = 2 * model.delay + 2 * (model.element_lag(model.ambient + rise / 2) + model.sensor_lag)
    return response, settle, settle + response.lag
