"""The tuning rules as methods: from figures that an engineer read off, or else from a model."""

import math
from collections.abc import Callable
from typing import NamedTuple

from heatloop.analysis.operating import operating_points
from heatloop.design import formulas, readoff
from heatloop.design.formulas import Gains
from heatloop.design.options import Terms, TuneOptions
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import Dynamics, PlantModel


class Rule(NamedTuple):
    design: Callable[[PlantModel | None, float, TuneOptions], PidSpec]
    options: tuple[str, ...] = ()  # The rule reads these options, besides `terms`.


_ULTIMATE = ("ultimate_gain", "ultimate_period", "relay_input", "relay_output")
_GOOD_GAIN = ("good_gain", "undershoot_time")
_LONGEST_PERIOD = 0.286  # The period may be at most this share of the desired model's time constant.


def is_read_off(options: TuneOptions) -> bool:
    """Say whether the options hold figures read off a plant, with which a rule needs no model."""
    return any(getattr(options, name) is not None for name in (*_ULTIMATE, *_GOOD_GAIN, "swinging_gain"))


def _pid(gains: Gains, period: float, **others: float) -> PidSpec:
    return parse(PidSpec, {"period": period, **gains._asdict(), **others}, "the rule gives no usable gains")


def _terms(options: TuneOptions, *offered: Terms) -> Terms:
    """Return the terms that were asked for, or else the first on offer."""
    if options.terms and options.terms not in offered:
        raise InputError(f"{options.method} gives {' or '.join(offered)} here, not {options.terms}")
    return options.terms or offered[0]


def _plant(
    model: PlantModel | None, options: TuneOptions, instead: str = "", integrators: int = 1
) -> Dynamics:
    """Return the linear model at the operating point where its gain is highest."""
    if model is None:
        raise InputError(f"{options.method} needs a model of the plant" + (instead and f", or {instead}"))
    if model.integrators > integrators:
        raise InputError(f"{options.method} is not for a plant with so many integrators: use optimal or simc")
    return operating_points(model)[0]


def _read_off(options: TuneOptions, *names: str) -> list[float] | None:
    """Return these figures, or None if the first is not given."""
    values = [getattr(options, name) for name in names]
    if values[0] is not None and None in values:
        raise InputError(f"{names[0]} needs {names[values.index(None)]} too")
    return None if values[0] is None else values


def _ultimate(model: PlantModel | None, period: float, options: TuneOptions) -> tuple[float, float]:
    if figures := _read_off(options, "ultimate_gain", "ultimate_period"):
        return figures[0], figures[1]
    if figures := _read_off(options, "relay_input", "relay_output", "ultimate_period"):
        return formulas.relay_gain(figures[0], figures[1]), figures[2]
    instead = "ultimate_period with ultimate_gain or with relay_input and relay_output"
    return readoff.ultimate(_plant(model, options, instead), period)


def _ziegler_nichols(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    terms = _terms(options, "pid", "pi", "p")
    return _pid(formulas.ziegler_nichols(*_ultimate(model, period, options), terms), period)


def _relay(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    if options.relay_input is None:
        raise InputError("relay needs relay_input, relay_output and ultimate_period, read off a relay test")
    terms = _terms(options, "pi", "pid", "p")
    return _pid(formulas.ziegler_nichols(*_ultimate(model, period, options), terms), period)


def _relaxed(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    _terms(options, "pi")
    return _pid(formulas.relaxed_ziegler_nichols(*_ultimate(model, period, options)), period)


def _quasi(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    figures = _read_off(options, "swinging_gain", "ultimate_period")
    if not figures:
        raise InputError("quasi-ziegler-nichols needs swinging_gain and ultimate_period, read off the loop")
    return _pid(formulas.ziegler_nichols(figures[0], figures[1], _terms(options, "pi")), period)


def _good_gain(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    gain, time = _read_off(options, *_GOOD_GAIN) or readoff.good_gain(
        _plant(model, options, "good_gain and undershoot_time"), period
    )
    return _pid(formulas.good_gain(gain, time, _terms(options, "pi", "pid")), period)


def _open_loop(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    slope, plant = readoff.tangent(_plant(model, options))
    terms = _terms(options, "pi", "pid", "p")
    return _pid(formulas.ziegler_nichols_open_loop(slope, max(plant.delay, period / 2), terms), period)


def _amigo(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    _, plant = readoff.tangent(_plant(model, options))
    gains = formulas.amigo(plant.slope, plant.lag, max(plant.delay, period / 2), _terms(options, "pid", "pi"))
    return _pid(gains, period, b=float(plant.delay > plant.lag))


def _simc(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    whole = _plant(model, options, integrators=2)
    terms = _terms(options, "pid") if whole.integrators == 2 else _terms(options, "pi", "pid")
    plant = readoff.half_rule(whole, 2 if terms == "pid" else 1)
    # The half rule counts the hold as half a period of dead time.
    delay = plant.delay and plant.delay + period / 2
    # The rule's own Tc, the delay, would ask for infinite gain on a plant that has none.
    least = (10 if whole.integrators == 2 else 2) * period
    response = options.response or delay or max(whole.response_time / 10, least)
    horizon = response + delay
    if whole.integrators == 2:
        return _pid(formulas.simc_double_integrator(plant.gain, horizon), period)
    return _pid(
        formulas.simc(plant.slope, plant.lag, plant.second_lag, horizon, options.integral_factor), period
    )


def _lambda(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    _terms(options, "pi")
    plant = readoff.half_rule(_plant(model, options), 1)
    usual = max(3 * plant.delay if math.isinf(plant.lag) else max(plant.lag, plant.delay), 3 * period)
    return _pid(formulas.lambda_rule(plant.slope, plant.lag, plant.delay, options.response or usual), period)


def _desired_model(model: PlantModel | None, period: float, options: TuneOptions) -> PidSpec:
    whole = _plant(model, options, integrators=0)
    plant = readoff.half_rule(whole, 1 if _terms(options, "pid", "pi") == "pi" else 2)
    response = options.response or 0.0
    if not plant.delay:
        response = response or _rounded_up(max(period / _LONGEST_PERIOD, whole.response_time / 5))
        if period > _LONGEST_PERIOD * response * (1 + 1e-9):
            raise InputError(
                f"desired-model needs a response of at least {period / _LONGEST_PERIOD:.4g} s at this period"
            )
    gains = formulas.desired_model(plant.gain, (plant.lag, plant.second_lag), plant.delay, period, response)
    return _pid(gains, period, tf=0.0, c=1.0)


def _rounded_up(value: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


RULES = {
    "simc": Rule(_simc, ("response", "integral_factor")),
    "amigo": Rule(_amigo),
    "lambda": Rule(_lambda, ("response",)),
    "desired-model": Rule(_desired_model, ("response",)),
    "ziegler-nichols": Rule(_ziegler_nichols, _ULTIMATE),
    "relaxed-ziegler-nichols": Rule(_relaxed, _ULTIMATE),
    "ziegler-nichols-open-loop": Rule(_open_loop),
    "quasi-ziegler-nichols": Rule(_quasi, ("swinging_gain", "ultimate_period")),
    "relay": Rule(_relay, _ULTIMATE),
    "good-gain": Rule(_good_gain, _GOOD_GAIN),
}
