"""How long a program will take, worked out quickly enough to ask again while it runs.

The edge's own runner is stepped on an energy balance of each zone. Control is taken as ideal within the
heaters' limits and their power budget, so only a plant that cannot keep up makes the program wait.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from heatloop.analysis.programs import without_outside_waits
from heatloop_edge.programs import Position, ProgramRun
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program

_RESOLUTION = 500  # A tick is this many times shorter than the program so far, or than one pass of its steps.
_MAX_TICKS = 5000  # This bounds the work. Only very many repeats, or waits 8,000 times as long, need more.
_PAST = 1e-6  # s by which a tick goes past the end of a ramp or a soak, so that rounding leaves none of it
_CORNER = 0.999  # A point this far into a last tick keeps the line straight if the setpoint then steps.
# A controller drives hard enough that the reading trails the heat by only this share of the plant's reaction
# time. It is the best fit to tuned loops on the catalogue's physical heaters.
_LAG_SHARE = 1 / 3


@dataclass
class ForecastZone:
    """A heater, with its temperature in °C and the K by which its setpoint is above the program's."""

    model: PlantModel
    limits: Limits
    temperature: float
    offset: float = 0.0
    watts_per_input: float = 0.0

    def __post_init__(self) -> None:
        self.reading = self._walls = self.temperature
        model = self.model
        self._main_lag = 0.0 if model.integrators else max(model.lags, default=0.0)
        reaction = model.thermal.reaction_time if model.thermal else model.response_time - self._main_lag
        self.lag = _LAG_SHARE * reaction

    def drift(self, time: float) -> tuple[float, float]:
        """Spend `time` s at no output. Return the K that the least and the most output would have added."""
        model, inputs = self.model, (self.limits.min_input, self.limits.max_input)
        if thermal := model.thermal:
            body, walls = 1 + thermal.element_capacity, thermal.wall_capacity
            # Each flow decays within the tick, since a tick may be longer than the plant's lags.
            shared = body * walls / (body + walls)
            conductance = thermal.wall_conductance((self.temperature + self._walls) / 2)
            heat = (self.temperature - self._walls) * shared * -math.expm1(-conductance * time / shared)
            self._walls += heat / walls
            self.temperature -= heat / body
            loss = thermal.heat_loss(self.temperature)
            slope = thermal.heat_loss(self.temperature + 1) - loss
            span = -math.expm1(-slope * time / body) / slope  # It is K for each K/s, and levels off in time.
            self.temperature -= loss * span
            low, high = (thermal.heating_rate * input * span for input in inputs)
        elif model.integrators:
            self.temperature -= model.gain * model.balance * time
            low, high = (model.gain * (model.drive(input) + model.balance) * time for input in inputs)
        else:
            share = -math.expm1(-time / self._main_lag) if self._main_lag else 1.0
            self.temperature += (model.offset - self.temperature) * share
            low, high = (model.gain * model.drive(input) * share for input in inputs)
        return low, high


class Forecast(NamedTuple):
    duration: float | None  # s, or None if it does not come to its end
    problem: str  # This says why it does not.
    times: list[float]  # s
    setpoints: list[float | None]  # °C, or None while the heater is off


def forecast(
    program: Program,
    position: Position,
    start: float,
    zones: Sequence[ForecastZone] = (),
    max_watts: float | None = None,
) -> Forecast:
    """Run a program on from `position`. With no zones, the plant follows exactly from `start` (°C).

    Pauses, and waits for other signals, take no time.
    """
    program = without_outside_waits(program.in_celsius())
    if not zones:
        steps = tuple(step.model_copy(update={"until": None}) for step in program.steps)
        program = program.model_copy(update={"steps": steps, "holdback": None, "guaranteed_soak": False})
    run = ProgramRun("forecast", program, position, has_cooled=False)
    scale = max(sum(step.soak + (step.ramp or 0.0) for step in program.steps), 1.0)
    now, lead = 0.0, max((zone.lag for zone in zones), default=0.0)
    times: list[float] = []
    setpoints: list[float | None] = []
    while not run.outcome and len(times) < _MAX_TICKS:
        run.advance(now, _farthest(zones, position.setpoint) if zones else start, {})
        times.append(now)
        setpoints.append(position.setpoint)
        start = start if position.setpoint is None else position.setpoint
        left = (position.ramp_left or position.soak_left) if run.phase in ("ramp", "soak") else math.inf
        scale = max(scale, position.ramp_left)
        tick = min(_longest_tick(zones, max(now, scale)), left + _PAST)
        if left < tick and position.setpoint is not None:
            times.append(now + _CORNER * left)
            setpoints.append(run.preview(_CORNER * left))
        now += tick
        coming = run.preview(tick + lead) if position.setpoint is not None else None
        follow(zones, coming, tick, max_watts)
    if run.outcome == "done":
        return Forecast(times[-1], "", times, setpoints)
    return Forecast(None, run.reason or "it is too long to work out", times, setpoints)


def _longest_tick(zones: Sequence[ForecastZone], duration: float) -> float:
    if not zones:
        return math.inf  # The setpoint is straight from one corner to the next.
    return max(duration, *(zone.lag for zone in zones)) / _RESOLUTION


def _farthest(zones: Sequence[ForecastZone], setpoint: float | None) -> float:
    temperatures = [zone.reading - zone.offset for zone in zones]
    return min(temperatures) if setpoint is None else max(temperatures, key=lambda each: abs(each - setpoint))


def follow(
    zones: Sequence[ForecastZone], setpoint: float | None, time: float, max_watts: float | None
) -> None:
    """Bring the zones as near to `setpoint` (°C; None is off) as they can come in `time` seconds."""
    rises, watts = [], 0.0
    for zone in zones:
        before, limits = zone.temperature, zone.limits
        low, high = zone.drift(time)
        if setpoint is None:
            rises.append(0.0)
            continue
        reach = (limits.setpoint_rate or math.inf) * time
        wanted = min(max(setpoint + zone.offset, before - reach), before + reach) - zone.temperature
        rises.append(min(max(wanted, min(low, high)), max(low, high)))
        input = limits.min_input + (limits.max_input - limits.min_input) * (rises[-1] - low) / (high - low)
        watts += zone.watts_per_input * input
    share = min(1.0, max_watts / watts) if max_watts and watts > 0 else 1.0
    for zone, rise in zip(zones, rises, strict=True):
        zone.temperature += share * rise
        zone.reading += (zone.temperature - zone.reading) * time / (time + zone.lag)
