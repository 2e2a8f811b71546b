"""Configs of simulated machines, and a rig that steps one with no threads."""

from pathlib import Path

from heatloop_edge.agent.config import parse_config
from heatloop_edge.agent.offline import OfflineAgent
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.plants import find_machine
from heatloop_edge.plants.reduction import reduce_heater


def zone_tables(plant="small-barrel", law="thermal"):
    """Each zone is tuned by a rule of thumb, as if it had no neighbours."""
    machine, tables = find_machine(plant), {}
    for number, zone in enumerate(machine.zones, 1):
        model = reduce_heater(zone)
        lag = model.thermal.reaction_time + machine.period
        kp = 0.8 * (1 + model.thermal.element_capacity) / (model.thermal.heating_rate * lag)
        pid = {"kind": "pid", "period": machine.period, "kp": kp, "ti": 5 * lag, "td": lag / 5}
        model = model.model_dump(mode="json", exclude_none=True)
        tunings = {
            "thermal": {"model": model, "controller": {"kind": "thermal", "model": model, "controller": pid}},
            "pid": {"controller": pid},
            None: {},
        }
        tables[zone.name] = tunings[law] | {
            "period": machine.period,
            "watts": zone.watts,
            "limits": {"max_temperature": zone.job.limit},
            "device": {"kind": "simulated", "plant": plant, "zone": number},
        }
    return tables


def machine_config(loops, **machine):
    machines = {"barrel": {"zones": list(loops)} | machine}
    tables = {"site": "a", "agent": "b", "state_dir": "state", "loops": loops, "machines": machines}
    return parse_config(tables, Path("edge.toml"))


class MachineRig(OfflineAgent):
    """The machine is called `barrel`. Every step checks the budget, and notes the alarms."""

    def __init__(self, loops=None, **machine):
        super().__init__(machine_config(loops or zone_tables(law="pid"), **machine))
        self.machine = self.loops["barrel"]
        self.zones = self.machine.zones
        self.rows, self.alarms = [], set()
        self.step()

    def step(self):
        samples = super().step()
        self.rows.append(samples)
        self.alarms |= {code for loop in self.loops.values() for code in loop.alarms()}
        if most := self.machine.config.max_watts:
            assert sum(zone.drive / 100 * zone.settings.watts for zone in self.zones.values()) <= most + 1e-3
            assert sum(zone.input / 100 * zone.settings.watts for zone in self.zones.values()) <= most + 1e-3
        return samples

    def run(self, seconds, until=None):
        end = self.now + seconds
        while self.now < end and not (until and until()):
            self.step()
        assert until is None or until(), f"not within {seconds} s"

    def samples(self, name="barrel"):
        return [row[name] for row in self.rows if name in row]

    def modes(self):
        return [loop.mode for loop in self.loops.values()]

    def restart_from(self, other, outage=1.0):
        saved = {
            name: SavedLoop.model_validate_json(loop.save().model_dump_json())
            for name, loop in other.loops.items()
        }
        for name, loop in self.loops.items():
            loop.restore(saved[name])
        for name, loop in self.loops.items():
            loop.resume(saved[name], outage)
        return self
