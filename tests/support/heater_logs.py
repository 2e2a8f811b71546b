"""Logs of physical heaters as their users would take them, and how far a model is from such a heater."""

from typing import NamedTuple

import numpy as np

from heatloop.design import tune
from heatloop.logs import Log
from heatloop_edge.plants import build_plant, network

_ROWS = 1500  # about; a logger seldom keeps every sample of a slow heater
_REST = 12  # rows before the first move


class Recorder:
    """Drives a heater and logs it at a period that suits its warm-up."""

    def __init__(self, heater, seed=0):
        self.heater, self.target = heater, heater.job.target
        self.holding = 100 * network.steady(heater, self.target)[1]
        self.warm_up = _full_power_time(heater)
        self.samples = max(round(3 * self.warm_up / _ROWS / heater.period), 1)
        if heater.cycle and self.samples * heater.period > heater.cycle:
            self.samples -= self.samples % round(heater.cycle / heater.period)
        self.period = self.samples * heater.period
        self.plant, self.rows = build_plant(heater, heater.period, seed=seed), []

    def share(self, temperature):
        """Of the way from the room to the target."""
        return (temperature - self.heater.ambient) / (self.target - self.heater.ambient)

    def row(self, input):
        self.rows.append((input, self.plant.measure()))
        for _ in range(self.samples):
            self.plant.step(input)

    def hold(self, input, seconds=0.0):
        for _ in range(max(round(seconds / self.period), _REST)):
            self.row(input)
        return self

    def heat(self, share=1.0):
        """At full power to this share of the way."""
        while self.share(self.plant.temperature) < share:
            self.row(100.0)
        return self

    def control(self, seconds):
        """Towards the target, under a PI controller with a proportional band of a tenth of the rise."""
        integral = 0.0
        for _ in range(round(seconds / self.period)):
            error = 1000 * (1 - self.share(self.plant.measure()))
            input = min(max(error + integral, 0.0), 100.0)
            if 0 < input < 100:
                integral += error * self.period / self.warm_up
            self.row(input)
        return self

    def forget(self):
        self.rows.clear()
        return self

    def log(self):
        input, output = np.array(self.rows).T
        time = self.period * np.arange(len(input))
        return Log(time, input, output, input_unit="%", input_range=(0, 100), name=self.heater.name)


def _full_power_time(heater):
    plant, time = build_plant(heater, heater.period, noise=0), 0.0
    while abs(plant.temperature - heater.ambient) < abs(heater.job.target - heater.ambient):
        plant.step(100.0)
        time += heater.period
    return time


def _steps_at_the_target(run):
    run.plant.settle(run.target)
    size = 0.25 * min(run.holding, 100 - run.holding)
    for sign, share in ((0, 0.3), (1, 1), (-1, 1), (1, 0.3), (-1, 0.3), (0, 0.5)):
        run.hold(run.holding + sign * size, share * run.warm_up)
    return run


HEATER_TESTS = {
    "short step": lambda run: run.hold(0).hold(run.holding, run.warm_up),
    "long step": lambda run: run.hold(0).hold(run.holding, 8 * run.warm_up),
    "full power": lambda run: run.hold(0).heat(),
    "pulse": lambda run: run.hold(0).heat().hold(0, 2 * run.warm_up),
    "closed loop": lambda run: run.hold(0).control(3 * run.warm_up),
    "no lead-in": lambda run: run.control(3 * run.warm_up),
    "still cooling": lambda run: (
        run.heat(0.6).hold(0, run.warm_up).forget().hold(0, 0.1 * run.warm_up).control(3 * run.warm_up)
    ),
    "at the target": _steps_at_the_target,
}


def heater_log(heater, test, seed=0):
    """One of the HEATER_TESTS."""
    return HEATER_TESTS[test](Recorder(heater, seed)).log()


def true_response(heater, temperature, frequencies):
    """Of the reading to small moves of the input about a steady temperature, K/%."""
    lumps, output = network.steady(heater, temperature)
    slopes, s = np.array(network.slopes(heater, lumps, output)), 1j * np.asarray(frequencies)
    drive = np.eye(len(lumps))[:, :1] * network.power(heater, lumps[0]) / 100
    states = np.linalg.solve(s[:, None, None] * np.diag(heater.lumps) - slopes, drive[None])
    late = heater.sensor.delay + heater.cycle / 2 * heater.is_latched
    return states[:, heater.sensor.lump, 0] * np.exp(-late * s) / (heater.sensor.lag * s + 1)


class Miss(NamedTuple):
    gain: float  # the model's static gain over the heater's
    ms: float  # on the heater, of the PID that is tuned on the model; infinite if that loop is unstable


def miss_at(heater, temperature, model, period):
    """How a model serves a loop that holds this temperature."""
    model = model.at(temperature).without_thermal()
    pid = tune(model, period).controller
    frequencies = np.geomspace(1e-8, np.pi / period, 4000)
    late = np.exp(-1j * period * frequencies)
    s = (1 - late) / period
    law = pid.kp * (1 + pid.td * s / (1 + pid.tf * s) + (1 / (pid.ti * s) if pid.ti else 0))
    distance = 1 + law / (1 + pid.filter * s) * true_response(heater, temperature, frequencies) * late**0.5
    is_stable = abs(np.unwrap(np.angle(distance))[-1]) < np.pi
    gain = np.inf if model.integrators else model.gain / true_response(heater, temperature, [0.0])[0].real
    return Miss(float(gain), float(1 / np.abs(distance).min()) if is_stable else np.inf)
