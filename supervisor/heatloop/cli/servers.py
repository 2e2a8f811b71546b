"""`heatloop serve` and `ingest`: the supervisor and its storage workers, which run until stopped."""

import argparse
import ipaddress
import logging
import os
import secrets
import shlex
import signal
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import SecretStr

from heatloop.cli.flags.servers import (
    add_server_flags,
    address,
    influx_from_flags,
    login_from_flags,
    mqtt_from_flags,
    name,
)
from heatloop.cli.local_token import offering_token, personal_folder
from heatloop.cli.output import note
from heatloop.fleet.link.ingest_worker import Worker
from heatloop.history import open_history
from heatloop_edge.errors import InputError
from heatloop_edge.link.defaults import LOCAL_BROKER
from heatloop_edge.link.session import MqttSettings

# The web server takes seconds to load, and an ingest worker has no use for it.
if TYPE_CHECKING:
    from heatloop.web import Server

_FIRST_USER = "engineer"


def start_log() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    for library in ("uvicorn", "httpx"):  # httpx would log the webhook's address, which may hold a secret.
        logging.getLogger(library).setLevel(logging.WARNING)


class StopSignals:
    """Catches these signals from when it is made."""

    def __init__(self, *numbers: signal.Signals) -> None:
        self._caught = threading.Event()
        for number in numbers:
            signal.signal(number, lambda *_: self._caught.set())

    def wait(self) -> None:
        # A signal that reaches another thread does not wake an endless wait.
        while not self._caught.wait(0.5):
            pass


def add_serve_arguments(parser: argparse.ArgumentParser) -> None:
    from heatloop.web import ServerSettings

    parser.epilog = (
        "With no flags it is a whole site on one machine: it runs a broker of its own, stores in SQLite, "
        "makes the first user, and lets your own `heatloop` commands in without a token. A site's server "
        "names both --mqtt and --state-dir, and makes no user or token. "
        "A token in HEATLOOP_TOKEN is accepted as an engineer's while this process runs."
    )
    add_server_flags(parser)
    add = parser.add_argument
    text = "for users, the audit, versions and SQLite (default ~/.local/state/heatloop/supervisor)"
    add("--state-dir", type=Path, metavar="DIR", help=text)
    for flag, what, default in (
        ("listen", "the console and API", f"{ServerSettings.host}:{ServerSettings.port}"),
        ("broker-listen", "the embedded broker, without --mqtt", LOCAL_BROKER.removeprefix("mqtt://")),
    ):
        variable = f"HEATLOOP_{flag.upper().replace('-', '_')}"
        text = f"for {what} (default {default}); or set {variable}"
        add(
            f"--{flag}",
            type=address,
            default=os.environ.get(variable) or default,
            metavar="HOST:PORT",
            help=text,
        )
    add("--tls-cert", type=Path, metavar="FILE", help="serve HTTPS with this certificate chain (PEM)")
    add("--tls-key", type=Path, metavar="FILE", help="its key, unless that is in the same file")
    add("--no-ingest", action="store_true", help="leave the storing of telemetry to `heatloop ingest`")
    add("--alarm-webhook", metavar="URL", help="post alarm events here; or set HEATLOOP_ALARM_WEBHOOK")


def run_serve(args: argparse.Namespace) -> int:
    from heatloop.web import Server, ServerSettings

    start_log()
    # A site's server runs unattended, so it hands out no access that nobody asked for.
    is_personal = not (args.mqtt and args.state_dir)
    given_token = os.environ.get("HEATLOOP_TOKEN", "").strip() or None
    own_token = secrets.token_urlsafe(32) if is_personal and not given_token else None
    influx = influx_from_flags(args)
    with ExitStack() as stack:
        settings = ServerSettings(
            args.state_dir or personal_folder() / "supervisor",
            mqtt_from_flags(args) if args.mqtt else _start_broker(args, stack),
            influx,
            host=args.listen[0],
            port=args.listen[1],
            tls_cert=args.tls_cert,
            tls_key=args.tls_key,
            site=args.site,
            ingest=not args.no_ingest,
            token=given_token or own_token,
            alarm_webhook=args.alarm_webhook or os.environ.get("HEATLOOP_ALARM_WEBHOOK", "").strip() or None,
        )
        stop = StopSignals(signal.SIGINT, signal.SIGTERM)
        server = stack.enter_context(Server(settings))
        if is_personal and not server.supervisor.users.all():
            _add_first_user(server)
        if own_token:
            stack.enter_context(offering_token(server.url, own_token))
        _greet(server, is_personal)
        stop.wait()
    return 0


