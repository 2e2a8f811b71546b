"""Commissioning by one heat-up on the proving ground, beside a relay tuner; then other service."""

import argparse
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from statistics import geometric_mean, median

import numpy as np

from benchmarks.proving.commissioning import Outcome, prove, tuned_rig
from benchmarks.proving.heaters import heaters
from benchmarks.proving.truth import sign_of
from benchmarks.table import print_table
from heatloop_edge.errors import HeatloopError
from heatloop_edge.plants import FAMILIES, HEATER_NAMES, Heater
from heatloop_edge.protocol import commands

FIRST_SEED = 9000  # lower ones served to set the thresholds


def _heavier(heater: Heater, factor: float) -> Heater:
    """The sensor's lump is where a change of mass matters most to the coast."""
    lumps = [size * (factor if index == heater.sensor.lump else 1) for index, size in enumerate(heater.lumps)]
    return replace(heater, lumps=tuple(lumps))


CHANGES: dict[str, Callable[[Heater], Heater]] = {
    "From cold, twice the body": lambda heater: _heavier(heater, 2),
    "From cold, half the body": lambda heater: _heavier(heater, 0.5),
    "From cold, 20 % more power": lambda heater: replace(heater, watts=1.2 * heater.watts),
    "From cold, 10 % less power": lambda heater: replace(heater, watts=0.9 * heater.watts),
}


def other_service(outcome: Outcome) -> dict[str, tuple[float, set[str]]]:
    """For each duty, the overshoot in bands, and any alarms."""
    heater, tuning, time = outcome.heater, outcome.tuning, outcome.full_power_time
    job, reaction = heater.job, tuning.model.thermal.reaction_time
    rise, long, found = job.target - heater.ambient, 1.3 * time + 15 * reaction, {}

    def note(duty: str, rig, setpoint: float, seconds: float, direction: int = 1) -> None:
        if rig.loop.trip:
            found[duty] = (0.0, {f"tripped: {rig.loop.trip.code}"})
            return
        past = direction * sign_of(heater) * (rig.hold(setpoint, seconds).temperature - setpoint)
        found[duty], rig.alarms = (max(past.max(), 0.0) / job.band, rig.alarms), set()

    rig = tuned_rig(heater, tuning)
    note("From cold to a fifth of the rise", rig, heater.ambient + rise / 5, long / 2)
    note("On to 60 % of the rise", rig, heater.ambient + 0.6 * rise, long / 2)
    note("On to the target", rig, job.target, long)
    note("Down by a fifth of the rise", rig, job.target - rise / 5, long, direction=-1)
    rig.do(commands.Operate(mode="off"))
    rig.run(time / 4)
    note("Switched on again while warm", rig, job.target, long)
    rig.plant.door = job.upset
    rig.run(5 * job.upset_time)
    rig.plant.door = 0.0
    note("After an upset five times as long", rig, job.target, long / 2)
    ramped = tuned_rig(heater, tuning, setpoint_rate=abs(rise) / (2 * time))
    note("A ramp of two full-power times", ramped, job.target, long + time)
    slow = tuned_rig(heater, tuning, input_rate=100 / reaction)
    note("An output that needs a reaction time to swing", slow, job.target, long)
    for duty, change in CHANGES.items():
        note(duty, tuned_rig(change(heater), tuning), job.target, 1.7 * long)
    return found


def _try(heater: Heater) -> Outcome | str:
    try:
        return prove(heater)
    except HeatloopError as error:
        return f"{heater.name}: {error}"


