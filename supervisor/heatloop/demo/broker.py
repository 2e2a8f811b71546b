"""An embedded MQTT broker on loopback, so that the demo needs nothing installed."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from amqtt.broker import Broker

from heatloop_edge.errors import HeatloopError

_TIMEOUT = 20.0  # The broker may take this many seconds to start.


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Run a broker for as long as the context lasts, and yield its URL."""
    for name in ("amqtt", "transitions"):
        # These libraries warn of every client that leaves.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    started: Future[None] = Future()
    stop: Future[None] = Future()

    async def serve() -> None:
        try:
            broker = Broker(
                {
                    "listeners": {"default": {"type": "tcp", "bind": address}},
                    "plugins": {
                        "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                    },
                }
            )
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
        yield f"mqtt://{address}"
    finally:
        stop.set_result(None)
        thread.join(3.0)
