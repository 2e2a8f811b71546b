"""The usual tuner: five relay cycles, Ziegler–Nichols gains, and full power far from the target."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.proving.rig import Run
from benchmarks.proving.truth import sign_of
from heatloop_edge.plants import Heater, SimulatedPlant, build_plant

CYCLES = 5
PID_RANGE = 10.0  # K; further from the target there is full power or none, and no integral
LEAST_BIAS = 8.0  # %
LEAST_HALF_CYCLE = 5.0  # s


class RelayTuning(NamedTuple):
    kp: float
    ti: float
    td: float
    test_time: float


def relay_test(heater: Heater, seed: int = 0) -> RelayTuning:
    """After each cycle, the relay's centre moves towards where both halves last equally long."""
    plant, sign, target = build_plant(heater, heater.period, seed=seed), sign_of(heater), heater.job.target
    bias = swing = 50.0
    switches, errors, is_on = [0], [], True
    while len(switches) <= 2 * CYCLES + 1:
        # A bias that was corrected too far would never cross again, so the relay goes back to full swing.
        if len(switches) > 3 and len(errors) - switches[-1] > 2 * (switches[-1] - switches[-3]):
            bias = swing = 50.0
        errors.append(error := sign * (plant.measure() - target))
        has_crossed = error > 0 if is_on else error < 0
        if has_crossed and (len(errors) - switches[-1]) * heater.period > LEAST_HALF_CYCLE:
            is_on, last_swing = not is_on, swing
            switches.append(len(errors))
            if is_on and len(switches) > 3:
                on, off = np.diff(switches[-3:])
                bias = min(max(bias + swing * (on - off) / (on + off), LEAST_BIAS), 100 - LEAST_BIAS)
                swing = min(bias, 100 - bias)
        plant.step(bias + swing if is_on else bias - swing)
    last = errors[switches[-3] :]
    ultimate_gain, cycle = 8 * last_swing / (math.pi * np.ptp(last)), len(last) * heater.period
    return RelayTuning(0.6 * ultimate_gain, cycle / 2, cycle / 8, len(errors) * heater.period)


class RelayPid:
    def __init__(self, heater: Heater, tuning: RelayTuning, plant: SimulatedPlant) -> None:
        self._heater, self._tuning, self._plant = heater, tuning, plant
        self._integral = self._slope = 0.0
        self._error: float | None = None

    def run(self, seconds: float) -> Run:
        rows, period = [], self._heater.period
        for index in range(round(seconds / period)):
            reading = self._plant.measure()
            input = self.step(sign_of(self._heater) * (self._heater.job.target - reading), period)
            rows.append((index * period, input, reading, self._plant.temperature))
            self._plant.step(input)
        return Run(*np.transpose(rows))

    def step(self, error: float, period: float) -> float:
        kp, ti, td, _ = self._tuning
        change, self._error = 0.0 if self._error is None else error - self._error, error
        self._slope += (change / period - self._slope) * period / (period + td / 10)
        if abs(error) > PID_RANGE:
            self._integral = 0.0
            return 100.0 if error > 0 else 0.0
        self._integral = min(max(self._integral + kp * error * period / ti, 0.0), 100.0)
        return min(max(kp * (error + td * self._slope) + self._integral, 0.0), 100.0)
