"""Coupled machines, commissioned by one test and started from cold, beside independent relay-tuned PIDs."""

import argparse
import math
import random
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.baselines.least_machine_time import least_machine_time
from benchmarks.baselines.relay_pid import RelayPid, relay_test
from benchmarks.proving.heaters import FIRST_UNSEEN_SEED
from benchmarks.proving.machine_rig import MachineRig
from benchmarks.proving.machines import MachineLog, machines
from benchmarks.table import print_table
from heatloop_edge.errors import HeatloopError
from heatloop_edge.plants import MachinePlant, PhysicalMachine

READY_TARGET = 1.15  # times the least time
WATCHED, LEAST_HOLD = 1.4, 600.0  # A start is watched for this many least times, and so many seconds more.


class ColdStart(NamedTuple):
    spread: float  # K, the widest
    peak_watts: float
    ready_after: float  # s until every zone is in the band for good; infinite if that was not seen
    overshoot: float  # K

    @classmethod
    def of(cls, machine: PhysicalMachine, log: MachineLog) -> "ColdStart":
        errors = log.temperatures - machine.target
        last_outside = log.time[np.abs(errors).max(axis=1) > machine.band][-1]
        has_held = log.time[-1] - last_outside >= LEAST_HOLD / 2
        ready_after = last_outside + machine.period if has_held else math.inf
        return cls(log.spread, log.peak_watts.max(), ready_after, max(errors.max(), 0.0))


class MachineOutcome(NamedTuple):
    machine: PhysicalMachine
    least_time: float
    bare_time: float  # with no spread to keep, and a budget for the mean watts alone
    test: MachineLog
    start: ColdStart
    alarms: set[str]  # trips included
    relay_time: float  # s, for the zones' relay tests one after another
    relay_start: ColdStart


class SwapOutcome(NamedTuple):
    is_named: bool
    reason: str
    hottest: float  # as a share of the way from the room to the limit


def independent_pids(machine: PhysicalMachine, seconds: float) -> tuple[float, MachineLog]:
    """Each zone is relay-tuned with neighbours that take no heat from it, and then runs by itself."""
    plant, rows = MachinePlant(machine, seed=1), []
    tunings = [relay_test(zone) for zone in machine.zones]
    pids = [RelayPid(*each) for each in zip(machine.zones, tunings, plant.zones, strict=True)]
    for now in np.arange(0, seconds, machine.period):
        readings, truth = plant.measure(), plant.temperatures
        inputs = [
            pid.step(machine.target - each, machine.period) for pid, each in zip(pids, readings, strict=True)
        ]
        plant.step(inputs)
        rows.append((now, inputs, readings, truth, plant.peak_watts))
    return sum(each.test_time for each in tunings), MachineLog.of(rows)


def prove_machine(machine: PhysicalMachine) -> MachineOutcome:
    """Both meet the same mains and the same noise, on another day than that of the test."""
    first, rig, least = MachineRig(machine), MachineRig(machine, seed=1), least_machine_time(machine)
    test, tunings = first.commission()
    rig.start(tunings)
    seconds = WATCHED * least + LEAST_HOLD
    start = ColdStart.of(machine, rig.run(seconds))
    relay_time, relay_log = independent_pids(machine, seconds)
    bare, alarms = least_machine_time(machine, is_bare=True), first.alarms | rig.alarms
    return MachineOutcome(
        machine, least, bare, test, start, alarms, relay_time, ColdStart.of(machine, relay_log)
    )


def prove_swap(machine: PhysicalMachine) -> SwapOutcome:
    """Two sensors are swapped. Half of the time they are neighbours, which are the hardest to tell apart."""
    chance = random.Random(machine.name)
    pair = chance.choice([chance.choice(machine.bridges)[:2], chance.sample(range(len(machine.zones)), 2)])
    rig = MachineRig(machine, swapped=tuple(pair))
    test, reason = rig.heat_up_test(), rig.loop.state().experiment.reason
    hottest = max(test.temperatures.max(), rig.run(LEAST_HOLD).temperatures.max())
    first, second = (machine.names[index] for index in sorted(pair))
    zone = machine.zones[0]
    share = (hottest - zone.ambient) / (zone.job.limit - zone.ambient)
    return SwapOutcome(f"of {first} and {second} are swapped" in reason, reason, share)


