"""An embedded MQTT broker, so that the demo and a site on one machine need nothing else installed."""

import asyncio
import hmac
import logging
import math
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from amqtt.broker import Broker

from heatloop.web.server import listen, url_on_this_machine
from heatloop_edge.errors import HeatloopError

_TIMEOUT = 20.0  # The broker may take this many seconds to start.
_KEEPALIVE_GRACE = 1.5  # MQTT counts a client as lost after this many of its keep-alive times in silence.


class _ConformingBroker(Broker):  # type: ignore[misc]
    """amqtt, mended where it departs from MQTT in ways that Heatloop would feel."""

    def __init__(self, address: str, login: tuple[str, str] | None) -> None:
        super().__init__({"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": {}})
        self._login = login
        self._connections: dict[str, tuple[Any, asyncio.Event]] = {}

    async def _authenticate(self, session: Any, _listener: Any = None) -> bool:
        given = repr((session.username, session.password))
        return self._login is None or hmac.compare_digest(given.encode(), repr(self._login).encode())

    async def _delete_session(self, client_id: str) -> None:
        """amqtt calls this before it checks the login, so the work is left to `_handle_client_session`."""

    async def _handle_client_session(
        self, reader: Any, writer: Any, session: Any, handler: Any, *listener: Any
    ) -> None:
        if not await self._authenticate(session):
            handler.attach(session, reader, writer)
            await handler.mqtt_connack_authorize(False)
            await writer.close()
            return
        # amqtt would leave the client's old connection open, and send its will long after its return.
        while old := self._connections.get(session.client_id):
            await old[0].handle_connection_closed()
            await old[1].wait()
        if session.clean_session:
            await super()._delete_session(session.client_id)
        # amqtt would wait for a silent client for ever, and never send its will.
        session.keep_alive = math.ceil(_KEEPALIVE_GRACE * session.keep_alive)
        handler.handle_read_timeout = lambda: asyncio.ensure_future(handler.handle_connection_closed())
        self._connections[session.client_id] = (handler, ended := asyncio.Event())
        try:
            await super()._handle_client_session(reader, writer, session, handler, *listener)
        finally:
            del self._connections[session.client_id]
            ended.set()

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt would send each new client the retained messages of everyone else's subscriptions.
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@contextmanager
def embedded_broker(
    host: str = "127.0.0.1", port: int = 0, login: tuple[str, str] | None = None
) -> Iterator[str]:
    """Run a broker for as long as the context lasts, and yield its URL.

    Port 0 takes a free one. With `login`, a client must give this user name and password.
    """
    for name in ("amqtt", "transitions"):
        # These libraries warn of every client that leaves.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with listen(host, port) as probe:
        host, port = probe.getsockname()[:2]
    started: Future[None] = Future()
    stop: Future[None] = Future()

    async def serve() -> None:
        try:
            broker = _ConformingBroker(f"{host}:{port}", login)
            await broker.start()
        except Exception as error:
            started.set_exception(HeatloopError(f"the embedded broker did not start: {error}"))
            return
        started.set_result(None)
        await asyncio.wrap_future(stop)
        await broker.shutdown()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="broker", daemon=True)
    thread.start()
    try:
        started.result(_TIMEOUT)
        yield url_on_this_machine("mqtt", host, port)
    finally:
        stop.set_result(None)
        thread.join(3.0)
