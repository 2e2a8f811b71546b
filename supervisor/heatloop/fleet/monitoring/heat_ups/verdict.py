"""Whether heat-ups show that a heater has changed, and how. Slow."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from heatloop.fleet.monitoring.drift import Finding
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.behaviour import Behaviour, load_capacity, whole_capacity
from heatloop.fleet.monitoring.heat_ups.causes import SINGLE_CAUSES, Cause, as_told
from heatloop.fleet.monitoring.heat_ups.fitting import Account, CauseEvidence
from heatloop.fleet.monitoring.heat_ups.spotting import RecordedHeatUp
from heatloop.fleet.monitoring.heat_ups.successor import successor
from heatloop.fleet.monitoring.heat_ups.trace import HeatUpTrace
from heatloop.fleet.monitoring.heat_ups.wording import describe, effects

# These are natural logarithms of odds.
_MATCH = -1.0  # for a change, below which a heat-up speaks for the model; one that says nothing gives 0
_SUSPECT = 3.0  # for a change, from one heat-up by itself
_SUPPORT = 2.0  # or else what it must add to the other heat-up's evidence
_PROOF = 8.0  # for a change, from both: about 3,000 to 1
_AS_GOOD = 3.0  # an account that is less than this behind the best is named too
_SAME_CHANGE = 6.0  # how much better two separate changes may explain two heat-ups than one change does
_HOPELESS = 15.0  # a cause that seems this far behind is not fitted
_UNSURE = 0.15  # of the evidence for a change: the clearer a change, the more its misfit shows


@dataclass(frozen=True)
class HeatUpFinding(Finding):
    causes: tuple[Cause, ...] = ()  # the likeliest first
    cost: float = math.inf  # of the heat-up by itself, under the change that explains it best
    odds: float = -math.inf  # for that change, as a natural logarithm
    is_weaker: bool = False  # whether the element may have lost power


class EarlierHeatUp(NamedTuple):
    """With the `cost` and the `odds` of its finding."""

    recorded: RecordedHeatUp
    cost: float
    odds: float


class Precedents(NamedTuple):
    """What the heater has done under its present model."""

    test: RecordedHeatUp | None = None  # to which the model was fitted
    matches: tuple[RecordedHeatUp, ...] = ()  # the first heat-ups that matched it
    suspect: EarlierHeatUp | None = None  # the latest one that may have shown a change


def examine_heat_up(
    recorded: RecordedHeatUp, baseline: Baseline, threshold: float, precedents: Precedents
) -> HeatUpFinding:
    """Drift is a change of behaviour or load beyond the factor 1 + `threshold`, in two heat-ups."""
    known = CauseEvidence.of_references(baseline, _references(precedents, baseline))
    alone = known.with_heat_up(HeatUpTrace.of_recording(recorded, baseline))
    several = alone.account("several")
    accounts = _best(several, [several.only(cause) for cause in SINGLE_CAUSES])
    cost = accounts[0].cost
    odds = several.only("none").cost - cost
    # Half the size will do for one heat-up, since it is the two together that measure the change.
    if odds < _MATCH or max(_size(alone, each) for each in (several, *accounts)) < math.sqrt(1 + threshold):
        return HeatUpFinding("matches", "the last heat-up matches the model")
    if odds > _SUSPECT:  # an estimate this large may be far too large
        odds = alone.unchanged(several).cost - cost
    if odds > _SUSPECT:
        text = f"awaits a second heat-up: the last one suggests that {_story(alone, accounts)}"
        finding = HeatUpFinding("suspect", text, causes=_causes(accounts), cost=cost, odds=odds)
    else:
        text = "the last heat-up shows no clear change of the heater"
        finding = HeatUpFinding("unclear", text, cost=cost, odds=odds)

    earlier = precedents.suspect
    if not (earlier and earlier.recorded.is_stored):
        return finding
    both = alone.with_heat_up(HeatUpTrace.of_recording(earlier.recorded, baseline))
    if not (joint := _proven(both, several, finding, earlier)):
        return finding
    finding = replace(finding, text=f"two heat-ups show that {_story(both, joint)}", causes=_causes(joint))
    if max(_size(both, each) for each in joint) < 1 + threshold:
        return replace(finding, verdict="suspect", text=f"{finding.text}; that is too little to retune for")
    fit, is_weaker = successor(both, joint[0], recorded.series), any(each.power < 1 for each in joint)
    return replace(finding, verdict="drifted", fit=fit, is_weaker=is_weaker)


def _references(precedents: Precedents, baseline: Baseline) -> list[HeatUpTrace]:
    test = precedents.test
    first = (
        HeatUpTrace.of_recording(test, baseline)
        if test and test.is_stored
        else HeatUpTrace.of_model(baseline)
    )
    return [
        first,
        *(HeatUpTrace.of_recording(each, baseline) for each in precedents.matches if each.is_stored),
    ]


def _proven(
    both: CauseEvidence, near: Account, latest: HeatUpFinding, earlier: EarlierHeatUp
) -> list[Account]:
    """The best accounts of two heat-ups, if they prove a change and each has a part in the proof."""
    weaker, stronger = sorted((latest.odds, earlier.odds))
    several = both.account("several", near)
    rough = [several.only(cause) for cause in SINGLE_CAUSES]
    hopeful = [each for each in rough if each.cost < several.cost + _HOPELESS]
    joint = _best(several, [both.account(each.cause, each) for each in hopeful])
    if joint[0].cost > earlier.cost + latest.cost + _SAME_CHANGE + _UNSURE * max(stronger, 0):
        return []
    odds = both.unchanged(several).cost - joint[0].cost
    # A heat-up that says little by itself may still bear out the very change that the other one shows.
    is_shared = weaker > _SUSPECT or odds - stronger > _SUPPORT + _UNSURE * max(stronger, 0)
    return joint if is_shared and odds > _PROOF else []


def _best(several: Account, singles: list[Account]) -> list[Account]:
    """The best, and those that the evidence cannot tell from it. One cause is preferred to several."""
    singles = sorted(singles, key=lambda each: each.cost)
    if not singles or singles[0].cost > several.cost + _AS_GOOD:
        return [several]
    told: dict[Cause, Account] = {}
    for each in singles:
        if each.cost < singles[0].cost + _AS_GOOD:
            told.setdefault(as_told(each.cause), each)
    return list(told.values())


def _causes(accounts: list[Account]) -> tuple[Cause, ...]:
    return tuple(as_told(each.cause) for each in accounts)


def _behaviours(evidence: CauseEvidence, account: Account) -> tuple[Behaviour, Behaviour]:
    full, period = evidence.baseline.full, evidence.baseline.period
    before, after = evidence.before(account.values), evidence.after(account.values)
    return Behaviour.of(before, full, period), Behaviour.of(after, full, period)


def _size(evidence: CauseEvidence, account: Account) -> float:
    """The factor of the change, either way: on the behaviour, or on the heat capacity of a load.

    A load that soaks slowly barely moves the behaviour, yet the model plans warm-ups and ramps with it. So
    that a trifling load does not count, the whole heater's capacity must move by half as much.
    """
    size = Behaviour.distance(*_behaviours(evidence, account))
    if as_told(account.cause) != "load":
        return size
    before, after = evidence.before(account.values), evidence.after(account.values)
    load, whole = (
        abs(math.log(figure(after) / figure(before))) for figure in (load_capacity, whole_capacity)
    )
    return max(size, math.exp(min(load, 2 * whole)))


def _story(evidence: CauseEvidence, accounts: list[Account]) -> str:
    causes = ", or else ".join(describe(evidence, each) for each in accounts)
    if len(accounts) > 1:
        return f"{causes}; the evidence cannot tell which"
    noticed = effects(*_behaviours(evidence, accounts[0]))
    return causes + (noticed and f". The effect: {noticed}")
