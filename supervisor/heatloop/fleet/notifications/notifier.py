"""Turns alarms and the ends of programs into notifications.

Each URL of each route has a mailbox, and sends in a thread of its own, so a dead one holds up no other. The
mailboxes work from memory and are saved afterwards, so a full disk does not stop them.
"""

import hashlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Self

from pydantic import Field, ValidationError

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import SUPERVISOR, Alarm, AlarmCondition, Key
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.background import BackgroundTask
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.link import Fleet
from heatloop.fleet.notifications import notices
from heatloop.fleet.notifications.apprise_urls import Wording, send
from heatloop.fleet.notifications.heartbeat import Heartbeat
from heatloop.fleet.notifications.mailbox import Bundle, Mailbox, SavedMailbox
from heatloop.fleet.notifications.routes import Destination, NotificationRoute, NotificationRoutes, RouteRules
from heatloop.fleet.runs.record import RunNews
from heatloop_edge.protocol.base import Report

log = logging.getLogger(__name__)

SHARE = 0.05  # The notifier may take this share of one core.
LONGEST_SENDING = 60.0  # A sending that has not ended after this many seconds counts as failed.
_FAILURE_DELAY = 5.0  # A destination may fail for this many seconds, which is two retries, without an alarm.
_UNREACHABLE_AFTER = 600.0  # The heartbeat stops once every destination has failed for this many seconds.
_LAST_WAIT = 2.0  # On stopping, sendings get this many seconds to end, so that they are not repeated.


class DestinationStatus(Report):
    service: str = Field(description="Such as E-Mail. The URL is never shown.")
    waiting: int = Field(description="Notices that it has yet to take.")
    delivered: float | None = Field(description="When it last took a message.")
    problem: str = Field(description="Why the last try failed; empty if it worked.")


class RouteStatus(RouteRules):
    name: str
    matching: int = Field(description="How many of the known loops its patterns match.")
    destinations: list[DestinationStatus]


class _Sending(threading.Thread):
    """One try at one destination."""

    def __init__(self, url: str, wording: Wording, bundle: Bundle) -> None:
        super().__init__(name="notification", daemon=True)
        self.bundle = bundle
        self.problem = "it did not answer in time"
        self.deadline = time.monotonic() + LONGEST_SENDING
        self._url, self._wording = url, wording
        self.start()

    def run(self) -> None:
        self.problem = send(self._url, self._wording)


