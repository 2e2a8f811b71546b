"""The client of a supervisor's API, and the polling of work that may take hours."""

import math
import os
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from pydantic_core import to_json

from heatloop.cli.live.show import Document
from heatloop.cli.local_token import local_token
from heatloop.cli.output import note
from heatloop.formatting import cell_text, duration_text
from heatloop_edge.errors import HeatloopError, InputError

DEFAULT_URL = "http://127.0.0.1:8420"
LARGEST_PAGE = 1000  # The API gives at most this many items at once.
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Unreachable(HeatloopError):
    pass


class Client:
    """Calls the API at paths below /api/v1. An error carries the supervisor's own message."""

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        self.url = url or os.environ.get("HEATLOOP_URL") or DEFAULT_URL
        token = (token or os.environ.get("HEATLOOP_TOKEN", "")).strip()
        if not (token or local_token(self.url)):
            raise InputError(
                f"no `heatloop serve` of your own is running at {self.url[:200]}: start one, or else "
                "set HEATLOOP_TOKEN to a token for the supervisor (see heatloop tokens --help)"
            )
        if not (token.isascii() and token.isprintable()):
            raise InputError("HEATLOOP_TOKEN holds characters that no token has")
        try:
            base = httpx.URL(f"{self.url.rstrip('/')}/api/v1")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError(f"HEATLOOP_URL must be like {DEFAULT_URL}, not {self.url[:200]!r}")
        self._token = token
        self._http = httpx.Client(
            base_url=base,
            timeout=httpx.Timeout(700, connect=10),  # A fit may take 600 s to answer.
            # No connection is kept alive, so a client needs no closing.
            limits=httpx.Limits(max_keepalive_connections=0),
            verify=_trust() if base.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            trust_env=bool(token) and base.host not in _LOOPBACK,
        )

    def get(self, path: str, **query: Any) -> Any:
        return self.call("GET", path, **query)

    def post(self, path: str, body: Any = None) -> Any:
        return self.call("POST", path, body)

    def call(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        with self.stream(method, path, body, **query) as response:
            response.read()
            return None if response.status_code == 204 else self._json(response)

    @contextmanager
    def stream(self, method: str, path: str, body: Any = None, **query: Any) -> Iterator[httpx.Response]:
        """Send a request and yield its response unread.

        A body of bytes goes as a file, and any other as JSON.
        """
        kind = "application/octet-stream" if isinstance(body, bytes) else "application/json"
        try:
            content = body if body is None or isinstance(body, bytes) else to_json(body)
            params = httpx.QueryParams({key: value for key, value in query.items() if value is not None})
        except ValueError:
            raise InputError("an argument is not valid UTF-8") from None
        # The local token is looked up for each request, since a restart of the supervisor changes it.
        if not (token := self._token or local_token(self.url)):
            raise Unreachable(f"the supervisor at {self.url} has stopped")
        headers = {"Authorization": f"Bearer {token}", "Content-Type": kind}
        with (
            self._reaching(),
            self._http.stream(method, path, content=content, params=params, headers=headers) as response,
        ):
            if not response.is_success:
                response.read()
                is_ours = response.status_code in (404, 413, 422)
                raise (InputError if is_ours else HeatloopError)(cell_text(self._json(response)["message"]))
            yield response

    def problems(self) -> list[str]:
        """Return what keeps the supervisor from being ready, such as a broker that is down."""
        with self._reaching():
            response = self._http.get(f"{self.url.rstrip('/')}/readyz")
        try:
            return [str(problem) for problem in response.json()["problems"]]
        except (ValueError, TypeError, KeyError):
            raise self._stranger(response) from None

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except httpx.HTTPError as error:
            raise Unreachable(f"no answer from the supervisor at {self.url}: {error}") from None

    def _json(self, response: httpx.Response) -> Any:
        try:
            content = response.json()
            if response.is_success or "message" in content:
                return content
        except (ValueError, TypeError):
            pass
        raise self._stranger(response)

    def _stranger(self, response: httpx.Response) -> Unreachable:
        return Unreachable(f"{self.url} answered {response.status_code}, and not as a Heatloop supervisor")


def all_pages(client: Client, path: str) -> list[Document]:
    items: list[Document] = []
    while True:
        page = client.get(path, offset=len(items), limit=LARGEST_PAGE)
        items += page["items"]
        if not page["items"] or len(items) >= page["total"]:
            return items


def _trust() -> ssl.SSLContext:
    authority = os.environ.get("HEATLOOP_CA_FILE") or None
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"HEATLOOP_CA_FILE: cannot use {authority}: {error.strerror}") from None


_POLLS = (0.3, 2.0)  # The seconds between requests grow from the first value to the second.
_PROGRESS_STEP = 0.1  # Progress is printed each time that this share of the work is done.
# It is also printed after this many seconds, so that a long test does not look hung.
_LONGEST_SILENCE = 300.0


class Follower:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._began = time.monotonic()
        self._share, self._told_at = -math.inf, self._began

    def get(self, path: str, is_patient: bool) -> Any:
        """Fetch a path. With `is_patient`, wait for a supervisor that does not answer."""
        is_told = False
        while True:
            try:
                return self._client.get(path)
            except Unreachable as error:
                if not is_patient:
                    raise
                if not is_told:
                    note(f"{error}; the agent goes on by itself, so this waits")
                is_told = True
            self.pause()

    def pause(self) -> None:
        least, most = _POLLS
        time.sleep(min(least + (time.monotonic() - self._began) / 100, most))

    def tell_progress(self, loop: Document) -> None:
        """Print the progress of a running experiment that knows its time left, if a line is due."""
        status, reading = loop["state"]["experiment"], loop["reading"]
        if not loop["online"] or not status or status["state"] != "running" or not status.get("remaining"):
            return
        share, now = status["progress"], time.monotonic()
        if share < self._share + _PROGRESS_STEP and now < self._told_at + _LONGEST_SILENCE:
            return
        self._share, self._told_at = share, now
        temperature = f"{reading['output']:.1f} °C, " if reading and reading["output"] is not None else ""
        note(f"  {100 * share:.0f} %: {temperature}about {duration_text(status['remaining'])} left")
