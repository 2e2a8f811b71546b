"""Ordinary heat-ups of a commissioned physical heater, and the ways in which a heater changes."""

import random
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import full_power_time
from heatloop.design import tune
from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.drift_records import DriftRecord
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan, find_heat_ups
from heatloop.fleet.monitoring.heat_ups.verdict import examine_heat_up
from heatloop.fleet.policies import Policy
from heatloop.history import Series
from heatloop.history.series import COLUMNS
from heatloop.identify.thermal import fit_thermal
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.programs import Program, Step

KINDS = ("cold", "warm", "other setpoint", "ramp", "door", "interrupted", "gaps", "raised")
MOST_SAMPLES = 250  # in a full-power time; a slower heater gets a longer period, to be simulated sooner
LONGEST_PERIOD = 20  # s
DAY = 86_400 * 10**9  # ns


def with_lumps(heater, doubled):
    return replace(heater, lumps=tuple(lump * (1 + (at in doubled)) for at, lump in enumerate(heater.lumps)))


def with_heavier_walls(heater):
    """The largest lump that is neither the element nor the sensor's. None if there is none."""
    others = set(range(1, len(heater.lumps))) - {heater.sensor.lump}
    return with_lumps(heater, {max(others, key=heater.lumps.__getitem__)}) if others else None


def with_scale(heater):
    """The element hands on its heat a third as well."""
    at = next(at for at, link in enumerate(heater.links) if link.b == heater.sensor.lump)
    link = heater.links[at]
    link = link._replace(conduction=link.conduction / 3, radiation=link.radiation / 3)
    return replace(heater, links=(*heater.links[:at], link, *heater.links[at + 1 :]))


def with_sensor(heater, **changes):
    return replace(heater, sensor=heater.sensor._replace(**changes))


# Each with the cause that should be named.
CHANGES = {
    "element 25 % weaker": ("element", lambda heater: replace(heater, watts=0.75 * heater.watts)),
    "sensor's lump doubled": ("load", lambda heater: with_lumps(heater, {heater.sensor.lump})),
    "wall or load lump doubled": ("load", with_heavier_walls),
    "all but the element doubled": ("load", lambda heater: with_lumps(heater, range(1, len(heater.lumps)))),
    "sensor lag ×4": ("lags", lambda heater: with_sensor(heater, lag=4 * heater.sensor.lag)),
    "delay ×4": (
        "lags",
        lambda heater: with_sensor(heater, delay=4 * max(heater.sensor.delay, heater.sensor.lag / 2)),
    ),
    "element scaled up": ("lags", with_scale),
}


def rows_of(series, rows):
    return Series.from_columns([getattr(series, column)[rows] for column in COLUMNS], {})


def between(series, start, end):
    return rows_of(series, (start <= series.time) & (series.time < end))


