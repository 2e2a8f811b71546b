"""Protection: the fault matrix beside Klipper's fixed rule, false trips in healthy hours, and its cost."""

import argparse
import itertools
import math
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.proving.commissioning import commission, tuned_rig
from benchmarks.proving.faults import FAULTS as PHYSICAL_FAULTS
from benchmarks.proving.faults import harm
from benchmarks.proving.rig import Rig as PhysicalRig
from benchmarks.proving.truth import full_power_time
from benchmarks.table import print_table
from heatloop_edge.plants import HEATER_NAMES, find_heater
from heatloop_edge.protocol.commands import Tune
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import Protection
from tests.support.faults import (
    DUTIES,
    FAULTS,
    MODEL_ERRORS,
    Rig,
    before_fault,
    fault_horizon,
    healthy_run,
    random_rig,
)

HOURS_A_RUN = 4
FIRST_SEED = 10_000  # lower ones served to set the thresholds
RANDOM_PLANTS = 40


class FixedRule(Protection):
    """Klipper's rule: 2 K of rise in `gain_time`, then a budget of 120 K·s more than 5 K under the setpoint.

    It keeps the over-temperature trip, which Klipper has too.
    """

    gain_time = 60.0  # s, its default for a bed; the 20 s for a hot end fail on more of these plants
    _setpoint = None
    _goal = _deadline = _debt = 0.0
    _is_approaching = False

    def watch(self, now, measurement, applied, mode, setpoint, signals):
        if measurement is None:
            return None
        if measurement > self._limits.max_temperature:
            return Trip(code="over-temperature", reason="")
        is_new, self._setpoint = setpoint != self._setpoint, setpoint
        if setpoint is None or measurement >= setpoint - 5:
            self._is_approaching, self._debt = False, 0.0
            return None
        self._debt += (setpoint - 5 - measurement) * self._period
        if is_new or (self._is_approaching and measurement >= self._goal):
            self._is_approaching, self._debt = True, 0.0
            self._goal, self._deadline = measurement + 2, now + self.gain_time
        elif now >= self._deadline:
            self._is_approaching = False
        return Trip(code="fixed-rule", reason="") if not self._is_approaching and self._debt >= 120 else None


def _outcome(plant, error, phase, fault, protection=Protection):
    """Seconds to the trip (infinite for none), its code, and the true peak, coasting included."""
    rig = before_fault(plant, error, phase, seed=FIRST_SEED, protection_kind=protection)
    if rig.loop.trip:
        return math.nan, "false trip", math.nan
    rig.fault, start = fault, rig.now
    trip = rig.run(fault_horizon(rig))
    seconds, code = (rig.now - start, trip.code) if trip else (math.inf, _unlatched(rig))
    for _ in range(round(rig.time_scale / rig.period)):
        rig.tick()
    return seconds, code, rig.peak


def _unlatched(rig):
    return "alarm only" if "hidden-heat" in rig.loop.alarms() else "no trip"


def _cell(seconds, code, peak):
    if math.isnan(seconds):
        return code
    when = code if math.isinf(seconds) else f"{seconds:.0f} s"
    return f"{when}{' (limit)' if code == 'over-temperature' else ''}, {peak:.0f} °C"


def fault_matrix():
    columns = {f"Model {name}": (error, Protection) for name, error in MODEL_ERRORS.items()}
    columns["Fixed rule"] = (None, FixedRule)
    rows, outcomes = [], {name: [] for name in columns}
    for plant, fault, phase in itertools.product(DUTIES, FAULTS, ("heating", "holding")):
        cells = [_outcome(plant, error, phase, fault, kind) for error, kind in columns.values()]
        rows.append([f"{plant}, limit {DUTIES[plant].limit} °C", fault, phase, *(_cell(*c) for c in cells)])
        for name, cell in zip(columns, cells, strict=True):
            outcomes[name].append((*cell, DUTIES[plant].limit))
    print_table("Time to trip and true peak", ["Plant", "Fault", "While", *columns], rows)
    summary = [
        [
            name,
            len(cases),
            sum(math.isfinite(seconds) for seconds, *_ in cases),
            sum(math.isinf(seconds) and peak <= limit for seconds, _, peak, limit in cases),
            sum(math.isinf(seconds) and peak > limit for seconds, _, peak, limit in cases),
            sum(math.isnan(seconds) for seconds, *_ in cases),
            sum(math.isfinite(seconds) and peak > limit + 5 for seconds, _, peak, limit in cases),
        ]
        for name, cases in outcomes.items()
    ]
    header = ["Cases", "Caught", "Missed, under the limit", "Missed, over the limit", "False trip first"]
    print_table("Faults in all", ["Protection", *header, "Caught over 5 K past the limit"], summary)


