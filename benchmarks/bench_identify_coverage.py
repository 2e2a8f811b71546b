"""How often the 95 % intervals hold the truth, on seeded random plants with coloured noise."""

import sys
from collections import defaultdict
from contextlib import suppress

import numpy as np

from benchmarks.table import print_table
from heatloop.identify import NoInformation, identify
from tests.support.plant_logs import covered, hard_case, random_case, rmse_near_truth

NAMES = ("gain", "lag1", "lag2", "delay", "offset")


def main(plants: int = 240) -> None:
    coverage(plants)
    dependability(plants // 2)


def dependability(plants: int) -> None:
    ratios, held = [], []
    for seed in range(plants):
        model, log = hard_case(seed)
        with suppress(NoInformation):
            result = identify(log, model)
            ratios.append(result.fit.rmse / rmse_near_truth(model, log))
            held.append(result.intervals["gain"][0] <= model.gain <= result.intervals["gain"][1])
    row = plants, plants - len(ratios), sum(ratio > 1.01 for ratio in ratios), f"{100 * np.mean(held):.1f}"
    header = "plants", "refused", "RMSE over 1.01 times that of a start at the truth", "gain covered, %"
    print_table("Hard plants and logs", header, [row])


def coverage(plants: int) -> None:
    tally: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for seed in range(plants):
        model, log = random_case(seed)
        try:
            result = identify(log, model)
            outcome = covered(model, result.intervals) | {"refused": False, "good enough": result.good_enough}
        except NoInformation:
            outcome = {"refused": True}
        for group in ("closed loop" if seed % 2 else "open loop", "all"):
            for name, value in outcome.items():
                tally[group][name].append(value)
    columns = (*NAMES, "good enough", "refused")
    rows = [
        (
            group,
            len(tally[group]["refused"]),
            *(f"{100 * np.mean(tally[group][name]):.1f}" for name in columns),
        )
        for group in ("open loop", "closed loop", "all")
    ]
    print_table("Coverage of the 95 % intervals, % (target 88 to 99)", ("logs", "plants", *columns), rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
