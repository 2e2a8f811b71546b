"""How much output each zone may have, so that the zones stay together and their mean load is in budget.

A `duty` is a share of a zone's full output. Temperatures are in °C, less the zones' offsets.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from heatloop_edge.machine.forecast import Prospect

_HALVINGS = 20  # These narrow a search to a millionth of its range.


class Claim(NamedTuple):
    """What a zone asks for. One that does not follow the machine's setpoint has no prospect."""

    watts: float
    duty: float
    prospect: Prospect | None = None
    may_hold: float = -math.inf  # The zone need not wait for slower ones below this temperature.


def share(claims: Sequence[Claim], watts: float, lead: float) -> list[float]:
    """Return the most duty for each claim. No zone is to get more than `lead` K ahead of the slowest.

    If `watts` do not suffice, every zone is first entitled to the same duty. Those that follow the machine
    then pool their watts, and spend them so that they all head for the same temperature. So a slow zone gets
    what a fast one can spare.
    """
    heading = [each.prospect.idle + each.duty * each.prospect.reach for each in claims if each.prospect]
    pace = min(heading, default=math.inf) + lead

    def paced(level: float = math.inf, fair: float = 1.0) -> list[float]:
        return [
            _duty_for(min(level, max(pace, each.may_hold)), each.prospect) if each.prospect else fair
            for each in claims
        ]

    def load(caps: Sequence[float]) -> float:
        return sum(each.watts * min(each.duty, cap) for each, cap in zip(claims, caps, strict=True))

    caps = paced()
    if load(caps) <= watts:
        return caps
    fair = _highest(lambda duty: load([min(cap, duty) for cap in caps]) <= watts, 0.0, 1.0)
    coldest = min((each.prospect.idle for each in claims if each.prospect), default=0.0)
    level = _highest(lambda level: load(paced(level, fair)) <= watts, coldest, max(heading, default=0.0))
    return paced(level, fair)


def _duty_for(temperature: float, prospect: Prospect) -> float:
    return min(max((temperature - prospect.idle) / prospect.reach, 0.0), 1.0)


def _highest(fits: Callable[[float], bool], low: float, high: float) -> float:
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