def _random_outcome(seed, fault):
    rig = random_rig(seed)
    if rig.loop.trip:
        return "False trip first"
    rig.fault = fault
    if rig.run(fault_horizon(rig)):
        return "Caught"
    if rig.peak <= rig.loop.limits.max_temperature:
        return "Missed, under the limit"
    return "Over the limit, " + _unlatched(rig)


def random_plants():
    kinds = [
        "Caught",
        "Missed, under the limit",
        "Over the limit, alarm only",
        "Over the limit, no trip",
        "False trip first",
    ]
    rows = []
    with ProcessPoolExecutor() as pool:
        for fault, (odd, model) in itertools.product((*FAULTS, "drifting"), enumerate(("20 % off", "none"))):
            seeds = range(FIRST_SEED + odd, FIRST_SEED + RANDOM_PLANTS, 2)
            counts = Counter(pool.map(_random_outcome, seeds, itertools.repeat(fault)))
            rows.append([fault, model, *(counts[kind] for kind in kinds)])
    print_table("Random plants", ["Fault", "Model", *kinds], rows)


def _live(seed, kind):
    rig = healthy_run(seed, HOURS_A_RUN, kind)
    return rig.now / 3600, rig.loop.trip is not None


def healthy_hours(hours):
    rows = []
    for name, kind, planned in (("Heatloop", Protection, hours), ("Fixed rule", FixedRule, hours / 10)):
        seeds = range(FIRST_SEED, FIRST_SEED + math.ceil(planned / HOURS_A_RUN))
        with ProcessPoolExecutor() as pool:
            lives = list(pool.map(_live, seeds, itertools.repeat(kind)))
        tripped = [str(seed) for seed, (_, has_tripped) in zip(seeds, lives, strict=True) if has_tripped]
        lived = round(sum(length for length, _ in lives))
        rows.append([name, len(seeds), lived, len(tripped), ", ".join(tripped[:5])])
    print_table("Healthy hours", ["Protection", "Runs", "Hours", "False trips", "First seeds"], rows)


def cost():
    rows = []
    for plant, (name, error) in itertools.product(("two-tanks", "oven"), list(MODEL_ERRORS.items())[1:]):
        rig = Rig(plant, error, period=0.5).operate(mode="auto", setpoint=DUTIES[plant].setpoint)
        began = time.process_time()
        samples = [rig.tick() for _ in range(20_000)]
        whole = time.process_time() - began
        protection = Rig(plant, error, period=0.5).loop.protection
        began = time.process_time()
        for each in samples:
            measurement = protection.screen(each.elapsed, each.output, None)
            protection.watch(each.elapsed, measurement, each.input, "auto", each.setpoint, {})
        own = time.process_time() - began
        rows.append([plant, name, 1e6 * own / len(samples), own / whole])
    print_table(
        "Cost at a period of 0.5 s", ["Plant", "Model", "CPU µs a tick", "Share of loop and plant"], rows
    )


def _physical(name):
    heater = find_heater(name)
    tuning, time = commission(PhysicalRig(heater))[1], full_power_time(heater)
    row = [f"`{name}`"]
    for fault in PHYSICAL_FAULTS:
        for tune in (tuning, Tune(controller=tuning.controller.controller)):
            rig = tuned_rig(heater, tune)
            rig.hold(heater.job.target, 1.5 * time + 20 * tuning.model.thermal.reaction_time)
            after, past = harm(rig, fault, 2 * time + 2000)
            row.append(f"{past:+.0f}" + (", no trip" if after is None else f" in {after:,.0f} s"))
    return row


def physical_heaters():
    header = [name for fault in PHYSICAL_FAULTS for name in (fault, "With no model")]
    with ProcessPoolExecutor() as pool:
        print_table("Physical heaters", ["Heater", *header], pool.map(_physical, HEATER_NAMES))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1000, help="healthy hours to simulate")
    parser.add_argument(
        "--only", choices=("physical", "faults", "random", "healthy", "cost"), help="run one part"
    )
    args = parser.parse_args()
    parts = {
        "physical": physical_heaters,
        "faults": fault_matrix,
        "random": random_plants,
        "healthy": lambda: healthy_hours(args.hours),
        "cost": cost,
    }
    for name, part in parts.items():
        if args.only in (None, name):
            part()


if __name__ == "__main__":
    main()
