"""`heatloop ingest`: one of any number of workers that share the storing of telemetry."""

import argparse
import logging
import re
import signal
import threading
from pathlib import Path

from heatloop.cli.live.server_flags import add_server_flags, influx_from_flags, mqtt_from_flags, name
from heatloop.cli.output import note
from heatloop.fleet.link.worker import Worker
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
        type=_address,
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
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    with (
        open_history(args.state_dir or Path(), influx) as history,
        Worker(mqtt, history, args.listen, args.group, args.site) as worker,
    ):
        stop = threading.Event()
        signal.signal(signal.SIGTERM, lambda *_: stop.set())
        note(f"ingesting from {mqtt.url}; health and metrics on {args.listen[0]} port {worker.port}")
        while not stop.wait(1.0):  # the signal may land on another thread, which would not wake this one
            pass
    return 0


def _address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"\[?([\w.:-]{1,253}?)\]?:(\d{1,5})", text, re.ASCII)
    if match is None or int(match[2]) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")
    return match[1], int(match[2])
