"""Calls a URL at an interval, so that a service elsewhere notices when the calls stop."""

import math
import ssl
import threading
import time
from typing import Annotated, Literal

import httpx
from pydantic import Field, ValidationError

from heatloop.fleet.alarms.webhook import http_url
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop_edge.protocol.base import Report

DEFAULT_INTERVAL = 60.0
Interval = Annotated[float, Field(ge=1, le=86400, description="Seconds from one call to the next.")]

_SETTING = "notifications.heartbeat"
_TIMEOUT = 10.0  # One call may take this many seconds.
_RETRY = 15.0  # A call that failed is tried again after at most this many seconds.
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class SavedHeartbeat(Report):
    version: Literal[1] = 1
    url: str = Field(repr=False)
    interval: Interval


class HeartbeatStatus(Report):
    interval: float | None = Field(description="Null while there is no heartbeat URL.")
    delivered: float | None = Field(description="When a call was last answered.")
    problem: str = Field(description="Why the last call failed, or why calls are held back.")


class Heartbeat:
    """The URL may hold a secret, so it is never shown."""

    def __init__(self, database: Database, audit: Audit) -> None:
        self.problem = ""  # This says why the last call failed.
        self._database = database
        self._audit = audit
        self._setting: SavedHeartbeat | None = None
        self._held_back = ""
        self._delivered: float | None = None
        self._called = -math.inf
        self._calling: threading.Thread | None = None
        for (text,) in database.query("SELECT document FROM settings WHERE name = ?", _SETTING):
            try:
                self._setting = SavedHeartbeat.model_validate_json(text)
            except ValidationError:
                self.problem = "its stored setting cannot be read: set it again"

    def status(self) -> HeartbeatStatus:
        interval = self._setting.interval if self._setting else None
        problem = self.problem or (self._held_back if interval else "")
        return HeartbeatStatus(interval=interval, delivered=self._delivered, problem=problem)

    def change(self, url: str | None, interval: float, user: str, reason: str = "") -> None:
        """Set the URL and call it once, so that the status says whether it works. None ends the calls."""
        new = None
        if url is not None:
            http_url(url, "the heartbeat URL")
            new = SavedHeartbeat(url=url, interval=interval)
        before, after = (each and {"interval": each.interval} for each in (self._setting, new))
        change = AuditedChange(
            user=user, action="notify", target="heartbeat", before=before, after=after, reason=reason
        )
        with self._database.transaction():
            self._database.execute("DELETE FROM settings WHERE name = ?", _SETTING)
            if new:
                self._database.execute("INSERT INTO settings VALUES (?, ?)", _SETTING, new.model_dump_json())
            self._audit.record(change)
        self._called = time.monotonic()
        self._setting, self.problem, self._delivered = new, "", None
        if new and not self._held_back:
            self._call(new)

    def beat(self, obstacle: str) -> None:
        """Call the URL in the background if that is due, unless an `obstacle` keeps alarms from people."""
        self._held_back = obstacle and f"held back, since {obstacle}"
        setting, clock = self._setting, time.monotonic()
        if not setting or obstacle or (self._calling and self._calling.is_alive()):
            return
        if clock - self._called >= min(setting.interval, _RETRY if self.problem else math.inf):
            self._called = clock
            self._calling = threading.Thread(target=self._call, args=[setting], name="heartbeat", daemon=True)
            self._calling.start()

    def _call(self, setting: SavedHeartbeat) -> None:
        url = httpx.URL(setting.url)
        is_remote = url.host not in _LOOPBACK  # Only then do the machine's proxy settings count.
        try:
            trust = ssl.create_default_context()
            with httpx.stream("GET", url, timeout=_TIMEOUT, trust_env=is_remote, verify=trust) as reply:
                problem = "" if reply.is_success else f"it answered {reply.status_code}"
        except Exception as error:  # Its text may quote the URL.
            problem = f"no answer ({type(error).__name__})"
        if setting is self._setting:
            self.problem = problem
            self._delivered = self._delivered if problem else time.time()
