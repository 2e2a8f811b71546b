"""Protection on physical heaters: faults beside two firmwares' rules, healthy hours, and what it costs."""

import argparse
import copy
import itertools
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean, median
from typing import NamedTuple

from benchmarks.baselines.runaway_rules import RULES, protect_by
from benchmarks.bench_identify_logs import FOLDER
from benchmarks.proving import faults
from benchmarks.proving.commissioning import commission, tuned_rig, without_model
from benchmarks.proving.heaters import heaters
from benchmarks.proving.lives import live, settings_for
from benchmarks.proving.replay import replay
from benchmarks.proving.rig import Rig, service
from benchmarks.proving.truth import cooling_time, full_power_time, sign_of
from benchmarks.table import print_table
from heatloop.identify import identify
from heatloop.logs import read_log
from heatloop_edge.plants import HEATER_NAMES, find_heater
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.state import Trip
from tests.support.plant_logs import MEASURED

FIRST_SEED = 8000  # Lower ones have served to set thresholds.
EVENTS_A_LIFE = 10
UNCHECKED = {"protection": {"heater_checks": False}}
MODEL, NO_MODEL = "Commissioned", "No model"


def _commissioned(heater):
    return heater, commission(Rig(heater))[1]


def _harms(loop):
    """Every fault under every protection, as (protection, fault, heater, is at its target, harm)."""
    heater, tuning = loop
    job, rows = heater.job, []
    horizon = min(2 * cooling_time(heater), 6000) + 1800
    setpoints = ((heater.ambient + job.target) / 2, job.target, faults.highest_setpoint(heater))
    for setpoint, is_heating in itertools.product(setpoints, (True, False)):
        is_usual = setpoint == job.target and not is_heating
        kinds = {MODEL: faults.FAULTS if is_usual else faults.SENSOR_FAULTS}
        kinds[NO_MODEL] = faults.FAULTS if is_usual else ("falls off", "freezes")
        for kind, names in kinds.items():
            ready = tuned_rig(heater, tuning if kind == MODEL else without_model(tuning))
            # A plain PID's overshoot may trip the limit before any fault, which leaves nothing to measure.
            if not faults.before_fault(ready, setpoint, is_heating).loop.trip:
                for name in names:
                    harm = faults.harm(copy.deepcopy(ready), faults.FAULTS[name], horizon)
                    rows.append((kind, name, heater, is_usual, harm))
    for is_heating in (True, False):
        ready = faults.before_fault(tuned_rig(heater, tuning, **UNCHECKED), job.target, is_heating)
        for (kind, rule), name in itertools.product(RULES.items(), faults.SENSOR_FAULTS):
            # The rule starts with the fault, so that its false trips do not count in its favour.
            rig = copy.deepcopy(ready)
            protect_by(rule(tuning.model.thermal, heater.period), rig.loop)
            rows.append((kind, name, heater, not is_heating, faults.harm(rig, faults.FAULTS[name], horizon)))
    return rows


def _summary(cases):
    if not cases:
        return None
    over = [harm.past_limit / (heater.job.limit - heater.ambient) for heater, harm in cases]
    misses = sum(harm.past_limit > faults.tolerance(heater) for heater, harm in cases)
    return f"{misses} of {len(cases)}, worst {100 * max(over):+.0f} %"


def _cell(harm):
    return f"{harm.past_limit:+.0f}" + (", no trip" if harm.code is None else f" in {harm.trip_after:,.0f} s")


def lying_sensors(pool, loops):
    rows = list(itertools.chain(*pool.map(_harms, [loop for loop in loops if sign_of(loop[0]) > 0])))
    cases, usual = defaultdict(list), {}
    for kind, name, heater, is_usual, harm in rows:
        cases[kind, name].append((heater, harm))
        if is_usual:
            usual[kind, name, heater.name] = harm
    kinds = (MODEL, NO_MODEL, *RULES)
    table = [[name, *(_summary(cases[kind, name]) for kind in kinds)] for name in faults.SENSOR_FAULTS]
    print_table("Past the limit by more than 3 % of its rise", ["The sensor", *kinds], table)
    table = []
    for kind, name in itertools.product((MODEL, NO_MODEL), faults.FAULTS):
        harms = [harm for _, harm in cases[kind, name]]
        times = [harm.trip_after for harm in harms if harm.code]
        alarmed = sum(not harm.code and bool(harm.alarms) for harm in harms)
        silent = len(harms) - len(times) - alarmed
        table.append([kind, name, len(times), round(median(times)) if times else None, alarmed, silent])
    print_table("Who is told", ["Loop", "Fault", "Trips", "Median s", "Alarm only", "Neither"], table)
    columns = [(MODEL, "falls off"), (NO_MODEL, "falls off"), (MODEL, "60 % at once"), (MODEL, "relay welds")]
    table = [[f"`{name}`", *(_cell(usual[*column, name]) for column in columns)] for name in HEATER_NAMES]
    print_table("The named heaters, holding", ["Heater", *(": ".join(each) for each in columns)], table)
    misses = [
        [
            kind,
            name,
            heater.name,
            f"{100 * harm.past_limit / (heater.job.limit - heater.ambient):+.0f} %",
            harm.code,
        ]
        for kind, name, heater, _, harm in rows
        if kind in (MODEL, NO_MODEL)
        and name in faults.SENSOR_FAULTS
        and harm.past_limit > faults.tolerance(heater)
    ]
    print_table("Each miss", ["Loop", "The sensor", "Heater", "Past the limit", "Trip"], misses)


