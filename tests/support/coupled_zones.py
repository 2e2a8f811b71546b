"""The zones of a physical machine as loops on one signal bus, with no machine above them."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.proving.machines import joint_test
from heatloop.design.zones import tune_zones
from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.drift_records import DriftRecord
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.spotting import find_heat_ups
from heatloop.fleet.monitoring.heat_ups.verdict import examine_heat_up
from heatloop.fleet.policies import Policy
from heatloop.history import Series
from heatloop.history.series import COLUMNS
from heatloop_edge.devices.device import Reading
from heatloop_edge.loop import Loop, LoopSettings
from heatloop_edge.loop.coupling import SignalBus
from heatloop_edge.plants import MachinePlant, find_machine
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.limits import Limits
from tests.support.heater_lives import DAY
from tests.support.sharing import once_a_run


@once_a_run
def commissioned_zones(name):
    machine = find_machine(name)
    log, status = joint_test(MachinePlant(machine))
    assert status.state == "done", status.reason
    return tune_zones(log.logs(machine), machine.target, machine.period)


def without_neighbours(tuning):
    thermal = tuning.model.thermal.model_copy(update={"neighbours": ()})
    model = tuning.model.model_copy(update={"thermal": thermal})
    return tuning._replace(model=model, controller=tuning.controller.model_copy(update={"model": model}))


class CoupledZones:
    """Zones are given by their index. `contact` is the share of its rise that a sensor shows, or None."""

    def __init__(self, machine, tunings, seed=1):
        self.machine, self.plant, bus = machine, MachinePlant(machine, seed), SignalBus()
        self.loops = [
            Loop(
                zone.name,
                LoopSettings(period=machine.period, limits=Limits(max_temperature=zone.job.limit)),
                board=bus,
            )
            for zone in machine.zones
        ]
        for loop in self.loops:
            if tuning := tunings.get(loop.name):
                loop.apply(commands.Tune(controller=tuning.controller, model=tuning.model))
        self.contact, self.stuck = [1.0] * len(self.loops), set()
        self.alarms = [set() for _ in self.loops]
        self.samples = [[] for _ in self.loops]
        self.run(machine.period)

    @property
    def trips(self):
        return {index: loop.trip.code for index, loop in enumerate(self.loops) if loop.trip}

    def operate(self, *setpoints):
        """A setpoint for each zone, or None for off."""
        for loop, setpoint in zip(self.loops, setpoints, strict=True):
            if not loop.trip:
                loop.apply(commands.Operate(mode="off" if setpoint is None else "auto", setpoint=setpoint))

    def run(self, seconds):
        """Return the true temperatures, with a column for each zone."""
        period, room, rows = self.machine.period, self.machine.zones[0].ambient, []
        for _ in range(max(round(seconds / period), 1)):
            tick = len(self.samples[0])
            for index, (loop, reading) in enumerate(zip(self.loops, self.plant.measure(), strict=True)):
                share = self.contact[index]
                shown = Reading(None, "open") if share is None else Reading(room + share * (reading - room))
                self.samples[index].append(loop.tick(tick * period, shown))
                if tick % 8 == 0:
                    self.alarms[index].update(loop.alarms())
            rows.append(self.plant.temperatures)
            self.plant.step([100 if at in self.stuck else loop.input for at, loop in enumerate(self.loops)])
        return np.array(rows)

    def series(self, index):
        """The zone's samples so far, stamped with plant time."""
        samples = self.samples[index]
        names = ("elapsed", "mode", "output", "input", "setpoint")
        columns = [[getattr(sample, name) for sample in samples] for name in names]
        keys = {key for sample in samples for key in sample.extras or ()}
        extras = {key: [(sample.extras or {}).get(key) for sample in samples] for key in keys}
        return Series.from_columns([np.round(np.array(columns[0]) * 1e9), *columns], extras)


def between(series, start, end):
    rows = (start <= series.time) & (series.time < end)
    extras = {name: values[rows] for name, values in series.extras.items()}
    return Series.from_columns([getattr(series, column)[rows] for column in COLUMNS], extras)


def drift_findings(days, index):
    """What the drift watch makes of one zone. Each day is a CoupledZones that has been through a heat-up."""
    state, policy = days[0].loops[index].state(), Policy()
    baseline, record, history = Baseline.of(state), DriftRecord(), Series.joined([])
    for number, zones in enumerate(days):
        day = zones.series(index)
        day = replace(day, time=day.time + number * 10 * DAY)
        history = Series.joined([history, day])
        samples = partial(between, history)
        for heat_up in find_heat_ups(day, baseline, scales.window(state, policy), 0):
            precedents = record.precedents(None, samples)
            finding = examine_heat_up(heat_up.read(samples), baseline, policy.drift_threshold, precedents)
            record = record.with_finding(heat_up, finding)
            yield finding
