"""Posts each alarm event to one address, in order, and never holds anything up."""

import logging
import re
import ssl
import threading
from collections import deque
from typing import Self

import httpx
from pydantic_core import to_json

from heatloop.fleet.alarms.states import AlarmEvent
from heatloop.formatting import named
from heatloop_edge.errors import InputError

log = logging.getLogger(__name__)

VERSION = 1
MOST_WAITING = 1000
RETRIES = (1.0, 5.0, 30.0, 120.0)  # These are the seconds to wait before each retry.
TIMEOUT = 5.0  # One try may take this many seconds.


def http_url(text: str, what: str) -> httpx.URL:
    """Read an address, or raise an InputError that names `what` it is for and does not quote it."""
    try:
        url = httpx.URL(text)
    except (httpx.InvalidURL, ValueError):
        url = httpx.URL()
    has_host = re.fullmatch(rb"[\w.:-]+", url.raw_host) and 0 <= (url.port or 0) < 65536
    if url.scheme not in ("http", "https") or not has_host:
        raise InputError(f"{what} must be an http:// or https:// address")
    return url


class Webhook:
    """The address may hold a secret, so it is never shown."""

    def __init__(self, url: str, retries: tuple[float, ...] = RETRIES, timeout: float = TIMEOUT) -> None:
        self._url = http_url(url, "the alarm webhook")
        self.problem = ""  # This says why the last try failed.
        self.lost = 0
        self._retries, self._timeout = retries, timeout
        self._waiting: deque[AlarmEvent] = deque(maxlen=MOST_WAITING)
        self._wake, self._stopped = threading.Event(), threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._run, name="webhook", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._wake.set()

    def offer(self, event: AlarmEvent) -> None:
        """Queue an event. When the queue is full, the oldest is dropped."""
        self.lost += len(self._waiting) == MOST_WAITING
        self._waiting.append(event)
        self._wake.set()

    def _run(self) -> None:
        trust = ssl.create_default_context()
        with httpx.Client(
            timeout=self._timeout, follow_redirects=False, trust_env=False, verify=trust
        ) as http:
            while not self._stopped.is_set():
                self._wake.wait()
                self._wake.clear()
                while self._waiting and not self._stopped.is_set():
                    self._deliver(http, self._waiting.popleft())

    def _deliver(self, http: httpx.Client, event: AlarmEvent) -> None:
        alarm = event.alarm
        text = (
            f"{named(alarm.source, alarm.title)}: {alarm.code} {event.event} ({alarm.priority}). {alarm.text}"
        )
        body = to_json({"version": VERSION, "text": text, **event.model_dump(exclude={"id"})})
        for pause in (0.0, *self._retries):
            if self._stopped.wait(pause) or not self._post(http, body):
                break
        if self.problem:
            self.lost += 1
            log.warning("an alarm event did not reach the webhook: %s", self.problem)

    def _post(self, http: httpx.Client, body: bytes) -> bool:
        """Post once, and return True if another try might help. The answer's body is not read."""
        try:
            with http.stream(
                "POST", self._url, content=body, headers={"Content-Type": "application/json"}
            ) as reply:
                self.problem = "" if reply.is_success else f"it answered {reply.status_code}"
                return reply.is_server_error or reply.status_code in (408, 429)
        except (httpx.HTTPError, UnicodeError) as error:
            self.problem = f"no answer ({type(error).__name__})"
            return True
