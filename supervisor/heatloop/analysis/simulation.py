"""Closed-loop previews: the edge's own law, stepped on a simulated plant."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import thread_time
from typing import NamedTuple

import numpy as np

from heatloop.analysis.loops import Array
from heatloop_edge.control import Tick, build_law
from heatloop_edge.errors import InputError
from heatloop_edge.plants import SimulatedPlant, build_plant
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import PlantModel

MAX_SAMPLES = 2_000_000  # A run may have this many periods, which bounds its memory.
_MAX_OPEN_ENDED = 400_000  # A run without a given duration stops after this many samples.
# It also stops after this many CPU seconds, because a step of some laws costs a hundred times a PID's.
_MAX_OPEN_SECONDS = 3.5
_LARGEST = 1e9  # No temperature, noise or factor may be larger than this.
# A loop whose temperature passes this many °C has diverged, and its run ends before it overflows.
_DIVERGED = 1e12
_ON_SETPOINT = 1e-3  # A loop is on its setpoint within this share of its largest error.
_FLAT = 1e-4  # A loop with an offset is at rest once it moves by less than this share of its largest error.
# A swing that keeps this share of its size from one third of the run to the next is not dying away.
_LASTING = 0.98


class SignalStep(NamedTuple):
    """A measured disturbance of the plant takes `value`, in its own unit, at `time` seconds."""

    name: str
    value: float
    time: float = 0.0


@dataclass(frozen=True)
class Response:
    """A run of a loop, in seconds and °C.

    Row k holds the temperature `output` at `time[k]`, and the heater output `input` that is then applied for
    one period.
    """

    time: Array
    setpoint: Array
    output: Array  # This is the true temperature.
    input: Array
    measured: Array  # This is the reading that the law saw.
    input_before: float = 0.0

    def summary(self) -> dict[str, list[float]]:
        return {
            key: getattr(self, key).tolist() for key in ("time", "setpoint", "output", "input", "measured")
        }


def simulate(
    plant: str | PlantModel,
    controller: ControllerSpec,
    *,
    start: float,
    target: float | Callable[[float], float],
    duration: float | None = None,
    load: float = 0.0,
    load_time: float = 0.0,
    step_time: float = 0.0,
    signals: Sequence[SignalStep] = (),
    input_range: tuple[float, float] | None = None,
    input_rate: float = math.inf,
    noise: float | None = 0.0,
    quantisation: float | None = 0.0,
    seed: int = 0,
    gain: float = 1.0,
    lags: float = 1.0,
    delay: float = 1.0,
) -> Response:
    """Simulate a loop from rest at `start`. Temperatures are in °C and times in seconds.

    The setpoint goes to `target` at `step_time`, or `target` is a function of time. With no `duration` it
    runs until the loop has come to rest, plainly never will, or has used some seconds of CPU time.

    `load` is added to the heater output, in its unit. `input_range` is the model's unless given, and
    `input_rate` is per second. `noise` and `quantisation` are in K, and None means the plant's own. The
    factors `gain`, `lags` and `delay` make the plant differ from its model.
    """
    period = controller.period
    if duration is not None and not 0 < duration / period <= MAX_SAMPLES:
        raise InputError(f"the duration must be above 0 and at most {MAX_SAMPLES} periods of {period:g} s")

    _check_sizes(start=start, target=0.0 if callable(target) else target, noise=noise or 0.0)
    _check_sizes(gain=gain, lags=lags, delay=delay, quantisation=quantisation or 0.0, least=1 / _LARGEST)

    def setpoint(time: float) -> float:
        return target(time) if callable(target) else target if time >= step_time - 1e-9 else start

    def prepare(noise: float | None, quantisation: float | None) -> _Run:
        simulated = build_plant(
            plant,
            period,
            seed=seed,
            noise=noise,
            quantisation=quantisation,
            gain=gain,
            lags=lags,
            delay=delay,
        )
        run = _Run(simulated, controller, setpoint, signals, (load_time, load))
        run.start(start, input_range or simulated.model.input_range or (-math.inf, math.inf), input_rate)
        if callable(target) or step_time:
            run.look_ahead()
        return run

    if duration is None:
        run = prepare(0.0, 0.0)
        run.until_rest(max(step_time, load_time, *(each.time for each in signals)))
        if noise == 0 and quantisation == 0:
            return run.response()
        duration = run.response().time[-1]
    run = prepare(noise, quantisation)
    run.until(math.floor(duration / period + 1e-9) + 1)
    return run.response()


def _check_sizes(least: float = 0.0, **values: float) -> None:
    for name, value in values.items():
        if value and not least <= abs(value) <= _LARGEST:
            raise InputError(f"{name} is {value:g}, which is too extreme to simulate")


class _Run:
    def __init__(
        self,
        plant: SimulatedPlant,
        controller: ControllerSpec,
        setpoint: Callable[[float], float],
        signals: Sequence[SignalStep],
        load: tuple[float, float],
    ) -> None:
        for each in signals:
            if each.name not in plant.signals:
                known = ", ".join(plant.signals) or "none"
                raise InputError(f"the plant has no signal {each.name[:64]!r}; it has: {known}")
        self._plant, self._law, self._setpoint, self._load = plant, build_law(controller), setpoint, load
        self._pending = sorted(signals, key=lambda each: -each.time)
        self._rows: list[tuple[float, float, float, float]] = []
        self._now = 0.0

    def start(self, temperature: float, limits: tuple[float, float], rate: float) -> None:
        plant, (low, high) = self._plant, limits
        self._input_before = min(max(plant.settle(temperature), low), high)
        self._tick = Tick(temperature, temperature, min_input=low, max_input=high, input_rate=rate)
        self._tick.signals = plant.signals
        self._tick.advance(self._input_before, plant.period)
        self._law.start(self._tick)

    def look_ahead(self) -> None:
        self._tick.preview = lambda ahead: self._setpoint(self._now + ahead)

    def until(self, samples: int, deadline: float = math.inf) -> bool:
        """Step until there are `samples` rows.

        Return False if the loop diverged or the CPU deadline passed first.
        """
        plant, tick, pending, (load_time, load) = self._plant, self._tick, self._pending, self._load
        for index in range(len(self._rows), samples):
            if index % 256 == 255 and thread_time() > deadline:
                return False
            self._now = now = index * plant.period
            while pending and pending[-1].time <= now + 1e-9:
                name, value, _ = pending.pop()
                plant.signals[name] = value
            plant.load = load if now >= load_time - 1e-9 else 0.0
            tick.setpoint, tick.measurement = self._setpoint(now), plant.measure()
            input = self._law.step(tick)
            if not math.isfinite(input):
                return False
            self._rows.append((tick.setpoint, plant.temperature, input, tick.measurement))
            tick.advance(input, plant.period)
            if not abs(plant.step(input)) < _DIVERGED:
                return False
        return True

    def until_rest(self, last_event: float) -> None:
        """Step on from `last_event` (s) until the loop is at rest, or the run has become too long."""
        model, period = self._plant.model, self._plant.period
        if last_event / period > MAX_SAMPLES:
            raise InputError(f"a step comes later than {MAX_SAMPLES} periods of {period:g} s")
        first = math.ceil(last_event / period)
        channels = (model, *model.disturbances.values())
        patience = max(10 * max(each.response_time for each in channels) / period, 200)
        length = 30 + math.ceil(3 * max(each.delay for each in channels) / period)
        errors, deadline = np.empty(0), thread_time() + _MAX_OPEN_SECONDS
        while self.until(first + length, deadline) and length < _MAX_OPEN_ENDED:
            errors = np.append(errors, [row[1] - row[0] for row in self._rows[first + len(errors) :]])
            if _is_at_rest(errors, patience):
                return
            length = min(math.ceil(1.2 * length), _MAX_OPEN_ENDED)

    def response(self) -> Response:
        if not self._rows:
            raise InputError("the controller's first heater output is not a finite number")
        setpoint, output, input, measured = np.array(self._rows).T
        time = np.arange(len(output)) * self._plant.period
        return Response(time, setpoint, output, input, measured, self._input_before)


def _is_at_rest(errors: Array, patience: float) -> bool:
    """Say whether the last third is on the setpoint or, after `patience` samples, flat or swinging."""
    _, middle, last = np.array_split(errors, 3)
    size = np.abs(errors).max()
    if size > 1e-9 and np.abs(last).max() <= _ON_SETPOINT * size:
        return True
    if len(errors) < patience:
        return False
    is_swinging = np.abs(np.diff(last)).sum() > 4 * np.ptp(last) >= 4 * _LASTING * np.ptp(middle)
    return bool(is_swinging or np.ptp(last) <= _FLAT * size + 1e-9)
