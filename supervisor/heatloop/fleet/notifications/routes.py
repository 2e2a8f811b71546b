"""Routes: who is told of which alarms. Their URLs hold secrets, so only the senders may read them."""

import threading
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, StringConstraints, ValidationError

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Conflict, NotFound
from heatloop.fleet.notifications.apprise_urls import service_name
from heatloop.fleet.policies import Priority
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report, Spec, parse

MOST_ROUTES = 50
MOST_URLS = 10  # Each URL of each route may hold a thread while it sends.
_WEEK = 7 * 86400

Url = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]
Urls = Annotated[tuple[Url, ...], Field(min_length=1, max_length=MOST_URLS)]
LoopPattern = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_*?/-]+$", max_length=200)]


class RouteRules(Spec):
    priority: Priority = Field("medium", description="The least priority that it is told of.")
    loops: Annotated[tuple[LoopPattern, ...], Field(min_length=1, max_length=50)] = Field(
        ("*",), description="Loops, agents, sites or `supervisor`, by name or with * and ?."
    )
    after: Annotated[float, Field(ge=0, le=_WEEK)] = Field(
        0.0, description="Escalation: tell only of alarms that are still unacknowledged after this, s."
    )
    repeat: Annotated[float, Field(ge=0, le=_WEEK)] = Field(
        900.0, description="Tell of an unacknowledged high alarm again at this interval, s; 0 for never."
    )
    cleared: bool = Field(False, description="Also tell when an alarm is over.")
    programs: bool = Field(False, description="Also tell when a program ends.")

    def takes(self, priority: Priority) -> bool:
        return get_args(Priority).index(priority) <= get_args(Priority).index(self.priority)

    def covers(self, name: str) -> bool:
        """Say whether a pattern matches whole parts of this name: `pi-1` takes its loops, and not pi-10's."""
        return any(fnmatchcase(f"/{name.lower()}/", f"*/{each.lower().strip('/')}/*") for each in self.loops)


class Destination(Report):
    url: str = Field(repr=False)
    service: str


class NotificationRoute(Report):
    version: Literal[1] = 1
    rules: RouteRules
    destinations: tuple[Destination, ...]

    def for_audit(self) -> dict[str, Any]:
        return self.rules.model_dump() | {"services": [each.service for each in self.destinations]}


class NotificationRoutes:
    def __init__(self, database: Database, audit: Audit) -> None:
        # A change replaces the whole mapping, so it can be read with no lock.
        self.by_name: Mapping[str, NotificationRoute] = {}
        self.unreadable: set[str] = set()
        self._database = database
        self._audit = audit
        self._lock = threading.Lock()
        for name, text in database.query("SELECT name, document FROM notification_routes"):
            try:
                self.by_name = {**self.by_name, name: NotificationRoute.model_validate_json(text)}
            except ValidationError:
                self.unreadable.add(name)

    def get(self, name: str) -> NotificationRoute:
        if route := self.by_name.get(name):
            return route
        raise NotFound(f"there is no route {name[:64]!r}")

    def add(self, name: str, urls: tuple[str, ...], rules: RouteRules, user: str, reason: str = "") -> None:
        route = NotificationRoute(rules=rules, destinations=_checked(urls))
        with self._lock:
            if name in self.by_name:
                raise Conflict(f"there is already a route {name!r}")
            if len(self.by_name) >= MOST_ROUTES:
                raise InputError(f"there can be at most {MOST_ROUTES} routes: remove one")
            self._store(name, route, user, reason)

    def change(
        self, name: str, urls: tuple[str, ...] | None, changes: dict[str, Any], user: str, reason: str = ""
    ) -> None:
        """Change these rules and leave the others. `urls`, if given, replace all of the route's."""
        destinations = urls and _checked(urls)
        with self._lock:
            old = self.get(name)
            rules = parse(RouteRules, dict(old.rules) | changes)
            new = NotificationRoute(rules=rules, destinations=destinations or old.destinations)
            if new != old:
                self._store(name, new, user, reason)

    def remove(self, name: str, user: str, reason: str = "") -> None:
        with self._lock:
            if name not in self.unreadable:
                self.get(name)
            self._store(name, None, user, reason)

    def _store(self, name: str, new: NotificationRoute | None, user: str, reason: str) -> None:
        old = self.by_name.get(name)
        change = AuditedChange(
            user=user,
            action="notify",
            target=f"route:{name}",
            before=old and old.for_audit(),
            after=new and new.for_audit(),
            reason=reason,
            detail="its URLs were replaced" if old and new and old.destinations != new.destinations else "",
        )
        with self._database.transaction():
            self._database.execute("DELETE FROM notification_routes WHERE name = ?", name)
            if new:
                self._database.execute(
                    "INSERT INTO notification_routes VALUES (?, ?)", name, new.model_dump_json()
                )
            self._audit.record(change)
        routes = {**self.by_name, name: new}
        self.by_name = {each: route for each, route in routes.items() if route}
        self.unreadable = self.unreadable - {name}


def _checked(urls: tuple[str, ...]) -> tuple[Destination, ...]:
    destinations = {}
    for number, url in enumerate(urls, 1):
        try:
            if " " in url or not url.isprintable():
                raise InputError("it holds a space or a control character; write a space as %20")
            destinations[url] = Destination(url=url, service=service_name(url))
        except InputError as error:
            raise InputError(f"URL {number} is refused: {error}") from None
    return tuple(destinations.values())
