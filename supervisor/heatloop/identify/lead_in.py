"""The lead-in: the rows of a log before its input first moves. They show how the plant starts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from heatloop.identify import sensor
from heatloop.logs.log import Floats, Log
from heatloop_edge.dynamics.rooms import COOL_ROOM, HOT_ROOM

PULSE = 2  # swings of the input; an initial state can mimic the answer to no more than these

_STILL = 0.05  # of a signal's span; a smaller change does not end the lead-in
_LEAST_ROWS = 4  # for a trend and its error
_NEGLIGIBLE = 0.03  # of the temperature's span, were the trend to last through the whole log
_FLAT = 0.15  # of the fastest rate that the log shows over as long a time
_LEAST_WARM_UP = 10.0  # K


@dataclass(frozen=True)
class LeadIn:
    duration: float  # s
    level: float  # °C at the first row
    scatter: float  # K, of the readings about their trend
    rate: float  # K/s at the end; 0 unless the temperature is plainly moving
    most_rate: float  # K/s, the fastest trend either way that the readings allow
    flat: bool  # the readings rule out any trend that is like the response
    cold: bool  # the heater is off, at room temperature, and the log only leaves that level one way
    declared: bool  # the user gave the input at which the plant had rested

    @classmethod
    def of(cls, log: Log) -> "LeadIn":
        output = sensor.without_wild_readings(log.output)
        rows = _rows_before_a_move(log)
        time, span = log.time[:rows], float(np.ptp(output))
        level, scatter, rate, most_rate = float(output[:rows].mean()), 0.0, 0.0, math.inf
        margin = min(level - output.min(), output.max() - level)
        cold = input_before(log) == 0 and level < HOT_ROOM and bool(margin < _STILL * span)
        if rows >= _LEAST_ROWS:
            step = sensor.quantisation(output)
            slope, error, scatter = _trend(time, output[:rows], step)
            most_rate = abs(slope) + error
            # One lead-in in twenty has a trend by chance, and a flicker of the last digit looks like one.
            # A cold plant is nearly always at rest, so there a trend needs more proof.
            chance = max(2 * error, 1.5 * step / float(time[-1])) if cold else error
            if (abs(slope) - chance) * log.time[-1] > _NEGLIGIBLE * span:
                level, rate = level - slope * float(time.mean()), slope
        fastest = float(np.abs(np.interp(log.time + time[-1], log.time, output) - output).max())
        return cls(
            duration=float(time[-1]),
            level=level,
            scatter=scatter,
            rate=rate,
            most_rate=most_rate,
            flat=rows >= _LEAST_ROWS and most_rate * float(time[-1]) < _FLAT * fastest,
            cold=cold,
            declared=log.input_before is not None,
        )

    @property
    def at_rest(self) -> bool:
        """Whether the plant is seen, or said, to be at rest."""
        return not self.rate and (self.flat or self.cold or self.declared)

    def misses(self, level: float, noise: float, span: float) -> bool:
        """Whether a model that starts at this level starts elsewhere than the plant did."""
        return abs(level - self.level) > max(3 * self.scatter, 3 * noise, 0.005 * span)


def input_before(log: Log) -> float:
    return float(log.input[0]) if log.input_before is None else log.input_before


def switched_on(log: Log) -> Log:
    """The log, with an input of 0 before it if it plainly begins as the heater of a cold plant comes on.

    Such a log leaves room temperature slowly at first, and then goes far on no more input than it began with.
    """
    output = sensor.without_wild_readings(log.output)
    change = output - output[0]
    is_cold = 0 < output[0] < HOT_ROOM and change.max() > max(_LEAST_WARM_UP, -change.min() / _STILL)
    if log.input_before is not None or not is_cold or not log.input[0] > 0 or log.input.min() < 0:
        return log
    tenth, half = (int(np.argmax(change > share * change.max())) for share in (0.1, 0.5))
    # A steady rise would have covered a quarter of the way by then, and one from rest a sixteenth or less.
    starts_slowly = tenth >= _LEAST_ROWS and change[tenth // 4] < change[tenth] / 6
    # On a long climb, the first rows may be too coarse to show that. Any warmth then matters little.
    starts_low = output[0] - COOL_ROOM < _STILL * change.max()
    if not (starts_slowly or starts_low) or log.input[:half].mean() > (1 + _STILL) * log.input[0]:
        return log
    return log if LeadIn.of(log).at_rest else replace(log, input_before=0.0)


def swings(signal: Floats) -> int:
    """How often a signal that was 0 crosses the middle third of its range: 1 for a step, 2 for a pulse."""
    signal = np.append(0.0, signal)
    thirds = np.digitize(signal, signal.min() + np.ptp(signal) * np.array([1, 2]) / 3)
    return int(np.count_nonzero(np.diff(thirds[thirds != 1])))


def _rows_before_a_move(log: Log) -> int:
    """The row of the first move counts, as its temperature was read before the move could act."""
    change = np.abs(log.input - input_before(log))
    moved = change > _STILL * change.max()
    return int(np.argmax(moved)) + 1 if moved.any() else len(log.time)


def _trend(time: Floats, output: Floats, sensor_step: float) -> tuple[float, float, float]:
    """The slope of a line through the readings, its 95 % error, and their scatter about it."""
    time, output = time - time.mean(), output - output.mean()
    slope = float(time @ output / (time @ time))
    left = output - slope * time
    scatter = max(math.sqrt(float(left @ left) / (len(left) - 2)), sensor_step / math.sqrt(12))
    # Neighbours that err alike say less than independent readings do. The limit keeps a bend in a
    # plain trend from passing for noise.
    correlation = min(max(float(left[1:] @ left[:-1]) / (float(left @ left) + 1e-300), 0.0), 0.9)
    error = scatter * math.sqrt((1 + correlation) / (1 - correlation) / float(time @ time))
    return slope, (2 + 4 / (len(left) - 2)) * error, scatter  # about Student's factor
