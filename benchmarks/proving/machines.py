"""Which machines a figure is measured on, and their joint heat-up test with no loops around it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.proving.heaters import FIRST_UNSEEN_SEED
from heatloop.logs import Log
from heatloop_edge.experiments import InitialConditions, JointRun, ZoneOutset
from heatloop_edge.plants import MACHINE_FAMILIES, MACHINES, MachinePlant, PhysicalMachine, generate_machine
from heatloop_edge.protocol.experiments import ExperimentStatus, HeatUpSpec
from heatloop_edge.protocol.limits import Limits


def machines(each: int, first_seed: int = FIRST_UNSEEN_SEED) -> list[PhysicalMachine]:
    """The three named machines, and so many of each family."""
    seeds = range(first_seed, first_seed + each)
    return [
        *MACHINES.values(),
        *(generate_machine(family, seed) for family in MACHINE_FAMILIES for seed in seeds),
    ]


class MachineLog(NamedTuple):
    """A row for each period, and a column for each zone."""

    time: np.ndarray
    inputs: np.ndarray
    readings: np.ndarray
    temperatures: np.ndarray  # of the sensors' lumps
    peak_watts: np.ndarray

    @classmethod
    def of(cls, rows: list[tuple]) -> "MachineLog":
        return cls(*map(np.array, zip(*rows, strict=True)))

    @property
    def spread(self) -> float:
        return float(np.ptp(self.temperatures, axis=1).max())

    def logs(self, machine: PhysicalMachine) -> dict[str, Log]:
        return {
            name: Log(self.time, input, reading, input_unit="%", input_range=(0.0, 100.0))
            for name, input, reading in zip(machine.names, self.inputs.T, self.readings.T, strict=True)
        }


def joint_test(
    plant: MachinePlant,
    target: float | None = None,
    offsets: Mapping[str, float] | None = None,
    **limits: float,
) -> tuple[MachineLog, ExperimentStatus]:
    """Nothing staggers the relays here, and nothing but the test's own bounds protects the zones."""
    machine, rows = plant.machine, []
    zones = {
        zone.name: ZoneOutset(
            InitialConditions(0.0, None, reading, Limits(max_temperature=zone.job.limit, **limits)),
            (offsets or {}).get(zone.name, 0.0),
            zone.watts,
        )
        for zone, reading in zip(machine.zones, plant.measure(), strict=True)
    }
    spec = HeatUpSpec(target=machine.target if target is None else target)
    run = JointRun("test", spec, zones, 0, machine.max_watts, machine.spread)
    while not run.outcome:
        now, readings = len(rows) * machine.period, plant.measure()
        run.advance(now, dict(zip(zones, readings, strict=True)), run.levels, len(rows))
        inputs, temperatures = list(run.levels.values()), plant.temperatures
        plant.step(inputs)
        rows.append((now, inputs, readings, temperatures, plant.peak_watts))
    return MachineLog.of(rows), run.status()
