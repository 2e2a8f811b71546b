"""Identification on physical heaters: the sign of the gain, and whether the verdict holds on the heater."""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.proving.heaters import heaters
from benchmarks.table import print_table
from heatloop.identify import MODELS, NoInformation, identify
from heatloop.logs import Log
from heatloop_edge.plants import Heater
from tests.support.heater_logs import HEATER_TESTS, heater_log, miss_at

FIRST_SEED = 3000  # Lower ones served to set the thresholds.
MOST_MS = 2.0
MOST_GAIN_ERROR = 2.0  # a factor either way


class Outcome(NamedTuple):
    structure: str = "refused"
    has_wrong_sign: bool = False
    is_good_enough: bool = False
    # These are of a model that is good enough, at the working temperature.
    ms: float = 0.0
    gain_error: float = 1.0  # a factor either way; 1 if a warning says that the gain is not known
    holds_gain: bool = False  # whether the gain's interval holds the true one


def working_temperature(heater: Heater, log: Log) -> float:
    """The target, or as near to it as the log comes."""
    return float(np.clip(heater.job.target, log.output.min(), log.output.max()))


def outcome(heater: Heater, log: Log, model: str) -> Outcome:
    at = working_temperature(heater, log)
    try:
        found = identify(log, model, at=at)
    except NoInformation:
        return Outcome()
    judged = Outcome(found.structure, found.model.gain * heater.watts < 0, found.good_enough)
    if not found.good_enough:
        return judged
    gain, ms = miss_at(heater, at, found.model, float(log.time[1]))
    is_open = found.model.integrators or any(each.code == "too_short" for each in found.warnings)
    low, high = found.intervals["gain"]
    holds_gain = not found.model.integrators and low <= found.model.gain / gain <= high
    return judged._replace(ms=ms, gain_error=1.0 if is_open else max(gain, 1 / gain), holds_gain=holds_gain)


def _row(label: str, outcomes: Sequence[Outcome]) -> Iterator[object]:
    yield from (label, len(outcomes))
    yield sum(each.structure == "refused" for each in outcomes)
    yield sum(each.structure == "thermal" for each in outcomes)
    yield sum(each.has_wrong_sign for each in outcomes)
    yield sum(each.is_good_enough for each in outcomes)
    yield f"{max(each.ms for each in outcomes):.2f}" if any(each.ms for each in outcomes) else None
    yield sum(each.ms > MOST_MS for each in outcomes)
    yield sum(each.gain_error > MOST_GAIN_ERROR for each in outcomes)
    yield sum(each.holds_gain for each in outcomes)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=1, help="heaters of each family")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    args = parser.parse_args(argv)
    found = {}
    for heater in heaters(args.each, args.seed):
        for test in HEATER_TESTS:
            log = heater_log(heater, test, args.seed)
            found |= {(heater.name, test, model): outcome(heater, log, model) for model in args.models}
    header = ["logs", "refused", "thermal", "wrong sign", "good enough", "their worst Ms"]
    header += [
        f"Ms over {MOST_MS:g}",
        f"gain off by over {MOST_GAIN_ERROR:g} times, unwarned",
        "true gain in its interval",
    ]
    rows = [list(_row(name, [each for key, each in found.items() if key[2] == name])) for name in args.models]
    print_table("Each structure on every log", ["--model", *header], rows)
    first = args.models[0]
    rows = [
        list(_row(test, [each for key, each in found.items() if key[1:] == (test, first)]))
        for test in HEATER_TESTS
    ]
    print_table(f"{first} on each kind of log", ["log", *header], rows)
    misses = [
        (*key, each.structure, each.has_wrong_sign, each.ms, each.gain_error)
        for key, each in found.items()
        if each.has_wrong_sign or each.ms > MOST_MS or each.gain_error > MOST_GAIN_ERROR
    ]
    print_table("Misses", ("heater", "log", "--model", "structure", "wrong sign", "Ms", "gain error"), misses)


if __name__ == "__main__":
    main()
