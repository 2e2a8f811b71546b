"""Who is told of alarms. A URL goes in and never comes out."""

from fastapi import APIRouter
from pydantic import Field

from heatloop.fleet.notifications.heartbeat import DEFAULT_INTERVAL, HeartbeatStatus, Interval
from heatloop.fleet.notifications.notifier import DestinationStatus, RouteStatus
from heatloop.fleet.notifications.routes import RouteRules, Url, Urls
from heatloop.web.context import Engineer, Parts, WithReason
from heatloop_edge.protocol.base import Name, Report, Text

router = APIRouter(prefix="/notifications")

_RULES = set(RouteRules.model_fields)


class NotificationSetup(Report):
    routes: list[RouteStatus]
    heartbeat: HeartbeatStatus


class NewRoute(WithReason, RouteRules):
    name: Name
    urls: Urls = Field(description="Apprise URLs.")


class RouteChange(WithReason, RouteRules):
    """A setting that is left out stays as it is."""

    urls: Urls | None = Field(None, description="They replace all of the route's URLs.")


class HeartbeatChange(WithReason):
    url: Url
    interval: Interval = DEFAULT_INTERVAL


@router.get("")
def get_notifications(_: Engineer, parts: Parts) -> NotificationSetup:
    notifier = parts.notifier
    routes = [notifier.status(name) for name in sorted(notifier.routes.by_name)]
    return NotificationSetup(routes=routes, heartbeat=notifier.heartbeat.status())


@router.post("/routes", status_code=201)
def add_route(caller: Engineer, parts: Parts, body: NewRoute) -> RouteStatus:
    rules = RouteRules(**body.model_dump(include=_RULES))
    parts.notifier.routes.add(body.name, body.urls, rules, caller.user, body.reason)
    return parts.notifier.status(body.name)


@router.patch("/routes/{name}")
def change_route(caller: Engineer, parts: Parts, name: str, body: RouteChange) -> RouteStatus:
    changes = body.model_dump(include=_RULES, exclude_unset=True)
    parts.notifier.routes.change(name, body.urls, changes, caller.user, body.reason)
    return parts.notifier.status(name)


@router.delete("/routes/{name}", status_code=204)
def remove_route(caller: Engineer, parts: Parts, name: str, reason: Text = "") -> None:
    parts.notifier.routes.remove(name, caller.user, reason)


@router.post("/routes/{name}/test")
def send_test_notification(caller: Engineer, parts: Parts, name: str) -> list[DestinationStatus]:
    """Send a message to each of the route's URLs now. `problem` is empty for each that took it."""
    return parts.notifier.test(name, caller.user)


@router.put("/heartbeat")
def set_heartbeat(caller: Engineer, parts: Parts, body: HeartbeatChange) -> HeartbeatStatus:
    """Set the URL and call it once. It is kept even if that call fails."""
    parts.notifier.heartbeat.change(body.url, body.interval, caller.user, body.reason)
    return parts.notifier.heartbeat.status()


@router.delete("/heartbeat", status_code=204)
def remove_heartbeat(caller: Engineer, parts: Parts, reason: Text = "") -> None:
    parts.notifier.heartbeat.change(None, DEFAULT_INTERVAL, caller.user, reason)
