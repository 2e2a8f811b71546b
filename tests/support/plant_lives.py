"""Ordinary operation of a pure loop, and the drift watch's way through its history."""

import random
from bisect import bisect_left

import numpy as np

from heatloop.design import TuneOptions, tune
from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.drift import examine
from heatloop.fleet.monitoring.stretches import find_stretches
from heatloop.fleet.policies import Policy
from heatloop.history import Series
from heatloop_edge.plants import build_plant
from tests.support.rigs import Rig


def series_of(samples):
    """The timestamps are plant time."""
    _, _, elapsed, *columns, extras = zip(*samples, strict=True)
    signals = {name: [each and each.get(name) for each in extras] for name in extras[0] or ()}
    return Series.from_columns([np.round(np.array(elapsed) * 1e9), elapsed, *columns], signals)


class Life:
    """A tuned loop at rest at a third of its input.

    `gain` is a factor on the heater's effect, and `wander` the RMS of a random load, as a share of the input.
    """

    def __init__(
        self, plant, *, seed=0, preset="balanced", period=None, controller=None, noise=None, **truth
    ):
        self.model = model = build_plant(plant, 1.0, noise=noise).model
        self.period = period = period or float(f"{max(model.response_time / 100, 0.5):.1g}")
        self.full = model.steady_input(90) if plant in ("kettle", "heated-tank") else model.input_range[1]
        self.usual = model.offset + 10 if model.integrators else model.steady_output(self.full / 3)
        self.rise = self.usual - model.offset
        self.plant = build_plant(plant, period, seed=seed, noise=noise, **truth)
        self.random, self.gain = random.Random(seed), 1.0
        self.wander = self._wandering = 0.0
        input = self.plant.settle(self.usual)
        self.rig = Rig(
            self.plant,
            period,
            model=model,
            controller=controller or tune(model, period, TuneOptions(preset=preset)).controller,
            limits={"max_temperature": self.usual + 10 * self.rise},
            protection={"heater_checks": False},
            start={"mode": "manual", "input": input, "setpoint": self.usual},
        )
        self.scale = scales.response_time(self.state)
        self.run(period)
        self.rig.do("operate", mode="auto")

    @property
    def state(self):
        return self.rig.loop.state()

    def run(self, seconds):
        fading = self.period / (2 * self.scale)
        for _ in range(round(seconds / self.period)):
            kick = self.random.gauss(0, self.wander * self.full * (2 * fading) ** 0.5)
            self._wandering += kick - fading * self._wandering
            self.plant.step(self.gain * self.rig.tick().input + self._wandering)

    def move_setpoint(self):
        """By 5 to 25 % of its usual rise, to the other side of the usual one."""
        side = -1 if self.rig.loop.operation.setpoint > self.usual else 1
        self.rig.do("operate", setpoint=self.usual + side * self.rise * self.random.uniform(0.025, 0.125))

    def move_load(self):
        self.plant.load = self.full * self.random.uniform(-0.08, 0.08)

    def operate(self, seconds, apart=8, together=0.2):
        """Setpoint changes and load steps, each about `apart` response times apart; some come `together`."""
        end = self.rig.now + seconds
        while self.rig.now < end:
            self.run(min(self.random.expovariate(2 / (apart * self.scale)), end - self.rig.now) + self.period)
            if self.random.random() < 0.5:
                self.move_load()
                continue
            self.move_setpoint()
            if self.random.random() < together:
                self.move_load()

    def findings(self):
        """Each with the plant time at which it is made."""
        samples, state, policy = self.rig.samples, self.state, Policy()
        times, window = [sample.elapsed for sample in samples], scales.window(state, policy)

        def between(start, end):
            return series_of(samples[bisect_left(times, start) : bisect_left(times, end)])

        after, doubt = 0, None
        for now in [*np.arange(window / 4, self.rig.now, window / 4), self.rig.now]:
            for start, end in find_stretches(between(now - window, now), state, window, after):
                after, series = end, between(start / 1e9, end / 1e9)
                finding = examine(series, state, policy.drift_threshold)
                finding = finding.after(doubt, self.period)
                doubt = doubt if finding.verdict == "unclear" else finding
                yield end / 1e9, finding