def _named(outcomes: list[Outcome]) -> None:
    def pair(ours: float, theirs: float, style: str) -> str:
        return f"{ours:{style}} ({theirs:{style}})"

    rows = [
        [
            f"`{each.heater.name}`",
            pair(each.test_time, each.relay_time, ",.0f"),
            f"{each.ms:.2f}",
            pair(each.service.overshoot, each.relay_service.overshoot, ".1f"),
            pair(
                *(one.in_band_after / each.full_power_time for one in (each.service, each.relay_service)),
                ".2f",
            ),
            pair(each.service.upset_iae, each.relay_service.upset_iae, ",.0f"),
        ]
        for each in outcomes
        if each.heater.name in HEATER_NAMES
    ]
    header = [
        "Heater",
        "Test, s",
        "True Ms",
        "Overshoot, K",
        "In the band after, FPT",
        "IAE of the upset, K·s",
    ]
    print_table("The named heaters, with the relay tuner in brackets", header, rows)


def _summary(name: str, group: list[Outcome]) -> list[object]:
    bands = [each.service.overshoot / each.heater.job.band for each in group]
    return [
        name,
        len(group),
        f"{max(each.test_time / each.relay_time for each in group):.2f}",
        f"{median(each.test_time / each.full_power_time for each in group):.2f}",
        f"{max(each.ms for each in group):.2f}",
        f"{max(each.cold_ms for each in group):.2f}",
        f"{sum(each <= 1 for each in bands)}, {max(bands):.2f}",
        f"{median(each.service.in_band_after / each.full_power_time for each in group):.2f}",
        f"{geometric_mean(each.service.upset_iae / each.relay_service.upset_iae for each in group):.2f}",
    ]


def _families(outcomes: list[Outcome]) -> None:
    groups = {
        name: [each for each in outcomes if each.heater.name.rsplit("-")[0] == name] for name in FAMILIES
    }
    rows = [
        _summary(name, group) for name, group in (groups | {"All, with the named": outcomes}).items() if group
    ]
    header = ["Family", "Tuned", "Test over the relay's, worst", "Test in FPT, median", "True Ms, worst"]
    header += ["At a tenth of the rise"]
    header += [
        "Overshoot: within the band, worst in bands",
        "In the band after, FPT, median",
        "IAE over the relay's",
    ]
    print_table("By family", header, [*rows, ["Target", "all", 1.05, 2, 1.8, "", "9 in 10, 3", 1.1, 1]])
    past = max(each.test_overshoot / (each.heater.job.limit - each.heater.job.target) for each in outcomes)
    print(f"\nThe test went at most {past:.0%} of the way from target to limit.")
    for each in outcomes:
        ratio = each.test_time / each.relay_time
        if each.alarms or each.ms > 1.8 or ratio > 1.05:
            print(f"{each.heater.name}: Ms {each.ms:.2f}, test {ratio:.2f}, {each.alarms}")


def _duties(names: list[str], results: list[dict[str, tuple[float, set[str]]]]) -> None:
    rows = []
    for duty in results[0]:
        bands = np.array([each[duty][0] for each in results])
        alarmed = [
            f"{name}: {each[duty][1]}" for name, each in zip(names, results, strict=True) if each[duty][1]
        ]
        worst = f"{bands.max():.1f} (`{names[bands.argmax()]}`)"
        rows.append(
            [duty, int((bands <= 1).sum()), f"{np.median(bands):.1f}", worst, "; ".join(alarmed) or "none"]
        )
    header = ["Duty", "Within the band", "Overshoot in bands, median", "Worst", "Alarms"]
    print_table(f"Other service under the same tuning, on {len(names)} heaters", header, rows)


def main(argv: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=8, help="heaters of each family")
    parser.add_argument("--duties", type=int, default=2, help="those of them that are tried in other service")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    args = parser.parse_args(argv)
    with ProcessPoolExecutor() as pool:
        tried = list(pool.map(_try, heaters(args.each, args.first_seed)))
        outcomes = [each for each in tried if isinstance(each, Outcome)]
        _named(outcomes)
        _families(outcomes)
        print("Not tuned:", "; ".join(each for each in tried if isinstance(each, str)) or "none", flush=True)
        chosen = heaters(args.duties, args.first_seed)
        some = [each for each in outcomes if each.heater in chosen]
        _duties([each.heater.name for each in some], list(pool.map(other_service, some)))


if __name__ == "__main__":
    main(sys.argv[1:])
