"""Drift on physical heaters: a change is found in two heat-ups and named, and no change raises nothing."""

import argparse
import math
import random
import sys
import tempfile
import time
from collections import Counter
from copy import copy
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.proving.heaters import FIRST_UNSEEN_SEED, heaters
from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import full_power_time, sign_of, true_ms
from benchmarks.table import print_table
from heatloop.design import TuneOptions, tune
from heatloop.fleet.monitoring import sweep
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.spotting import find_heat_ups
from heatloop.fleet.monitoring.metrics import measure
from heatloop.fleet.policies import Policy
from heatloop.history import open_history
from heatloop.history.store import Delivery
from heatloop_edge.plants import find_heater
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.topics import LoopId
from tests.support.heater_lives import CHANGES, KINDS, HeaterLife

HOUR = 3600
FIRST_SEED = FIRST_UNSEEN_SEED + 8000  # earlier ones have served this or another benchmark
MOST_MS = 1.8
AT_TARGET = TuneOptions(plain=True, overshoot=100)  # the thermal law's gains there, without its other points
LAGS = [name for name, (cause, _) in CHANGES.items() if cause == "lags"]
WALLS = "wall or load lump doubled"
LOADED = "largest lump doubled"
HEAT_UP = 2  # full-power times, about as long as the heat-ups here last
SETTLING = 20  # lags of the sensor after that, in which an overshoot would show
MAINS_MEMORY = 600.0  # s over which a physical heater's mains wander


class Footprint(NamedTuple):
    """What a change truly does to a heat-up from cold, on steady mains."""

    time: float  # the factor on the full-power time
    heat: float  # the share by which it takes more heat
    wander: float  # the standard deviation of the mains' mean power over as long, as a share
    old_overshoot: float  # in bands, of the unchanged heater
    overshoot: float  # likewise, of the changed one under the old tuning


class Case(NamedTuple):
    heater: str
    change: str
    kinds: list[str]
    trips: int
    capacity: float  # as a multiple of the unchanged heater's
    old_ms: float  # of the old tuning, on the changed heater
    is_loaded: bool  # whether this is `Heater.loaded(2)`
    is_in_service: bool  # whether the unchanged heat-ups came first, or the change straight after the test
    verdicts: tuple[str, ...]
    footprint: Footprint | None  # only of doubled walls
    causes: tuple[str, ...] = ()  # none if it was not found
    new_ms: float | None = None


class Trial(NamedTuple):
    heater: str
    ms: float  # as commissioned
    verdicts: Counter  # of the unchanged heat-ups
    cases: list[Case]


def footprint(life, changed):
    seconds = HEAT_UP * life.time

    def heat_and_overshoot(heater, slower):
        rig, job = Rig(replace(heater, mains_wander=0)), heater.job
        rig.do(commands.Tune(controller=life.controller, model=life.model))
        run = rig.hold(job.target, slower * seconds + SETTLING * (heater.sensor.lag + heater.sensor.delay))
        overshoot = max((sign_of(heater) * (run.temperature - job.target)).max(), 0) / job.band
        return run.input[run.time <= seconds].sum(), overshoot

    # Power goes with the square of the voltage, and its wander averages out over several memories.
    memories = seconds / MAINS_MEMORY
    wander = 2 * changed.mains_wander * math.sqrt(2 * (memories + math.expm1(-memories))) / memories
    slower = full_power_time(changed) / full_power_time(life.heater)
    (old_heat, old_overshoot), (heat, overshoot) = map(
        heat_and_overshoot, (life.heater, changed), (1, slower)
    )
    return Footprint(slower, heat / old_heat - 1, wander, old_overshoot, overshoot)


def cases_of(life, change, heater, in_service):
    """Straight after the test. A doubled load or wall is also put to the watch `in_service`."""
    kinds = random.Random(heater.name + change).sample(KINDS, 2)
    days, target = [life.heat_up(kind, change, heater) for kind in kinds], heater.job.target
    capacity, old_ms = sum(heater.lumps) / sum(life.heater.lumps), true_ms(heater, life.controller, target)
    is_loaded, effect = heater == life.heater.loaded(2), footprint(life, heater) if change == WALLS else None
    for is_in_service in (False, True) if is_loaded or change == WALLS else (False,):
        findings = list((copy(in_service) if is_in_service else life.watch()).findings(days))
        case = Case(
            *(heater.name, change, kinds, days.count(None), capacity, old_ms, is_loaded, is_in_service),
            verdicts=tuple(finding.verdict for finding in findings),
            footprint=effect,
        )
        if proposed := next((each for each in findings if each.fit), None):
            controller = tune(proposed.fit.model, heater.period, AT_TARGET).controller
            case = case._replace(causes=proposed.causes, new_ms=true_ms(heater, controller, target))
        yield case


def trial(heater, turn):
    """One unchanged heat-up of each kind, and every change. The changes of the lags take turns."""
    life, kinds = HeaterLife(heater), random.Random(heater.name).sample(KINDS, len(KINDS))
    watch = life.watch()
    verdicts = Counter(finding.verdict for finding in watch.findings(life.heat_up(kind, 0) for kind in kinds))
    cases = [
        case
        for name, (_, change) in CHANGES.items()
        if (name not in LAGS or name == LAGS[turn % len(LAGS)]) and (changed := change(life.heater))
        for case in cases_of(life, name, changed, watch)
    ]
    found = sum(bool(each.causes) for each in cases)
    print(f"{heater.name}: found {found} of {len(cases)}; unchanged {dict(verdicts)}", file=sys.stderr)
    return Trial(heater.name, true_ms(life.heater, life.controller, heater.job.target), verdicts, cases)


