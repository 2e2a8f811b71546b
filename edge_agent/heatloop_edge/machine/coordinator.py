"""Keeps a machine's heaters within its power budget, and its zones together while they heat up.

Once at each instant it plans how much every zone may have. The zones tick by themselves, in any order, so the
plan alone could not keep the budget. A ledger does: a zone books its watts before its device is told to draw
them, and they stay booked until the device has taken a lower output.

A `duty` is a share of full output. Temperatures are in °C, less the zones' offsets.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from heatloop_edge.machine.forecast import Prospect, ZoneForecast
from heatloop_edge.machine.sharing import Claim, share
from heatloop_edge.machine.staggering import StaggeredRelay, give_turns
from heatloop_edge.safety.thresholds import HIGH

_LEAD = 0.3  # of `spread`; a zone aims this far ahead of the slowest, and the rest allows for errors
_HORIZON = 1.5  # times the longest lag; a shorter look ahead would make that zone's output swing
# Whole heaters seldom add up to the budget, so the watts that they can use are found by trying.
_TRYING_CYCLES = 3.0  # relay cycles in which the plan sheds the watts that the relays cannot deliver
_CREEP = 0.015  # of the budget; the plan asks for so much more than they deliver, to notice when more fits
_LEAST_USABLE = 0.3  # of the budget; any set of heaters that fit one by one can use more than this
_ROUNDING = 1e-6  # W
_SAME_INSTANT = 1e-13  # of the time; multiples of two periods may differ by rounding


@dataclass(slots=True)
class HeaterAccount:
    """One zone as the coordinator knows it. The zone keeps the first group of fields up to date."""

    watts: float
    relay: StaggeredRelay | None = None  # Without one, it draws just its mean load.

    duty: float = 0.0
    demand: float = 0.0  # It would take this duty, if nothing held it back.
    forecast: ZoneForecast | None = None  # It has one while it heats towards the machine's setpoint.
    temperature: float = 0.0
    offset: float = 0.0

    cap: float = 1.0
    booked: float = 0.0  # W that its device may be drawing now
    may_hold: float = math.inf  # It need not wait for slower zones below this temperature.
    ticked_at: float = -math.inf

    @property
    def load(self) -> float:
        """The watts that its device is to draw now."""
        return self.watts * (self.relay.is_on if self.relay else self.duty)


class Coordinator:
    def __init__(
        self, accounts: Sequence[HeaterAccount], max_watts: float | None, spread: float | None
    ) -> None:
        self.setpoint: float | None = None
        self.is_short = False  # The zones ask for more than the budget gives.
        self._accounts, self._max_watts = accounts, max_watts or math.inf
        self._lead = _LEAD * spread if spread else math.inf
        self._relays = [each.relay for each in accounts if each.relay]
        self._usable = self._max_watts
        self._spare = 0.0  # W that no relay wanted when this instant was planned
        self._planned_at = -math.inf

    def allowance(self, account: HeaterAccount, now: float) -> float:
        """Return the most duty that a zone may take at its tick."""
        if now > self._planned_at:
            self._plan(now)
        if not account.watts:
            return account.cap
        free = self._max_watts - sum(each.watts * each.duty for each in self._accounts if each is not account)
        if not account.relay:  # It can give way in part, which a relay cannot.
            waiting = sum(each.watts for each in self._relays if each.has_turn and not each.is_on)
            free = min(free, self._unbooked(account) - waiting)
        return max(min(account.cap, (free + _ROUNDING / len(self._accounts)) / account.watts), 0.0)

    def book(self, account: HeaterAccount, now: float) -> None:
        """Book the watts for the duty that a zone has just taken. Its relay may have to wait for them."""
        account.ticked_at = now
        if relay := account.relay:
            if not relay.has_turn and account.watts <= self._spare and relay.wants(now):
                relay.has_turn, self._spare = True, self._spare - account.watts
            is_free = relay.is_on or account.watts <= self._unbooked(account) + _ROUNDING
            relay.switch(now, relay.has_turn and is_free and relay.wants(now))
        account.booked = max(account.booked, account.load)

    def confirm(self, account: HeaterAccount, watts: float) -> None:
        """A zone's device now draws at most these watts. What it has given back goes to those that wait."""
        before, account.booked = account.booked, max(watts, account.load)
        for other in self._accounts if account.booked < before else ():
            # A zone that ticked earlier than this one waits for its next tick, so that its pulse is whole.
            if (
                other.relay
                and not other.relay.is_on
                and math.isclose(other.ticked_at, account.ticked_at, rel_tol=_SAME_INSTANT)
            ):
                self.book(other, other.ticked_at)

    def _unbooked(self, account: HeaterAccount) -> float:
        return self._max_watts - sum(each.booked for each in self._accounts if each is not account)

    def _plan(self, now: float) -> None:
        if self._relays and self._planned_at > -math.inf:
            self._learn_usable_watts(now - self._planned_at)
        self._planned_at = now
        for account, cap in zip(self._accounts, share(self._claims(), self._usable, self._lead), strict=True):
            account.cap = cap
        planned = sum(each.watts * min(each.demand, each.cap) for each in self._accounts)
        self.is_short = planned >= HIGH * self._usable
        # A device that has failed keeps its watts, since it may still be on.
        stuck = sum(each.booked for each in self._accounts if each.relay and not each.relay.is_on)
        self._spare = give_turns(self._relays, now, self._max_watts + _ROUNDING - stuck)

    def _learn_usable_watts(self, time: float) -> None:
        undelivered = sum(relay.watts * relay.given_up for relay in self._relays)
        pace = min(time / (_TRYING_CYCLES * max(relay.cycle for relay in self._relays)), 1.0)
        usable = self._usable + pace * (_CREEP * self._max_watts - undelivered)
        self._usable = min(max(usable, _LEAST_USABLE * self._max_watts), self._max_watts)

    def _claims(self) -> list[Claim]:
        heating = [(each, each.forecast) for each in self._accounts if each.forecast]
        horizon = _HORIZON * max((forecast.lag for _, forecast in heating), default=0.0)
        coldest = min((each.temperature for each, _ in heating), default=0.0)
        claims = []
        for each in self._accounts:
            if each.forecast is None or self.setpoint is None:
                each.may_hold = math.inf
                claims.append(Claim(each.watts, each.demand))
                continue
            # A zone that waits keeps what it has. So a door at one zone does not let the others go cold.
            if each.may_hold == math.inf:
                each.may_hold = each.temperature
            each.may_hold = self.setpoint if coldest + self._lead >= self.setpoint else each.may_hold
            may_hold = math.inf if each.may_hold >= self.setpoint else each.may_hold
            each.may_hold = min(each.may_hold, self.setpoint)
            idle, reach = each.forecast.prospect(horizon)
            claims.append(Claim(each.watts, each.demand, Prospect(idle - each.offset, reach), may_hold))
        return claims