def _try(machine: PhysicalMachine) -> tuple[MachineOutcome | str, SwapOutcome]:
    swap = prove_swap(machine)
    try:
        return prove_machine(machine), swap
    except HeatloopError as error:
        return f"{machine.name}: {error}", swap


def _ratio(value: float) -> str:
    return f"{value:.2f}" if math.isfinite(value) else "not seen"


def _row(outcome: MachineOutcome) -> list[object]:
    machine, ours, theirs = outcome.machine, outcome.start, outcome.relay_start
    return [
        f"`{machine.name}`",
        len(machine.zones),
        f"{outcome.test.time[-1]:,.0f} ({outcome.relay_time:,.0f})",
        f"{ours.spread:.1f} of {machine.spread:g} ({theirs.spread:.0f})",
        f"{ours.peak_watts / machine.max_watts:.2f} ({theirs.peak_watts / machine.max_watts:.2f})",
        f"{outcome.least_time:,.0f}",
        "{} ({})".format(*(_ratio(each.ready_after / outcome.least_time) for each in (ours, theirs))),
        _ratio(ours.ready_after / outcome.bare_time),
        f"{ours.overshoot:.1f} ({theirs.overshoot:.1f})",
        ", ".join(sorted(outcome.alarms)) or "none",
    ]


def _summary(outcomes: list[MachineOutcome], starts: list[ColdStart]) -> list[str]:
    def column(ratios: list[float], most: float) -> str:
        return f"{sum(each <= most for each in ratios)}; {_ratio(median(ratios))}, {_ratio(max(ratios))}"

    pairs = list(zip(outcomes, starts, strict=True))
    return [
        column([start.spread / each.machine.spread for each, start in pairs], 1),
        column([start.peak_watts / each.machine.max_watts for each, start in pairs], 1),
        column([start.ready_after / each.least_time for each, start in pairs], READY_TARGET),
        column([start.overshoot / each.machine.band for each, start in pairs], 1),
    ]


def _report(outcomes: list[MachineOutcome]) -> None:
    header = ["Machine", "Zones", "Test, s", "Spread, K", "Peak watts over the budget", "Least time, s"]
    header += ["Ready, in least times", "In bare times", "Overshoot, K", "Alarms and trips"]
    print_table("Each machine, with the independent PIDs in brackets", header, map(_row, outcomes))
    header = ["", "Spread over its setting (1)", "Peak watts over the budget (1)"]
    header += [f"Ready, in least times ({READY_TARGET})", "Overshoot in bands (1)"]
    rows = [
        ["Heatloop", *_summary(outcomes, [each.start for each in outcomes])],
        ["Independent PIDs", *_summary(outcomes, [each.relay_start for each in outcomes])],
    ]
    print_table(
        f"How many of {len(outcomes)} meet the target in brackets; the median, the worst", header, rows
    )
    spread = max(each.test.spread / each.machine.spread for each in outcomes)
    watts = max(each.test.peak_watts.max() / each.machine.max_watts for each in outcomes)
    past = max(
        (each.test.temperatures.max() - job.target) / (job.limit - job.target)
        for each in outcomes
        for job in [each.machine.zones[0].job]
    )
    print(f"\nThe tests reached at most {spread:.1f} times the spread, {watts:.0%} of the budget,", end=" ")
    print(f"and {past:.0%} of the way from target to limit.")


def main(argv: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=6, help="machines of each family")
    parser.add_argument("--first-seed", type=int, default=FIRST_UNSEEN_SEED)
    parser.add_argument("--workers", type=int, help="processes; one for each core unless given")
    args = parser.parse_args(argv)
    chosen = machines(args.each, args.first_seed)
    with ProcessPoolExecutor(args.workers) as pool:
        tried, swaps = zip(*pool.map(_try, chosen), strict=True)
    if outcomes := [each for each in tried if isinstance(each, MachineOutcome)]:
        _report(outcomes)
    print("Not tuned:", "; ".join(each for each in tried if isinstance(each, str)) or "none")
    print(f"Swapped sensors were named on {sum(each.is_named for each in swaps)} of {len(swaps)}.", end=" ")
    print(f"No zone came more than {max(each.hottest for each in swaps):.0%} of the way to its limit.")
    for machine, swap in zip(chosen, swaps, strict=True):
        if not swap.is_named:
            print(f"{machine.name}: {swap.reason}")


if __name__ == "__main__":
    main(sys.argv[1:])
