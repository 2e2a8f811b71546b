"""A whole supervisor with its API, to start and stop inside any program."""

import ipaddress
import socket
import ssl
import threading
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import uvicorn

from heatloop.fleet.supervisor import Supervisor
from heatloop.history import InfluxSettings
from heatloop.web.app import build_app
from heatloop.web.middleware import HeadersAndCounts
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.link.session import MqttSettings

# Beyond loopback, a start-up token needs this many characters, so that it cannot be guessed.
_LEAST_TOKEN = 20


@dataclass(frozen=True)
class ServerSettings:
    state_dir: Path
    mqtt: MqttSettings
    influx: InfluxSettings | None = None
    host: str = "127.0.0.1"
    port: int = 8420  # Port 0 takes a free one.
    tls_cert: Path | None = None
    tls_key: Path | None = None
    ingest: bool = True
    site: str | None = None  # If it is given, the supervisor sees only the agents of this site.
    token: str | None = field(default=None, repr=False)  # This token is an engineer's, and is not stored.
    reply_timeout: float = 10.0
    alarm_webhook: str | None = field(default=None, repr=False)


class Server:
    """`with Server(settings) as server:` serves at `server.url`; its parts are in `server.supervisor`."""

    supervisor: Supervisor
    url: str
    is_local: bool  # It is true if only this machine can reach the server.

    def __init__(self, settings: ServerSettings) -> None:
        self.settings = settings
        self._parts = ExitStack()

    def start(self) -> Self:
        settings = self.settings
        _check_certificate(settings)
        with ExitStack() as stack:
            listener = stack.enter_context(listen(settings.host, settings.port))
            host, port = listener.getsockname()[:2]
            self.is_local = ipaddress.ip_address(host).is_loopback
            self.url = url_on_this_machine("https" if settings.tls_cert else "http", host, port)
            if settings.token and len(settings.token) < _LEAST_TOKEN and not self.is_local:
                raise InputError(f"beyond loopback, HEATLOOP_TOKEN needs at least {_LEAST_TOKEN} characters")
            self.supervisor = Supervisor(
                settings.state_dir,
                settings.mqtt,
                settings.influx,
                ingest=settings.ingest,
                site=settings.site,
                token=settings.token,
                reply_timeout=settings.reply_timeout,
                alarm_webhook=settings.alarm_webhook,
            )
            stack.callback(self.supervisor.close)
            self._serve(listener, stack)
            # This runs first on stopping, or requests that wait for a calculation would hold up the HTTP
            # server's end.
            stack.callback(self.supervisor.stop_work)
            self._parts = stack.pop_all()
        return self

    def _serve(self, listener: socket.socket, stack: ExitStack) -> None:
        config = uvicorn.Config(
            # This wraps the application from outside, so that its answer to a crash has the headers too.
            HeadersAndCounts(build_app(self.supervisor), self.supervisor.fleet.registry),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            limit_concurrency=1000,
            timeout_graceful_shutdown=round(self.settings.reply_timeout) + 2,
            ssl_certfile=self.settings.tls_cert,
            ssl_keyfile=self.settings.tls_key,
        )
        http = uvicorn.Server(config)
        thread = threading.Thread(target=http.run, args=([listener],), name="http", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, http, "should_exit", True)
        while not http.started:
            thread.join(0.01)
            if not thread.is_alive():
                raise HeatloopError("the HTTP server did not start")

    def stop(self) -> None:
        self._parts.close()

    __enter__ = start

    def __exit__(self, *_: object) -> None:
        self.stop()


def url_on_this_machine(scheme: str, host: str, port: int) -> str:
    """Give the URL of a listener. One that listens on every address is reached through loopback."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[
            0
        ]  # The rest repeats the address.
        raise InputError(f"cannot listen on {host}:{port}: {cause}") from None
    # Without this, each answer waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _check_certificate(settings: ServerSettings) -> None:
    if settings.tls_cert is None:
        if settings.tls_key:
            raise InputError("a TLS key needs its certificate")
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        cause = (
            "not a PEM certificate with its unencrypted key"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        raise InputError(f"cannot use {settings.tls_cert} and its key for TLS: {cause}") from None
