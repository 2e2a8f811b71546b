"""`heatloop serve` and `ingest`: the supervisor and its storage workers, which run until stopped."""

import argparse
import logging
import os
import shlex
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from heatloop.cli.flags.servers import add_server_flags, address, influx_from_flags, mqtt_from_flags, name
from heatloop.cli.output import note
from heatloop.fleet.link.ingest_worker import Worker
from heatloop.history import open_history
from heatloop_edge.errors import InputError

# The web server takes seconds to load, and an ingest worker has no use for it.
if TYPE_CHECKING:
    from heatloop.web import Server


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

    parser.epilog = "A token in HEATLOOP_TOKEN is accepted as an engineer's while this process runs."
    add_server_flags(parser)
    add = parser.add_argument
    add("--state-dir", type=Path, required=True, metavar="DIR", help="for users, the audit and versions")
    default = f"{ServerSettings.host}:{ServerSettings.port}"
    add("--listen", type=address, default=default, metavar="HOST:PORT", help=f"default {default}")
    add("--tls-cert", type=Path, metavar="FILE", help="serve HTTPS with this certificate chain (PEM)")
    add("--tls-key", type=Path, metavar="FILE", help="its key, unless that is in the same file")
    add("--no-ingest", action="store_true", help="leave the storing of telemetry to `heatloop ingest`")
    add("--alarm-webhook", metavar="URL", help="post alarm events here; or set HEATLOOP_ALARM_WEBHOOK")


def run_serve(args: argparse.Namespace) -> int:
    from heatloop.web import Server, ServerSettings

    start_log()
    settings = ServerSettings(
        args.state_dir,
        mqtt_from_flags(args),
        influx_from_flags(args),
        host=args.listen[0],
        port=args.listen[1],
        tls_cert=args.tls_cert,
        tls_key=args.tls_key,
        site=args.site,
        ingest=not args.no_ingest,
        token=os.environ.get("HEATLOOP_TOKEN", "").strip() or None,
        alarm_webhook=args.alarm_webhook or os.environ.get("HEATLOOP_ALARM_WEBHOOK", "").strip() or None,
    )
    stop = StopSignals(signal.SIGINT, signal.SIGTERM)
    with Server(settings) as server:
        _greet(server)
        stop.wait()
    return 0


def _greet(server: "Server") -> None:
    settings = server.settings
    note(f"serving on {server.url}")
    if not (server.is_local or settings.tls_cert):
        note("warning: passwords and tokens cross the network in the clear; give --tls-cert")
    if not (settings.token or server.supervisor.users.all()):
        folder = shlex.quote(str(settings.state_dir.resolve()))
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
