"""An agent's machine, with all of its zones' protection, on a physical machine. Time is simulated."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.proving.machines import MachineLog
from heatloop.design.zones import tune_zones
from heatloop.identify.zones import driven_input
from heatloop_edge.agent.config import parse_config
from heatloop_edge.agent.offline import OfflineAgent
from heatloop_edge.errors import HeatloopError
from heatloop_edge.plants import PhysicalMachine
from heatloop_edge.plants.coupled import peak_watts
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.experiments import HeatUpSpec
from heatloop_edge.protocol.machines import DRIVEN

_NAME = "machine"


class MachineRig:
    """The agent is told periods, limits, watts, the budget, the spread and the band, and nothing else."""

    def __init__(self, machine: PhysicalMachine, seed: int = 0, swapped: tuple[int, ...] = ()) -> None:
        """The sensors of the two zones in `swapped` are crossed."""
        sensors = dict(zip(swapped, reversed(swapped), strict=True))
        device = {"kind": "simulated", "plant": machine.name, "seed": seed}
        loops = {
            zone.name: {
                "period": zone.period,
                "watts": zone.watts,
                "limits": {"max_temperature": zone.job.limit},
                "device": device | {"zone": index + 1, "sensor_zone": sensors.get(index, index) + 1},
            }
            for index, zone in enumerate(machine.zones)
        }
        table = {"max_watts": machine.max_watts, "spread": machine.spread, "band": machine.band}
        tables = {"site": "proving", "agent": "rig", "state_dir": "unused", "loops": loops}
        tables["machines"] = {_NAME: table | {"zones": machine.names}}
        self.machine = machine
        self.agent = OfflineAgent(parse_config(tables, Path("edge.toml")))
        self.loop = self.agent.loops[_NAME]
        self.zones = [self.agent.loops[name] for name in machine.names]
        self.plants = [self.agent.devices[name].parts["device"].plant for name in machine.names]
        self.alarms: set[str] = set()  # trips included
        self.run(machine.period)

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> MachineLog:
        """The log's inputs are what the relays delivered, as in the supervisor's fit."""
        rows, driven = [], []
        for step in range(round(seconds / self.machine.period)):
            by_name = self.agent.step()
            samples = [by_name[name] for name in self.machine.names]
            inputs, readings = [each.input for each in samples], [each.output for each in samples]
            truth = [plant.temperature for plant in self.plants]
            rows.append((step * self.machine.period, inputs, readings, truth, peak_watts(self.plants)))
            driven.append([(each.extras or {}).get(DRIVEN, np.nan) for each in samples])
            if step % 16 == 0:
                self.alarms.update(code for each in (self.loop, *self.zones) for code in each.alarms())
            if until():
                break
        self.alarms.update(f"{zone.name} tripped: {zone.trip.code}" for zone in self.zones if zone.trip)
        log = MachineLog.of(rows)
        return log._replace(inputs=np.transpose(list(map(driven_input, log.inputs.T, np.transpose(driven)))))

    def heat_up_test(self) -> MachineLog:
        spec = HeatUpSpec(target=self.machine.target)
        self.loop.apply(commands.StartExperiment(experiment=spec))
        return self.run(spec.max_duration + 60, lambda: not self.loop.snapshot().is_counting_down)

    def commission(self) -> tuple[MachineLog, list[commands.Tune]]:
        """What `heatloop autotune` does. Raises HeatloopError wherever the supervisor's job would fail."""
        machine, log, status = self.machine, self.heat_up_test(), self.loop.state().experiment
        if status.state != "done":
            raise HeatloopError(status.reason)
        tunings = tune_zones(log.logs(machine), machine.target, machine.period)
        if poor := [name for name, each in tunings.items() if not each.good_enough]:
            raise HeatloopError(f"not good enough: {', '.join(poor)}")
        return log, [commands.Tune(controller=each.controller, model=each.model) for each in tunings.values()]

    def start(self, tunings: list[commands.Tune]) -> None:
        for zone, tuning in zip(self.zones, tunings, strict=True):
            zone.apply(tuning)
        self.loop.apply(commands.Operate(mode="auto", setpoint=self.machine.target))
