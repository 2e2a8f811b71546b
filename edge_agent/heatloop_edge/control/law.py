"""The interface of every control law.

`input` is the plant's input: the heater output, in the device's unit. The drive is that output after the
model's static curve, less its balance. Temperatures are in °C and times in seconds.
"""

import inspect
import math
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from heatloop_edge.errors import InputError, describe
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.controllers.structures import LAWS
from heatloop_edge.protocol.models import Curve, PlantModel


@dataclass(slots=True)
class Tick:
    """What a law sees in one period. Temperatures are in °C, and every number but the bounds is finite."""

    setpoint: float
    measurement: float
    applied: float = 0.0  # This was the input during the period that has just ended.
    low: float = -math.inf  # This period's bounds on the input are the limits, narrowed by the rate limit.
    high: float = math.inf
    min_input: float = -math.inf  # A law that plans ahead also needs the limits themselves.
    max_input: float = math.inf
    input_rate: float = math.inf  # The input may change by this much each second.
    signals: Mapping[str, float] = field(default_factory=dict)  # A signal with no reading is absent.
    preview: Callable[[float], float] | None = None  # It gives the setpoint so many seconds ahead.
    is_late: Callable[[], bool] | None = None  # It says whether this period's computing time is used up.
    datum: float = 0.0  # A law in front has taken this off the setpoint and the measurement.
    is_held_back: bool = False  # A machine kept the last output below what the law asked for.

    def clamp(self, input: float) -> float:
        """Limit a heater output to this period's bounds."""
        return self.high if input > self.high else self.low if input < self.low else input

    def advance(self, applied: float, period: float) -> None:
        """Note the heater output that was applied, and set the bounds for the next `period` seconds."""
        self.applied = applied
        reach = self.input_rate * period
        self.low = min(max(self.min_input, applied - reach), self.max_input)
        self.high = max(min(self.max_input, applied + reach), self.min_input)

    def through(self, convert: Callable[[float], float]) -> "Tick":
        """Return this tick for an inner law, whose output is the rising function `convert` of the real."""
        return replace(
            self,
            applied=convert(self.applied),
            low=convert(self.low),
            high=convert(self.high),
            min_input=convert(self.min_input),
            max_input=convert(self.max_input),
        )


class Region(NamedTuple):
    """The values of "setpoint", "measurement" or a signal at which a schedule uses some gains."""

    on: str
    low: float
    high: float
    middle: float = math.nan  # The gains are designed for this value.

    @property
    def is_of_temperature(self) -> bool:
        return self.on in ("setpoint", "measurement")


class Linearised(NamedTuple):
    """The law away from its limits: R·u = T·setpoint − S·y, in powers of 1/z."""

    r: tuple[float, ...]
    s: tuple[float, ...]
    t: tuple[float, ...]
    model: PlantModel | None = None  # A schedule takes the plant to be this model here.
    region: Region | None = None  # A schedule uses this form in this region.
    inputs: tuple[float, float] = (-math.inf, math.inf)  # The form holds between these inputs.
    undone: Curve | None = None  # If it is given, u is this curve's value at the real input.
    # The setpoint first passes (1 − p)/(1 − p/z). In R and S, one more root next to 1 would cost precision.
    setpoint_pole: float = 0.0


class Law(ABC):
    """A control law. Call `start` once, then `step` in each period, including the period of `start`."""

    signals: tuple[str, ...] = ()  # The law reads these signals.
    bridge: float = 0.0  # For this many seconds, `coast` can stand in for the sensor.
    alarm: str | None = None  # The law sets this while it runs degraded.

    @abstractmethod
    def start(self, tick: Tick) -> None:
        """Take over without a bump, so that a `step` on this same tick returns `tick.applied`."""

    @abstractmethod
    def step(self, tick: Tick) -> float:
        """Return the coming period's heater output, in the device's unit and within the tick's bounds."""

    @abstractmethod
    def linearise(self) -> tuple[Linearised, ...]:
        """Return one linear form for each operating point, or none for a law with no linear range."""

    def coast(self, tick: Tick) -> float:
        """Stand in for `step` when there is no reading. `tick.measurement` is then the last good one."""
        return tick.clamp(tick.applied)

    def report(self) -> Mapping[str, float]:
        """Return the inner values that are worth recording in a trend."""
        return {}


class Structure(Law):
    """A law in front of another, whose signals, bridge, alarm and report it passes on."""

    def __init__(self, inner: Law) -> None:
        self._inner = inner
        self.signals, self.bridge = inner.signals, inner.bridge

    def step(self, tick: Tick) -> float:
        return self._run(tick, self._inner.step)

    def coast(self, tick: Tick) -> float:
        return self._run(tick, self._inner.coast)

    def linearise(self) -> tuple[Linearised, ...]:
        return self._inner.linearise()

    def report(self) -> Mapping[str, float]:
        return self._inner.report()

    @abstractmethod
    def _run(self, tick: Tick, inner: Callable[[Tick], float]) -> float:
        """Run one period and set `alarm`. `inner` is the inner law's `step` or `coast`."""


def build_law(spec: ControllerSpec) -> Law:
    """Import and construct the law for `spec`. An InputError says what it lacks."""
    with LAWS.blaming(spec.kind):
        law = _constructor(spec)(spec)
        if not isinstance(law, Law):
            raise TypeError(f"{type(law).__name__} is not a subclass of Law")
        return law


def _constructor(spec: ControllerSpec) -> Callable[[ControllerSpec], object]:
    name, action = spec.implementation(), spec.action()
    # Without any of these, protection would fall back on its long waits for a loop that is not tuned.
    if action.sign and not (
        action.integral_time or action.model or action.is_proportional or action.is_switching
    ):
        raise InputError(
            f"the law {spec.kind!r} must declare integral_time, model, is_proportional or is_switching "
            "in its action, because protection times its checks by them"
        )
    try:
        construct: Callable[[ControllerSpec], object] = pkgutil.resolve_name(name)
    except Exception as error:  # An import runs a plug-in's code, which may raise anything.
        raise InputError(f"the law {spec.kind!r} cannot be loaded from {name}: {describe(error)}") from None
    if inspect.isclass(construct) and construct.__init__ is object.__init__:
        raise TypeError(f"{name} does not define __init__(self, spec)")
    return construct
