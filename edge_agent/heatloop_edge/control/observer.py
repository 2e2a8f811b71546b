"""An observer that estimates the plant's state, and an unmeasured load that adds to the heater output."""

import math
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from heatloop_edge.control import matrices
from heatloop_edge.control.matrices import Matrix, Vector, dot
from heatloop_edge.control.polynomials import multiply
from heatloop_edge.control.recursion import Recursion
from heatloop_edge.dynamics import StateSpace, discretise
from heatloop_edge.protocol.models import PlantModel


def without_delay(model: PlantModel, time: float) -> StateSpace:
    """Return the model without its dead time, sampled for a heater output that is held for `time` seconds."""
    return discretise(model.model_copy(update={"delay": 0.0}), max(time, 1e-30))


def advance(system: StateSpace, state: Vector, drive: float) -> list[float]:
    """Return the state one period later, under this drive."""
    return [dot(row, state) + b * drive for row, b in zip(system.a, system.b_new, strict=True)]


def sensor_error(model: PlantModel) -> float:
    """Return the standard deviation of the sensor's noise and rounding together, in K."""
    return math.hypot(model.noise, model.quantisation / math.sqrt(12))


def input_for(model: PlantModel, drive: float) -> float:
    """Return the heater output that gives this drive. It is the inverse of `model.drive`."""
    return model.curve.inverse(drive + model.balance) if model.curve else drive + model.balance


def with_held_input(system: StateSpace) -> Matrix:
    """Return the transition matrix of the state, extended by a constant that acts at the plant's input."""
    rows = [[*row, new + old] for row, new, old in zip(system.a, system.b_new, system.b_old, strict=True)]
    return [*rows, [0.0] * len(rows) + [1.0]]


class NoiseLevels(NamedTuple):
    sensor: float  # This is the standard deviation of a reading, in K.
    load: float  # The load wanders this far in one second, in the heater's unit.
    # This is the standard deviation of white noise on the heater output, averaged over one second.
    process: float = 0.0


class Transfer(NamedTuple):
    """poles·value = from_input·u + from_output·y, in powers of 1/z."""

    poles: tuple[float, ...]
    from_input: tuple[float, ...]
    from_output: tuple[float, ...]


