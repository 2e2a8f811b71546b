"""A law on a simulated plant, stepped by hand so that a test can interfere."""

import math

import numpy as np

from heatloop.design import TuneOptions, tune
from heatloop_edge.control import Tick, build_law
from heatloop_edge.plants import build_plant, reference_model
from tests.support.sharing import once_a_run

PERIODS = {
    "lab-heater": 1.0,
    "oven": 2.0,
    "two-tanks": 0.25,
    "air-heater": 0.5,
    "kettle": 2.0,
    "heated-tank": 5.0,
    "tclab": 1.0,
}


@once_a_run
def tuned(plant, method="optimal", **options):
    return tune(reference_model(plant), PERIODS[plant], TuneOptions(method=method, **options)).controller


class Rig:
    """At rest at `start`. The law is started by the first `run`; `differences` go to `build_plant`."""

    def __init__(self, spec, plant, start, *, limits=None, rate=math.inf, **differences):
        self.law, self.period = build_law(spec), spec.period
        self.plant = build_plant(plant, spec.period, **differences)
        low, high = limits or self.plant.model.input_range
        self.tick = Tick(start, start, min_input=low, max_input=high, input_rate=rate)
        self.tick.signals = self.plant.signals
        self.tick.advance(self.plant.settle(start), self.period)
        self.now, self._is_started = 0.0, False

    def idle(self, seconds, input):
        """Hold the input by hand; the law starts afresh afterwards."""
        for _ in range(round(seconds / self.period)):
            self.plant.step(input)
        self.tick.advance(input, self.period)
        self._is_started = False

    def run(self, seconds, setpoint=None, *, blind=False, preview=True):
        """The true temperatures after each period, and the inputs. `setpoint` may be a function of time."""
        tick, outputs, inputs = self.tick, [], []
        tick.preview = (lambda ahead: setpoint(self.now + ahead)) if callable(setpoint) and preview else None
        for _ in range(round(seconds / self.period)):
            if setpoint is not None:
                tick.setpoint = setpoint(self.now) if callable(setpoint) else setpoint
            if not blind:
                tick.measurement = self.plant.measure()
            if not self._is_started:
                self.law.start(tick)
                self._is_started = True
            input = self.law.coast(tick) if blind else self.law.step(tick)
            assert tick.low <= input <= tick.high
            tick.advance(input, self.period)
            inputs.append(input)
            outputs.append(self.plant.step(input))
            self.now += self.period
        return np.array(outputs), np.array(inputs)
