"""What one destination has been told and has yet to be told, and when it is tried.

It does no I/O and reads no clock. `now` is in seconds since 1970, and `clock` in monotonic seconds.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from heatloop.fleet.alarms.states import Alarm
from heatloop.fleet.link.rate_limit import RateLimiter
from heatloop.fleet.notifications import notices
from heatloop.fleet.notifications.notices import Kind, Notice
from heatloop.fleet.notifications.routes import RouteRules
from heatloop_edge.protocol.base import Report

MOST_WAITING = 500  # Beyond this many notices, the least urgent are only counted.
# A destination takes a burst of messages as they come, and after that one in this many seconds. A day of
# chatter thus makes about 300 messages.
BURST, STEADY_INTERVAL = 20, 300.0
URGENT_WAIT = 60.0  # Whatever went before, a new high alarm is tried within this many seconds.
# The pause before a retry is this share of the outage so far, within these bounds in seconds. It grows,
# since a message that timed out may have arrived all the same.
_RETRY_SHARE, _RETRY_PAUSES = 0.25, (2.0, 900.0)


class Told(NamedTuple):
    raised: float  # These two tell one raising of the alarm from the next.
    waiting_since: float
    time: float
    is_active: bool


class SavedMailbox(Report):
    version: Literal[1] = 1
    route: str
    address: str  # It is a hash of the URL.
    told: dict[str, Told] = {}
    waiting: tuple[Notice, ...] = ()
    left_out: int = 0
    problem: str = ""
    delivered: float | None = None


class Bundle(NamedTuple):
    notices: tuple[Notice, ...]
    left_out: int


class Mailbox:
    def __init__(self, saved: SavedMailbox) -> None:
        self.route, self.address = saved.route, saved.address
        self.waiting: dict[tuple[Kind, str], Notice] = {each.key: each for each in saved.waiting}
        self.problem = saved.problem  # This says why the last try failed.
        self.delivered = saved.delivered
        self.has_changed = False
        self._told = dict(saved.told)
        self._left_out = saved.left_out
        self._pace = RateLimiter(1 / STEADY_INTERVAL, BURST, most_keys=2)
        self._is_urgent = False
        self._tried = self._retry_at = -math.inf
        self._failing_since: float | None = None

    def saved(self) -> SavedMailbox:
        return SavedMailbox(
            route=self.route,
            address=self.address,
            told=self._told,
            waiting=tuple(self.waiting.values()),
            left_out=self._left_out,
            problem=self.problem,
            delivered=self.delivered,
        )

    def review(self, standing: Mapping[str, Alarm], rules: RouteRules, now: float) -> None:
        """Queue what is due. `standing` holds the route's alarms that are not normal, by their subject.

        It compares states and follows no events, so nothing is missed over a restart.
        """
        for subject in self._told.keys() - standing.keys():
            self._follow(subject, False, rules, now)
            del self._told[subject]
            self.has_changed = True
        for subject, alarm in standing.items():
            if alarm.awaits_acknowledgement:
                self._tell_if_due(subject, alarm, rules, now)
            if subject in self._told and alarm.state != "shelved":
                self._follow(subject, alarm.active, rules, now)
        for kind, subject in list(self.waiting):
            if kind == "reminder" and not (subject in standing and standing[subject].awaits_acknowledgement):
                del self.waiting[kind, subject]
                self.has_changed = True
        if len(self.waiting) > MOST_WAITING:
            kept = sorted(self.waiting.values(), key=lambda notice: notice.rank)[:MOST_WAITING]
            self._left_out += len(self.waiting) - MOST_WAITING
            self.waiting = {notice.key: notice for notice in kept}

    def _tell_if_due(self, subject: str, alarm: Alarm, rules: RouteRules, now: float) -> None:
        # Ages are taken without their sign, so that a clock which is set back does not put anything off.
        if abs(now - alarm.waiting_since) < rules.after:
            return
        told, is_high = self._told.get(subject), alarm.priority == "high"
        is_new = told is None or told.waiting_since != alarm.waiting_since
        if told is None or is_new or told.raised != alarm.raised:
            self.add(notices.of_alarm(alarm, "reminder" if rules.after else "alarm", now))
            self.waiting.pop(("cleared", subject), None)
            self._is_urgent |= is_high and is_new
        elif not (is_high and 0 < rules.repeat <= abs(now - told.time)):
            return
        elif ("alarm", subject) not in self.waiting:
            self.add(notices.of_alarm(alarm, "reminder", now))
        self._told[subject] = Told(alarm.raised, alarm.waiting_since, now, alarm.active)
        self.has_changed = True

    def _follow(self, subject: str, is_active: bool, rules: RouteRules, now: float) -> None:
        told = self._told[subject]
        if told.is_active and not is_active:
            self._told[subject] = told._replace(is_active=False)
            self.has_changed = True
            if rules.cleared:
                self.add(notices.of_cleared(subject, now))

    def add(self, notice: Notice) -> None:
        """Queue a notice. It takes the place of an older one of its kind on the same subject."""
        self.waiting[notice.key] = notice
        self.has_changed = True

    def take(self, clock: float) -> Bundle | None:
        """Return what should be sent now, if anything. It waits on until `settle` says that it arrived."""
        if not self.waiting:
            return None
        may_send = clock >= self._retry_at if self.problem else self._pace.allows(None, 1, clock)
        if not (may_send or (self._is_urgent and clock - self._tried >= URGENT_WAIT)):
            return None
        self._tried, self._is_urgent = clock, False
        return Bundle(tuple(self.waiting.values()), self._left_out)

    def settle(self, bundle: Bundle, problem: str, now: float, clock: float) -> None:
        """Note how a sending ended."""
        self.has_changed |= not problem or problem != self.problem
        self.problem = problem
        if problem:
            self._failing_since = clock if self._failing_since is None else self._failing_since
            least, most = _RETRY_PAUSES
            self._retry_at = clock + min(max(_RETRY_SHARE * self.failing_for(clock), least), most)
            return
        self.delivered, self._failing_since = now, None
        self._left_out -= bundle.left_out
        for notice in bundle.notices:
            if self.waiting.get(notice.key) is notice:
                del self.waiting[notice.key]

    def failing_for(self, clock: float) -> float:
        return 0.0 if self._failing_since is None else clock - self._failing_since