class LoadObserver:
    """The steady Kalman filter. Each period: `predict`, then `correct` if there is a reading.

    The delay stays outside the state, as a queue of known inputs, so a long one costs nothing.
    """

    state: list[float]
    load: float
    _queued: list[float]

    def __init__(self, model: PlantModel, period: float, noises: NoiseLevels) -> None:
        # The slowest lag comes first, where the extended filter can alter it through the input.
        self.model = model = model.model_copy(update={"lags": tuple(sorted(model.lags, reverse=True))})
        self.period = period
        self._noises = noises
        self.system = system = discretise(model, period)
        self.prompt = without_delay(model, period)
        self._dead_time = without_delay(model, model.delay)
        # This is what a drive has added to the state by the time that it leaves the queue.
        self._leaving = [(dot(row, system.b_new), dot(row, system.b_old)) for row in self._dead_time.a]
        self._sensor_variance = noises.sensor * noises.sensor
        self._push = [new + old for new, old in zip(system.b_new, system.b_old, strict=True)]
        self._wander = matrices.outer([*self._push, 0.0], noises.process * noises.process / period)
        self._wander[-1][-1] = noises.load * noises.load * period
        sensing = [*system.c, 0.0]
        self._steady_covariance = matrices.riccati(
            matrices.transpose(with_held_input(system)),
            sensing,
            self._wander,
            self._sensor_variance,
        )
        spread = [dot(row, sensing) for row in self._steady_covariance]
        self.gain = [value / (dot(spread, sensing) + self._sensor_variance) for value in spread]
        self._settle(model.offset, 0.0)

    @property
    def output(self) -> float:
        """The estimated temperature, in °C."""
        return self.model.offset + dot(self.system.c, self.state)

    def rest(self, output: float) -> tuple[list[float], float]:
        """Return the state at rest at this temperature (°C), and the drive plus load that holds it."""
        level = (output - self.model.offset) / self.model.gain
        return [level * share for share in self.system.rest], 0.0 if self.model.integrators else level

    def start(self, measurement: float, applied: float) -> None:
        """Take the plant to be at rest at `measurement` (°C), under whatever load explains that."""
        self._settle(measurement, self.model.drive(applied))

    def predict(self, applied: float) -> None:
        """Advance the estimate over one period in which this heater output was applied."""
        new, old = self._enqueue(self.model.drive(applied))
        self._move(new + self.load, old + self.load)

    def correct(self, measurement: float) -> None:
        """Correct the estimate with a reading, in °C."""
        self._shift(self.gain, measurement - self.output)

    def follow(self, applied: Vector, measurements: Vector) -> None:
        """Do what `predict` and `correct` would do for each of a run of periods, at a lower cost."""
        drives, offset = list(map(self.model.drive, applied)), self.model.offset
        new, old = self._pass_through_queue(drives)
        of_filter, of_queue = self._recursions
        rises = [measurement - offset for measurement in measurements]
        *self.state, self.load = of_filter.run([*self.state, self.load], new, old, rises)
        self._queued = of_queue.run(self._queued, drives, new, old)

    def ahead(self) -> list[float]:
        """Return the state one dead time from now, which the heater can no longer change."""
        free = advance(self._dead_time, self.state, self.load)
        return [value + queued for value, queued in zip(free, self._queued, strict=True)]

    def report(self) -> dict[str, float]:
        return {"estimate": self.output, "load": self.load}

    def linear_twin(self) -> "LoadObserver":
        """Return a steady filter at rest at 0, whose model has no offset, balance or curve."""
        linear = self.model.model_copy(update={"offset": 0.0, "balance": 0.0, "curve": None})
        return LoadObserver(linear, self.period, self._noises)

    def transfer(self, read: Callable[["LoadObserver"], float]) -> Transfer:
        """Return how the filter's linear function `read` depends on heater output and temperature."""
        twin = self.linear_twin()
        transition = with_held_input(self.system)
        seen = matrices.product([[*self.system.c, 0.0]], transition)[0]
        poles = matrices.characteristic(
            matrices.total(transition, [[-g * s for s in seen] for g in self.gain])
        )

        def numerator(input: float, output: float, length: int) -> tuple[float, ...]:
            twin.start(0.0, 0.0)
            pulse_response = []
            for index in range(length):
                twin.predict(input if index == 1 else 0.0)
                twin.correct(output if index == 0 else 0.0)
                pulse_response.append(read(twin))
            return multiply(poles, pulse_response)[:length]

        return Transfer(
            poles,
            numerator(1.0, 0.0, len(poles) + self.system.delay + 1),
            numerator(0.0, 1.0, len(poles) - 1),
        )

    def _settle(self, output: float, drive: float) -> None:
        self.state, holding = self.rest(output)
        self.load = holding - drive
        self._queue = deque([drive] * (self.system.delay + 1))
        # This is what the queued drives contribute to `ahead`.
        self._queued = [share * drive for share in self._dead_time.b_new]

    def _enqueue(self, drive: float) -> tuple[float, float]:
        """Add a drive to the queue, and return the two that reach the plant in this period."""
        self._queue.append(drive)
        old, new = self._queue.popleft(), self._queue[0]
        self._queued = [
            value - of_new * new - of_old * old
            for value, (of_new, of_old) in zip(
                advance(self.prompt, self._queued, drive), self._leaving, strict=True
            )
        ]
        return new, old

    def _pass_through_queue(self, drives: Vector) -> tuple[Vector, Vector]:
        """Return what `_enqueue` would return for each of the drives."""
        queue = self._queue
        queue.extend(drives)
        old = [queue.popleft() for _ in drives]
        return [*old, queue[0]][1:], old

    @cached_property
    def _recursions(self) -> tuple[Recursion, Recursion]:
        """The recursions of the state followed by the load, and of `_queued`."""
        system, sensing = self.system, [*self.system.c, 0.0]
        # This matrix is what a correction leaves of an estimate.
        unmoved = matrices.total(
            matrices.diagonal([1.0] * len(sensing)), [[-g * s for s in sensing] for g in self.gain]
        )
        pushes = [[dot(row, push) for row in unmoved] for push in (system.b_new, system.b_old)]
        leaving = [[-share for share in column] for column in matrices.transpose(self._leaving)]
        return (
            Recursion(matrices.product(unmoved, with_held_input(system)), [*pushes, self.gain]),
            Recursion(self.prompt.a, [self.prompt.b_new, *leaving]),
        )

    def _move(self, new: float, old: float) -> None:
        moved = advance(self.system, self.state, new)
        self.state = [value + b * old for value, b in zip(moved, self.system.b_old, strict=True)]

    def _shift(self, direction: Vector, size: float) -> None:
        self.state = [value + share * size for value, share in zip(self.state, direction, strict=False)]
        self.load += direction[len(self.state)] * size