class Notifier:
    def __init__(self, database: Database, audit: Audit, alarms: Alarms, fleet: Fleet) -> None:
        self.routes = NotificationRoutes(database, audit)
        self.heartbeat = Heartbeat(database, audit)
        self._database, self._audit, self._alarms, self._fleet = database, audit, alarms, fleet
        self._lock = threading.Lock()  # It guards the mailboxes, and is never held over I/O.
        self._mailboxes: dict[tuple[str, str], Mailbox] = {}
        self._sendings: dict[Mailbox, _Sending] = {}
        self._saving = threading.Lock()  # It keeps an older state from being written over a newer one.
        self._is_unsaved = False
        self._updates_seen = alarms.updates
        self._task = BackgroundTask("notifications", self.round, SHARE)
        self._load()

    def __enter__(self) -> Self:
        self._task.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._task.__exit__()
        deadline = time.monotonic() + _LAST_WAIT
        for sending in list(self._sendings.values()):
            sending.join(max(deadline - time.monotonic(), 0))
        with self._lock:
            self._settle()
        self._save()

    def tell_end(self, news: RunNews) -> None:
        """Queue the end of a run, and save it at once, since it is given only this one time."""
        notice = notices.of_run(news)
        with self._lock:
            for name, route in self.routes.by_name.items():
                if route.rules.programs and route.rules.covers(news.run.loop):
                    for destination in route.destinations:
                        self._mailbox(name, destination).add(notice)
        self._save()

    def conditions(self) -> Iterable[tuple[Key, AlarmCondition]]:
        problems = dict.fromkeys(self.routes.unreadable, "it cannot be read from the database: add it again")
        with self._lock:
            for name, route in self.routes.by_name.items():
                failures = [
                    f"URL {number} ({destination.service}): {mailbox.problem}"
                    for number, destination in enumerate(route.destinations, 1)
                    if (mailbox := self._mailbox(name, destination)).problem
                ]
                if failures:
                    problems[name] = "; ".join(failures)
        texts = {
            f"notification:{name}": f"Notifications by the route {name} fail: {problem}."
            for name, problem in problems.items()
        }
        if self.heartbeat.problem:
            texts["heartbeat"] = f"The heartbeat fails: {self.heartbeat.problem}."
        return [
            ((SUPERVISOR, code), AlarmCondition("medium", text, _FAILURE_DELAY))
            for code, text in texts.items()
        ]

    def status(self, name: str) -> RouteStatus:
        route = self.routes.get(name)
        matching = sum(route.rules.covers(str(live.id)) for live in self._fleet.loops())
        with self._lock:
            destinations = [self._destination_status(name, each) for each in route.destinations]
        return RouteStatus(**dict(route.rules), name=name, matching=matching, destinations=destinations)

    def test(self, name: str, user: str) -> list[DestinationStatus]:
        """Send a test message to each of a route's URLs, and wait to say how each took it."""
        destinations = self.routes.get(name).destinations
        wording = Wording("Heatloop test", f"{user} is testing the route {name}. Nothing is wrong.")
        sendings = [_Sending(each.url, wording, Bundle((), 0)) for each in destinations]
        outcomes = []
        for destination, sending in zip(destinations, sendings, strict=True):
            sending.join(max(sending.deadline - time.monotonic(), 0))
            problem = sending.problem
            with self._lock:
                # A failure is for the tester alone: with nothing to retry, its alarm would never clear.
                if not problem:
                    self._mailbox(name, destination).settle(sending.bundle, "", time.time(), time.monotonic())
                status = self._destination_status(name, destination)
            outcomes.append(status.model_copy(update={"problem": problem}))
        detail = "; ".join(f"{each.service}: {each.problem or 'sent'}" for each in outcomes)
        with suppress(StorageError):
            self._audit.record(
                AuditedChange(user=user, action="notify-test", target=f"route:{name}", detail=detail)
            )
        return outcomes

    def round(self) -> Iterator[None]:
        routes, now = self.routes.by_name, time.time()
        standing = self._routed(routes)
        with self._lock:
            self._settle()
            self._drop_removed(routes)
            for name, route in routes.items():
                for destination in route.destinations:
                    mailbox = self._mailbox(name, destination)
                    mailbox.review(standing[name], route.rules, now)
                    if mailbox not in self._sendings and (bundle := mailbox.take(time.monotonic())):
                        self._sendings[mailbox] = _Sending(destination.url, notices.digest(*bundle), bundle)
            outages = [mailbox.failing_for(time.monotonic()) for mailbox in self._mailboxes.values()]
        self._beat(is_unreachable=min(outages, default=0.0) > _UNREACHABLE_AFTER)
        self._save()
        yield

    def _routed(self, routes: Mapping[str, NotificationRoute]) -> dict[str, dict[str, Alarm]]:
        """Give each route its alarms that are not normal, by their subject."""
        routed: dict[str, dict[str, Alarm]] = {name: {} for name in routes}
        alarms = self._alarms.listed() if routes else []
        kin = defaultdict(list)
        for live in self._fleet.loops() if alarms else ():
            kin[str(live.id).rpartition("/")[0]].append(str(live.id))
            if live.machine_id:
                kin[str(live.machine_id)].append(str(live.id))
                kin[str(live.id)].append(str(live.machine_id))
        for alarm in alarms:
            # Whoever looks after a loop must also hear of trouble with its agent, its machine or its zones.
            names = [alarm.source, *kin[alarm.source]]
            able = {name: route.rules for name, route in routes.items() if route.rules.takes(alarm.priority)}
            takers = [name for name, rules in able.items() if any(map(rules.covers, names))]
            if not takers and alarm.source == SUPERVISOR and alarm.priority == "high":
                takers = list(able)  # A supervisor in such trouble may miss any loop's alarms.
            for name in takers:
                routed[name][notices.subject_of(alarm)] = alarm
        return routed

    def _settle(self) -> None:
        clock = time.monotonic()
        for mailbox, sending in list(self._sendings.items()):
            if not sending.is_alive() or clock > sending.deadline:
                del self._sendings[mailbox]
                problem = sending.problem
                if problem and problem != mailbox.problem:
                    log.warning("a notification by the route %s failed: %s", mailbox.route, problem)
                mailbox.settle(sending.bundle, problem, time.time(), clock)

    def _drop_removed(self, routes: Mapping[str, NotificationRoute]) -> None:
        """Drop the mailboxes of URLs that are gone. What waits in them goes to the route's new URLs."""
        wanted = {(name, _address(each)) for name, route in routes.items() for each in route.destinations}
        for key in self._mailboxes.keys() - wanted:
            old, self._is_unsaved = self._mailboxes.pop(key), True
            for destination in routes[old.route].destinations if old.route in routes else ():
                heir = self._mailbox(old.route, destination)
                for notice in old.waiting.values() if heir.delivered is None else ():
                    heir.add(notice)

    def _beat(self, is_unreachable: bool) -> None:
        # A beat vouches for the alarm watch, so it needs a look of the watch that no earlier beat has used.
        updates = self._alarms.updates
        if updates == self._updates_seen:
            return
        self._updates_seen = updates
        if not self._fleet.connected:
            self.heartbeat.beat("there is no broker")
        else:
            self.heartbeat.beat("no destination takes notifications" if is_unreachable else "")

    def _mailbox(self, route: str, destination: Destination) -> Mailbox:
        key = route, _address(destination)
        if key not in self._mailboxes:
            self._mailboxes[key] = Mailbox(SavedMailbox(route=route, address=key[1]))
        return self._mailboxes[key]

    def _destination_status(self, route: str, destination: Destination) -> DestinationStatus:
        mailbox = self._mailbox(route, destination)
        return DestinationStatus(
            service=destination.service,
            waiting=len(mailbox.waiting),
            delivered=mailbox.delivered,
            problem=mailbox.problem,
        )

    def _load(self) -> None:
        # Little is lost with a record that cannot be read: the unacknowledged alarms are simply told again.
        for (text,) in self._database.query("SELECT document FROM notifications"):
            with suppress(ValidationError):
                saved = SavedMailbox.model_validate_json(text)
                self._mailboxes[saved.route, saved.address] = Mailbox(saved)

    def _save(self) -> None:
        """Write what has changed. If that fails, the next round tries again."""
        with self._saving, suppress(StorageError):
            with self._lock:
                for mailbox in self._mailboxes.values():
                    self._is_unsaved |= mailbox.has_changed
                    mailbox.has_changed = False
                if not self._is_unsaved:
                    return
                mailboxes = [mailbox.saved().model_dump_json() for mailbox in self._mailboxes.values()]
            with self._database.transaction():
                self._database.execute("DELETE FROM notifications")
                for document in mailboxes:
                    self._database.execute("INSERT INTO notifications (document) VALUES (?)", document)
            self._is_unsaved = False


def _address(destination: Destination) -> str:
    return hashlib.sha256(destination.url.encode()).hexdigest()
