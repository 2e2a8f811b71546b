"""Whether heat-ups show that a heater has changed, and how. Slow."""

import math
from dataclasses import dataclass

import numpy as np

from heatloop.fleet.monitoring.drift import Finding
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.behaviour import Behaviour, whole_capacity
from heatloop.fleet.monitoring.heat_ups.causes import SINGLE_CAUSES, Cause
from heatloop.fleet.monitoring.heat_ups.fitting import Account, CauseEvidence
from heatloop.fleet.monitoring.heat_ups.spotting import LEAST_ROWS
from heatloop.fleet.monitoring.heat_ups.successor import successor
from heatloop.fleet.monitoring.heat_ups.trace import HeatUpTrace
from heatloop.fleet.monitoring.heat_ups.wording import describe, effects
from heatloop.history import Series

# These are natural logarithms of odds.
_SUSPECT = 3.0  # for a change, from each heat-up
_PROOF = 12.0  # for a change, from both
_AS_GOOD = 3.0  # an account that is less than this behind the best is named too
_SAME_CHANGE = 6.0  # how much better two separate changes may explain two heat-ups than one change does
_SAME_SHARE = 0.15  # and this share of the evidence more: the clearer a change, the more its misfit shows
_HOPELESS = 15.0  # a cause that seems this far behind is not fitted


@dataclass(frozen=True)
class HeatUpFinding(Finding):
    causes: tuple[Cause, ...] = ()  # the likeliest first
    cost: float = math.inf  # of the heat-up by itself, under the change that explains it best
    is_weaker: bool = False  # whether the element may have lost power


def examine_heat_up(
    series: Series, baseline: Baseline, threshold: float, suspect: tuple[Series, float] | None = None
) -> HeatUpFinding:
    """Drift is a change of the heater's behaviour or load beyond the factor 1 + `threshold`, in two heat-ups.

    `suspect` is an earlier heat-up that showed a change, with the `cost` of its finding.
    """
    trace = HeatUpTrace.of_series(series, baseline)
    alone = CauseEvidence(baseline, [trace])
    several = alone.account("several")
    accounts = _best(several, [several.only(cause) for cause in SINGLE_CAUSES])
    # Half the size will do for one heat-up, since it is the two together that measure the change.
    if max(_size(alone, several), _least_load_change(alone, accounts[0])) < math.sqrt(1 + threshold):
        return HeatUpFinding("matches", "the last heat-up matches the model")
    cost = accounts[0].cost
    if several.only("none").cost - cost < _SUSPECT or (odds := _odds(alone, accounts[0], several)) < _SUSPECT:
        return HeatUpFinding("unclear", "the last heat-up shows no clear change of the heater")
    if suspect and np.isfinite(suspect[0].output).sum() >= LEAST_ROWS:  # the store may have dropped it
        both = CauseEvidence(baseline, [trace, HeatUpTrace.of_series(suspect[0], baseline)])
        several = both.account("several", several)
        rough = [several.only(cause) for cause in SINGLE_CAUSES]
        hopeful = [each for each in rough if each.cost < several.cost + _HOPELESS]
        joint = _best(several, [both.account(each.cause, each) for each in hopeful])
        is_same = joint[0].cost < suspect[1] + cost + _SAME_CHANGE + _SAME_SHARE * odds
        if is_same and _odds(both, joint[0], several) > _PROOF:
            text, causes = f"two heat-ups show that {_story(both, joint)}", _causes(joint)
            if max(_size(both, joint[0]), _least_load_change(both, joint[0])) < 1 + threshold:
                text = f"{text}; that is too little to retune for"
                return HeatUpFinding("suspect", text, causes=causes, cost=cost)
            fit, is_weaker = successor(both, joint[0], series), any(each.power < 1 for each in joint)
            return HeatUpFinding("drifted", text, fit, causes=causes, cost=cost, is_weaker=is_weaker)
    text = f"awaits a second heat-up: the last one suggests that {_story(alone, accounts)}"
    return HeatUpFinding("suspect", text, causes=_causes(accounts), cost=cost)


def _best(several: Account, singles: list[Account]) -> list[Account]:
    """The best, and those that the evidence cannot tell from it. One cause is preferred to several."""
    singles = sorted(singles, key=lambda each: each.cost)
    if not singles or singles[0].cost > several.cost + _AS_GOOD:
        return [several]
    return [each for each in singles if each.cost < singles[0].cost + _AS_GOOD]


def _causes(accounts: list[Account]) -> tuple[Cause, ...]:
    return tuple(each.cause for each in accounts)


def _odds(evidence: CauseEvidence, account: Account, several: Account) -> float:
    """For this account against an unchanged heater, which may have had its own doors and misfit."""
    return evidence.account("none", several.only("none")).cost - account.cost


def _behaviours(evidence: CauseEvidence, account: Account) -> tuple[Behaviour, Behaviour]:
    full, period = evidence.baseline.full, evidence.baseline.period
    before, after = evidence.before(account.values), evidence.after(account.values)
    return Behaviour.of(before, full, period), Behaviour.of(after, full, period)


def _size(evidence: CauseEvidence, account: Account) -> float:
    return Behaviour.distance(*_behaviours(evidence, account))


def _least_load_change(evidence: CauseEvidence, account: Account) -> float:
    """The factor on the whole heat capacity, either way, at the near end of its 95 % interval.

    A load that soaks slowly barely moves the behaviour, yet the model plans warm-ups and ramps with it. The
    estimate alone will not do: a short test leaves the walls so vague that an unchanged duct can show ×1.5.
    """
    if account.cause != "load":
        return 1.0
    ratio, width = evidence.factor(account, whole_capacity)
    return max(ratio / width, 1 / (ratio * width), 1.0)


def _story(evidence: CauseEvidence, accounts: list[Account]) -> str:
    causes = ", or else ".join(describe(evidence, each) for each in accounts)
    if len(accounts) > 1:
        return f"{causes}; the evidence cannot tell which"
    noticed = effects(*_behaviours(evidence, accounts[0]))
    return causes + (noticed and f". The effect: {noticed}")
