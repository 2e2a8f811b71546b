"""`heatloop serve`"""

import argparse
import os
import shlex
import signal
from pathlib import Path

from heatloop.cli.output import note
from heatloop.cli.servers.flags import add_server_flags, address, influx_from_flags, mqtt_from_flags
from heatloop.cli.servers.process import StopSignals, start_log
from heatloop.web import Server, ServerSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> int:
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


def _greet(server: Server) -> None:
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