def _start_broker(args: argparse.Namespace, stack: ExitStack) -> MqttSettings:
    from heatloop.demo.broker import embedded_broker

    (host, port), login = args.broker_listen, login_from_flags(args)
    if args.no_ingest:
        raise InputError("--no-ingest needs --mqtt: workers cannot share the embedded broker's messages")
    if not _is_loopback(host):
        if not login:
            raise InputError(
                "whoever reaches the broker can switch the heaters, so beyond loopback it needs a login: "
                "give --mqtt-username and --mqtt-password-file"
            )
        note("warning: the embedded broker has no TLS, so its password crosses the network in the clear")
    try:
        url = stack.enter_context(embedded_broker(host, port, login))
    except InputError as error:
        raise InputError(
            f"the embedded broker {error}. Unless that is another `heatloop serve`, use the broker that is "
            "there with --mqtt mqtt://HOST:PORT, or choose another port with --broker-listen"
        ) from None
    username, password = login or (None, None)
    return MqttSettings(url=url, username=username, password=SecretStr(password) if password else None)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _add_first_user(server: "Server") -> None:
    """Make an engineer for the console. The password goes to a terminal or a private file, never to a log."""
    from heatloop.fleet.access.users import NewUser

    password = secrets.token_urlsafe(12)
    if sys.stderr.isatty():
        told = f"the password {password}, which is shown only this once"
    else:
        path = server.settings.state_dir / "first-password"
        try:
            path.unlink(missing_ok=True)
            path.touch(0o600)
            path.write_text(f"{password}\n")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        told = f"the password in {path}; delete that file once you have it"
    user = NewUser(name=_FIRST_USER, role="engineer", password=SecretStr(password))
    server.supervisor.users.add(user, "(first start)")
    note(
        f"Log in to the console as {_FIRST_USER}, with {told}.\n"
        f"`heatloop users change {_FIRST_USER} --password` sets another."
    )


def _greet(server: "Server", is_personal: bool) -> None:
    from heatloop.cli.live.client import DEFAULT_URL

    settings, folder = server.settings, shlex.quote(str(server.settings.state_dir.resolve()))
    note(f"serving on {server.url}{'' if server.is_local else ', and to the network'}")
    if not (server.is_local or settings.tls_cert):
        note("warning: passwords and tokens cross the network in the clear; give --tls-cert")
    if is_personal:
        note(f"The broker is at {settings.mqtt.url}, and the state in {folder}.")
        if server.url != (os.environ.get("HEATLOOP_URL") or DEFAULT_URL):
            note(f"For other commands: export HEATLOOP_URL={server.url}")
    elif not (settings.token or server.supervisor.users.all()):
        note(
            "There are no users yet. In another terminal:\n"
            f"  heatloop users add NAME --role engineer --password --state-dir {folder}\n"
            f"  export HEATLOOP_URL={server.url}\n"
            f"  export HEATLOOP_TOKEN=$(heatloop tokens add NAME --state-dir {folder})"
        )


def add_ingest_arguments(parser: argparse.ArgumentParser) -> None:
    add_server_flags(parser)
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="without --influx: the supervisor's, for its SQLite file",
    )
    parser.add_argument(
        "--listen",
        type=address,
        default="127.0.0.1:9810",
        metavar="HOST:PORT",
        help="for /healthz, /readyz and /metrics; port 0 takes a free one (default: %(default)s)",
    )
    parser.add_argument(
        "--group",
        type=name,
        default="heatloop",
        metavar="NAME",
        help="workers of one group share the messages (default: %(default)s)",
    )


def run_ingest(args: argparse.Namespace) -> int:
    mqtt, influx = mqtt_from_flags(args), influx_from_flags(args)
    if influx is None and args.state_dir is None:
        raise InputError("say where to store: --influx URL, or the supervisor's --state-dir")
    start_log()
    with (
        open_history(args.state_dir or Path(), influx) as history,
        Worker(mqtt, history, args.listen, args.group, args.site) as worker,
    ):
        stop = StopSignals(signal.SIGTERM)
        note(f"ingesting from {mqtt.url}; health and metrics on {args.listen[0]} port {worker.port}")
        stop.wait()
    return 0