class HeaterLife:
    """A heater that is commissioned by the heat-up test. Each heat-up has its own room and its own mains."""

    def __init__(self, heater):
        self.time = full_power_time(heater)
        period = min(max(heater.period, self.time // MOST_SAMPLES), LONGEST_PERIOD)
        self.heater = heater = replace(heater, period=period)
        rig = Rig(heater)
        test = rig.heat_up_test(max_duration=6 * self.time + 3600)
        self.model = fit_thermal([test.log()], heater.job.target).model
        self.controller = tune(self.model, period).controller
        rig.do(commands.Tune(controller=self.controller, model=self.model))
        self.state = rig.loop.state()
        stamps, modes = np.round(test.time * 1e9), np.full(len(test.time), "experiment")
        self.test = Series.from_columns(
            [stamps, test.time, modes, test.reading, test.input, np.nan * stamps], {}
        )

    def heat_up(self, kind, seed, heater=None):
        """Its samples, stamped with plant time. None if the loop tripped, since the watch drops those."""
        heater, chance = heater or self.heater, random.Random(f"{self.heater.name} {kind} {seed}")
        draw, job = chance.uniform, heater.job
        rise = job.target - heater.ambient
        time = self.time + 10 * (heater.sensor.lag + heater.sensor.delay)
        start = {"warm": job.target, "raised": heater.ambient + draw(0.3, 0.55) * rise}.get(kind)
        target = job.target - (draw(0.1, 0.5) * rise if kind == "other setpoint" else 0)
        room = replace(heater, ambient=heater.ambient + draw(-1, 1) * min(8, abs(rise) / 4))
        rig = Rig(room, seed=chance.randrange(10**6), start=start)
        rig.do(commands.Tune(controller=self.controller, model=self.model))
        runs, asked = [], []

        def run(seconds, until=lambda: False):
            def note():
                asked.append((rig.loop.operation.mode, rig.loop.operation.setpoint))
                return until() or rig.loop.trip

            runs.append(rig.run(seconds, note))

        def operate(**settings):
            if not rig.loop.trip:
                rig.do(commands.Operate(**settings))

        def share():
            return (rig.plant.temperature - heater.ambient) / rise

        if kind == "warm":
            cooled = draw(0.25, 0.6)
            run(20 * time, lambda: share() < cooled)
        elif kind == "raised":
            operate(mode="auto", setpoint=start)
            run(time)
        else:
            run(time / 10)
        if kind == "ramp":
            rate = abs(rise) / (draw(1.2, 2.5) * self.time) * 3600
            steps = (
                Step(target=target - rise / 2, rate_per_hour=1.5 * rate, soak=draw(0, 0.3) * time),
                Step(target=target, rate_per_hour=rate),
            )
            program = Program(unit="C", steps=steps, end="hold", guaranteed_soak=False)
            rig.do(commands.StoreProgram(name="firing", program=program))
            rig.do(commands.StartProgram(name="firing"))
        else:
            operate(mode="auto", setpoint=target)
        began, part = len(asked), draw(0.3, 0.9)
        if kind in ("door", "interrupted"):
            run(3 * time, lambda: share() > part)
            if kind == "door":
                rig.plant.door = job.upset
                run(draw(0.5, 1.5) * job.upset_time)
                rig.plant.door = 0.0
            else:
                operate(mode="off")
                run(draw(0.1, 1) * time)
                operate(mode="auto")
        run(4 * time, lambda: abs(rig.plant.temperature - target) < job.band)
        run(draw(0.1, 1.2) * time)
        operate(mode="off")
        # One that was cut short is only over once it has not been resumed for a while.
        run(20 * heater.period if abs(runs[-1].reading[-1] - target) < abs(rise) / 30 else 3 * time)

        seconds, input, reading, _ = np.concatenate(runs, axis=1)
        kept = np.ones(len(seconds), bool)
        for _ in range(3 if kind == "gaps" else 0):
            first = chance.randrange(began, len(seconds) - 20)
            kept[first : min(first + round(draw(0.02, 0.2) * time / heater.period), len(seconds) - 10)] = (
                False
            )
        modes, setpoints = map(np.array, zip(*asked, strict=True))
        columns = [np.round(seconds * 1e9), seconds, modes, reading, input, setpoints]
        return None if rig.loop.trip else rows_of(Series.from_columns(columns, {}), kept)

    def watch(self):
        return HeatUpWatch(self.state, self.test)

    def findings(self, days):
        """Of these results of `heat_up`, straight after the commissioning."""
        return self.watch().findings(days)


class HeatUpWatch:
    """The drift watch's way through the heat-ups of one loop. A copy of it goes on by itself."""

    def __init__(self, state, test):
        """`test` holds the samples to which the model was fitted. It is None for a model from a file."""
        self.state, self.record = state, DriftRecord()
        self.history = test or Series.joined([])
        self.test = test and HeatUpSpan(0, 0, int(test.time[-1]) + 1)

    def findings(self, days):
        baseline, policy = Baseline.of(self.state), Policy()
        for day in filter(None, days):
            day = replace(day, time=day.time + self.history.time.max(initial=0) + DAY)
            self.history = Series.joined([self.history, day])
            samples = partial(between, self.history)
            for heat_up in find_heat_ups(day, baseline, scales.window(self.state, policy), 0):
                precedents = self.record.precedents(self.test, samples)
                finding = examine_heat_up(heat_up.read(samples), baseline, policy.drift_threshold, precedents)
                self.record = self.record.with_finding(heat_up, finding)
                yield finding