def summary(change, cases):
    cause, found = CHANGES[cases[0].change][0], [each for each in cases if each.causes]
    peaks = [each.new_ms for each in found]
    return [
        change,
        f"{len(found)} of {len(cases)}",
        sum(each.causes == (cause,) for each in found),
        sum(cause in each.causes and len(each.causes) > 1 for each in found),
        sum(cause not in each.causes for each in found),
        median(each.old_ms for each in cases),
        f"{sum(peak <= MOST_MS for peak in peaks)} of {len(peaks)}",
        max(peaks, default=None),
    ]


def report_walls(cases):
    def group_of(footprint):
        if footprint.time >= 1 + Policy().drift_threshold:
            return "slower beyond the threshold"
        return "more heat, beyond the mains" if footprint.heat > 2 * footprint.wander else "within the mains"

    rows = []
    for name in sorted({group_of(each.footprint) for each in cases}):
        group = [each for each in cases if group_of(each.footprint) == name]
        slower, heat, wander, *_ = map(median, zip(*(each.footprint for each in group), strict=True))
        found = [sum(bool(each.causes) for each in group if each.is_in_service == it) for it in (False, True)]
        rows.append([name, len(group) // 2, *found, slower, 100 * heat, 100 * wander])
    header = [
        "true effect",
        "heaters",
        "found",
        "in service",
        "median full-power time ×",
        "more heat, %",
        "mains, %",
    ]
    print_table("Doubled walls or loads", header, rows)


def report(trials):
    verdicts = sum((each.verdicts for each in trials), Counter())
    counts = [verdicts[name] for name in ("matches", "unclear", "suspect", "drifted")]
    print_table(
        "Unchanged heaters",
        ["heaters", "heat-ups", "examined", "match", "unclear", "suspect", "proposals"],
        [[len(trials), len(trials) * len(KINDS), verdicts.total(), *counts]],
    )
    cases = [each for one in trials for each in one.cases]
    groups = {}
    for is_in_service, suffix in ((False, ""), (True, ", in service")):
        for name in [WALLS] if is_in_service else CHANGES:
            groups[name + suffix] = [
                it for it in cases if (it.change, it.is_in_service) == (name, is_in_service)
            ]
        # With only two lumps, two of the changes are the same heater.
        groups[LOADED + suffix] = [
            next(each for each in one.cases if each.is_loaded and each.is_in_service == is_in_service)
            for one in trials
        ]
    header = ["change", "found", "named alone", "named with another", "misnamed", "median Ms, old tuning"]
    print_table(
        "Changed heaters",
        [*header, f"new Ms ≤ {MOST_MS}", "worst new Ms"],
        [summary(name, group) for name, group in groups.items() if group],
    )
    report_walls([each for each in cases if each.change == WALLS])
    commissioned = {each.heater: each.ms for each in trials}
    print_table(
        "Misses",
        [
            *("change", "heater", "heat-ups", "verdicts", "trips", "heat capacity ×"),
            *("Ms before", "old tuning", "new tuning", "full-power time ×", "more heat", "mains"),
            *("overshoot before, bands", "after"),
        ],
        [
            [
                *(name, each.heater, ", ".join(each.kinds), ", ".join(each.verdicts)),
                *(each.trips, each.capacity, commissioned[each.heater], each.old_ms, each.new_ms),
                *(each.footprint or [None] * len(Footprint._fields)),
            ]
            for name, group in groups.items()
            for each in group
            if not each.causes or each.new_ms > MOST_MS
        ],
    )


def costs():
    """CPU seconds to read and assess 3,600 samples and store the metrics, and to examine a heat-up."""
    life, loop = HeaterLife(find_heater("curing-oven")), LoopId("site", "pi", "oven")
    rig, target = Rig(life.heater), life.heater.job.target
    rig.do(commands.Tune(controller=life.controller, model=life.model))
    seconds, input, reading, _ = (each.tolist() for each in rig.hold(target, HOUR * life.heater.period))
    rows = [
        ("oven", int(now * 1e9), now, "auto", output, heat, target, None)
        for now, output, heat in zip(seconds, reading, input, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder, open_history(Path(folder), None) as history:
        history.write([Delivery("site", "pi", rows)])
        began = time.process_time()
        for visit in range(50):
            series = history.samples(loop, 0, rows[-1][1] + 1)
            metrics = measure(series, life.state, 1.0)
            list(find_heat_ups(series, Baseline.of(life.state), seconds[-1], 0))
            history.write_metrics(loop, visit, metrics.model_dump(include=sweep.STORED))
        found = [(time.process_time() - began) / 50]
    for heater in (life.heater, CHANGES["element 25 % weaker"][1](life.heater)):
        days, began = [life.heat_up(kind, 0, heater) for kind in KINDS], time.process_time()
        count = len(list(life.findings(days)))
        found.append((time.process_time() - began) / count)
    return found


def report_costs():
    visit, unchanged, changed = costs()
    print_table(
        "Processor time",
        ["a visit of the sweep, ms", "5,000 loops, min", "an unchanged heat-up, s", "a changed one, s"],
        [[1e3 * visit, 5000 * visit / sweep.SHARE / 60, unchanged, changed]],
    )


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=7, help="generated heaters of each family")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("plants", nargs="*", help="only these heaters, such as hotend or kiln-17")
    args = parser.parse_args(arguments)
    chosen = [find_heater(name) for name in args.plants] or heaters(args.each, args.first_seed)
    if None in chosen:
        parser.error(f"{args.plants[chosen.index(None)]} is no physical heater")
    report([trial(heater, turn) for turn, heater in enumerate(chosen)])
    report_costs()


if __name__ == "__main__":
    main(None)