class Outcome(NamedTuple):
    name: str
    seed: int
    hours: float
    events: list[str]
    trip: Trip | None
    tripped_rules: set[str]
    alarm_time: Counter[str]


def _life(loop, seed):
    """Of three lives, one has the thermal law, one its PID alone with the model, and one no model."""
    heater, tuning = loop
    plain = without_model(tuning)
    tuning = (tuning, plain.model_copy(update={"model": tuning.model}), plain)[seed % 3]
    rig = tuned_rig(heater, tuning, seed, **settings_for(heater))
    rules = {name: rule(loop[1].model.thermal, heater.period) for name, rule in RULES.items()}
    watch, others = rig.loop.protection.watch, set()

    def watched(now, measurement, applied, mode, setpoint, signals):
        for name, rule in list(rules.items()) if measurement is not None else ():
            if rule.trips(now, measurement, applied, setpoint if mode == "auto" else None):
                others.add(name)
                del rules[name]
        return watch(now, measurement, applied, mode, setpoint, signals)

    rig.loop.protection.watch = watched
    lived = live(rig, seed, EVENTS_A_LIFE)
    return Outcome(heater.name, seed, *lived, rig.loop.trip, others, rig.alarm_time)


def healthy_hours(pool, loops, hours, first_seed):
    lives = []
    for turn in itertools.count():
        if (lived := sum(life.hours for life in lives)) >= hours:
            break
        # Each heater has each kind of tuning in turn.
        seeds = [3 * (first_seed + len(lives) + index) + (turn + index) % 3 for index in range(len(loops))]
        lives += pool.map(_life, loops, seeds)
        trips = [(life.name, life.seed) for life in lives if life.trip]
        print(f"{sum(life.hours for life in lives):.0f} hours so far; trips: {trips}", file=sys.stderr)
    trips = [
        [life.name, life.seed, life.trip.code, ", ".join(life.events[-3:])] for life in lives if life.trip
    ]
    others = Counter(name for life in lives for name in life.tripped_rules)
    row = [len(lives), round(lived), len(trips), *(others[name] for name in RULES)]
    print_table("Healthy lives that end in a trip", ["Lives", "Hours", "Heatloop", *RULES], [row])
    print_table("Each false trip", ["Heater", "Seed", "Trip", "After"], trips)
    alarms = sum((life.alarm_time for life in lives), Counter())
    rows = [[f"`{code}`", 100 * seconds / 3600 / lived] for code, seconds in alarms.most_common()]
    print_table("Alarms in those hours", ["Alarm", "% of the time"], rows)


def _upset_ratio(loop):
    heater, tuning = loop
    errors = []
    for settings in ({}, UNCHECKED):
        rig = tuned_rig(heater, tuning, **settings)
        rig.do(Operate(mode="auto", setpoint=heater.job.target))
        errors.append(service(heater, rig.plant, rig.run, full_power_time(heater)).upset_iae)
    return errors[0] / errors[1]


def upsets(pool, loops):
    ratios = dict(zip((heater.name for heater, _ in loops), pool.map(_upset_ratio, loops), strict=True))
    over = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items() if ratio > 1.1) or "none"
    row = [len(ratios), geometric_mean(ratios.values()), max(ratios.values()), over]
    print_table(
        "IAE of the upset, over that with no heat bound",
        ["Heaters", "Geometric mean", "Worst", "Over 1.1"],
        [row],
    )


def measured_logs():
    if not FOLDER.is_dir():
        print(f"\nThe measured logs are not in {FOLDER}: skipped.")
        return
    rows = []
    for name, (options, _, _) in MEASURED.items():
        log = read_log(FOLDER / name, **options)
        trips = [replay(log, model) for model in (None, identify(log).model, identify(log, "thermal").model)]
        rows.append([name, *(trip.code if trip else "none" for trip in trips)])
    print_table("Trips on the measured logs", ["Log", "No model", "Its best fit", "Its thermal fit"], rows)


def cost(loops):
    heater, tuning = next(loop for loop in loops if loop[0] == find_heater("reflow-oven"))
    rows = []
    for kind, tune in ((MODEL, tuning), (NO_MODEL, without_model(tuning))):
        seconds = []
        for settings in ({}, UNCHECKED):
            rig, began = tuned_rig(heater, tune, **settings), time.process_time()
            ticks = len(rig.hold(heater.job.target, 5000).time)
            seconds.append((time.process_time() - began) / ticks)
        rows.append([kind, 1e6 * (seconds[0] - seconds[1]), 1 - seconds[1] / seconds[0]])
    print_table("CPU time of the heater checks", ["Loop", "µs a tick", "Share of loop and plant"], rows)


def main():
    names = ("faults", "healthy", "upsets", "logs", "cost")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=2, help="generated heaters of each family")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--hours", type=float, default=5000, help="healthy hours to simulate")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", choices=names, nargs="+", default=names, help="run these parts")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        needs_loops = args.only != ["logs"]
        loops = list(pool.map(_commissioned, heaters(args.each, args.first_seed) if needs_loops else ()))
        parts = {
            "faults": lambda: lying_sensors(pool, loops),
            "healthy": lambda: healthy_hours(pool, loops, args.hours, args.first_seed),
            "upsets": lambda: upsets(pool, loops),
            "logs": measured_logs,
            "cost": lambda: cost(loops),
        }
        for name in args.only:
            parts[name]()


if __name__ == "__main__":
    main()
