"""How well one heat-up test shows the heater output that holds the target."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.bench_commissioning import FIRST_SEED
from benchmarks.proving.heaters import heaters
from benchmarks.proving.rig import Rig
from benchmarks.table import print_table
from heatloop.identify import identify
from heatloop_edge.plants import FAMILIES, Heater, network

FAR_OFF = 1.5  # a factor either way


class Holding(NamedTuple):
    ratio: float  # the fitted holding output over the true one
    is_covered: bool  # whether its interval holds the true one


def holding(heater: Heater) -> Holding:
    target = heater.job.target
    found = identify(Rig(heater).heat_up_test().log(), "thermal", at=target)
    truth, (low, high) = 100 * network.steady(heater, target)[1], found.intervals["holding_output"]
    return Holding(found.figures["holding_output"] / truth, low <= truth <= high)


def _row(name: str, group: Sequence[Holding]) -> list[object]:
    ratios = np.array([each.ratio for each in group])
    far_off = int((np.maximum(ratios, 1 / ratios) > FAR_OFF).sum())
    sizes = (f"{each:.2f}" for each in np.quantile(ratios, [0, 0.5, 1]))
    return [name, len(group), *sizes, far_off, sum(each.is_covered for each in group)]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=8, help="heaters of each family")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    args = parser.parse_args(argv)
    groups: dict[str, list[Holding]] = {}
    for heater in heaters(args.each, args.first_seed):
        family = heater.name.rsplit("-")[0]
        groups.setdefault(family if family in FAMILIES else "The named", []).append(holding(heater))
    groups["All"] = [each for group in groups.values() for each in group]
    header = [
        "Family",
        "Heaters",
        "Least",
        "Median",
        "Most",
        f"Off by over {FAR_OFF:g} times",
        "In its interval",
    ]
    rows = [_row(name, group) for name, group in groups.items()]
    print_table("The fitted holding output over the true one", header, rows)


if __name__ == "__main__":
    main()
