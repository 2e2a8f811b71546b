"""`heatloop ingest`: one of any number of workers that share the storing of telemetry."""

import argparse
import signal
from pathlib import Path

from heatloop.cli.output import note
from heatloop.cli.servers.flags import add_server_flags, address, influx_from_flags, mqtt_from_flags, name
from heatloop.cli.servers.process import StopSignals, start_log
from heatloop.fleet.link.ingest_worker import Worker
from heatloop.history import open_history
from heatloop_edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> int:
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
