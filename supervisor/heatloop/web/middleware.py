"""What holds for every request: limits on size and nesting, security headers, and counting."""

import re
import time
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from heatloop.web.problems import TooLarge, answer
from heatloop_edge.errors import InputError

MAX_BODY_BYTES = 1 << 20
MAX_NESTING = 32

_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "referrer-policy": "no-referrer",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"}


async def read_body(request: Request, limit: int) -> bytes:
    """Read a body of up to `limit` bytes.

    One that declares a greater length is refused before any is read.
    """
    too_large = TooLarge(f"the request is larger than {limit >> 20} MB")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise InputError("the request broke off") from None
    return bytes(body)


def nesting(body: bytes) -> int:
    """Return the depth of JSON text, without parsing it."""
    outside_strings = b"".join(_ESCAPE.sub(b"", body).split(b'"')[::2])
    brackets = outside_strings.translate(None, _NOT_BRACKETS)
    return max(accumulate(1 if each in b"[{" else -1 for each in brackets), default=0)


class BodyLimits:
    """Limits the size and nesting of bodies.

    The routes in `uploads` read their own, once they know who asks.
    """

    def __init__(self, app: ASGIApp, uploads: frozenset[str]) -> None:
        self._app = app
        self._uploads = uploads

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in self._uploads:
            await self._app(scope, receive, send)
            return
        try:
            body = await read_body(Request(scope, receive), MAX_BODY_BYTES)
            if nesting(body) > MAX_NESTING:
                raise InputError(f"the request is nested more than {MAX_NESTING} deep")
        except InputError as error:
            await answer(error)(scope, receive, send)
            return
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)


class HeadersAndCounts:
    """Adds the security headers that a route has not set itself, and counts the answers."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._answers = Counter(
            "heatloop_http_requests", "Requests answered.", ["method", "status"], registry=registry
        )
        self._seconds = Histogram("heatloop_http_seconds", "Time until an answer starts.", registry=registry)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.monotonic()

        async def wrapped(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if scope["scheme"] == "https":
                    headers.setdefault("strict-transport-security", "max-age=31536000")
                method = scope["method"] if scope["method"] in _METHODS else "other"
                self._answers.labels(method, message["status"]).inc()
                self._seconds.observe(time.monotonic() - began)
            await send(message)

        await self._app(scope, receive, wrapped)
