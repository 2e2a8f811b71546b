"""The edge's loop, with all of its protection, on a physical heater. Time is simulated."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.proving.truth import sign_of
from heatloop.logs import Log
from heatloop_edge.devices.device import Reading
from heatloop_edge.loop import Loop, LoopSettings, apply
from heatloop_edge.plants import Heater, build_plant
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.experiments import HeatUpSpec
from heatloop_edge.protocol.limits import Limits


class Run(NamedTuple):
    time: np.ndarray
    input: np.ndarray
    reading: np.ndarray
    temperature: np.ndarray  # of the sensor's lump

    def log(self) -> Log:
        return Log(self.time, self.input, self.reading, input_unit="%", input_range=(0.0, 100.0))


class Rig:
    """The loop is told its period and its limit, and nothing else of the heater."""

    def __init__(
        self,
        heater: Heater,
        seed: int = 0,
        start: float | None = None,
        protection: dict[str, object] | None = None,
        **limits: float,
    ) -> None:
        self.heater = heater
        self.plant = build_plant(heater, heater.period, seed=seed)
        if start is not None:
            self.plant.settle(start)
        bounds = Limits(**{"max_temperature": max(heater.job.limit, heater.ambient + 10)} | limits)
        settings = LoopSettings(period=heater.period, limits=bounds, protection=protection or {})
        self.loop = Loop(heater.name, settings)
        self.alarms: set[str] = set()
        self.alarm_time: Counter[str] = Counter()  # s
        self._ticks = 0
        self.run(heater.period)

    @property
    def now(self) -> float:
        return self._ticks * self.heater.period

    def do(self, action: commands.Action) -> None:
        apply(self.loop, action)

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> Run:
        rows, period = [], self.heater.period
        for _ in range(max(round(seconds / period), 1)):
            now, reading = self.now, self.plant.measure()
            self.loop.tick(now, Reading(reading))
            rows.append((now, self.loop.input, reading, self.plant.temperature))
            self.plant.step(self.loop.input)
            self._ticks += 1
            if self._ticks % 16 == 0:
                alarms = self.loop.alarms()
                self.alarms.update(alarms)
                self.alarm_time.update(dict.fromkeys(alarms, 16 * period))
            if until():
                break
        return Run(*np.transpose(rows))

    def heat_up_test(self, target: float | None = None, **settings: object) -> Run:
        spec = HeatUpSpec(target=self.heater.job.target if target is None else target, **settings)
        self.do(commands.StartExperiment(experiment=spec))
        return self.run(spec.max_duration + 60, lambda: self.loop.experiment is None)

    def hold(self, setpoint: float, seconds: float) -> Run:
        self.do(commands.Operate(mode="auto", setpoint=setpoint))
        return self.run(seconds)


class Service(NamedTuple):
    """How a tuned loop serves its user."""

    overshoot: float  # K
    in_band_after: float  # s
    upset_iae: float  # K·s


def service(heater: Heater, plant: object, run: Callable[[float], Run], full_power_time: float) -> Service:
    """A start from cold, a hold, and the heater's upset. `run` controls the plant for so many seconds."""
    job, lag = heater.job, heater.sensor.lag + heater.sensor.delay + heater.cycle
    start = run(4 * full_power_time + 60 * lag)
    error = sign_of(heater) * (start.temperature - job.target)
    outside = np.flatnonzero(np.abs(error) > job.band)
    plant.door = job.upset
    during = run(job.upset_time)
    plant.door = 0.0
    after = run(max(10 * job.upset_time, min(full_power_time, 1800), 30 * lag))
    misses = np.abs(np.concatenate([during.temperature, after.temperature]) - job.target)
    return Service(max(error.max(), 0.0), (outside[-1] + 1) * heater.period, misses.sum() * heater.period)
