"""`heatloop broker` and `enroll`: the certificates with which a broker and its agents trust each other."""

import argparse
from pathlib import Path

from heatloop.cli.output import note
from heatloop.enrolment.registry import DEFAULT_PORT, create, enroll, renew, revoke
from heatloop.site.layout import reload_command, site_around
from heatloop_edge.errors import InputError


def add_broker_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR")
    add(
        "--host",
        action="append",
        required=True,
        metavar="NAME",
        help="where agents reach it; repeat for more",
    )
    add("--port", type=int, help=f"the port that agents use (default {DEFAULT_PORT})")
    add("--renew", action="store_true", help="new certificates for broker and supervisor; agents keep theirs")


def run_broker(args: argparse.Namespace) -> int:
    if args.port is not None and not 0 < args.port < 65536:
        raise InputError(f"--port {args.port} is not from 1 to 65535")
    if args.renew:
        renew(args.folder, args.host, args.port)
        print(
            f"Restart Mosquitto and the supervisor. Agents must seek the broker at {' or '.join(args.host)}."
        )
        return 0
    create(args.folder, args.host, args.port or DEFAULT_PORT)
    print(f"{args.folder}/mosquitto is for Mosquitto, and {args.folder}/supervisor for `heatloop serve`.")
    print(f"Next: heatloop enroll SITE/AGENT --broker {args.folder}")
    return 0


def add_enroll_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="SITE/AGENT", help="or SITE alone, for that site's bridge")
    add("--broker", type=Path, required=True, metavar="DIR", help="the folder that `heatloop broker` made")
    add("--out", type=Path, metavar="DIR", help="where to write its files (default SITE-AGENT)")
    change = parser.add_mutually_exclusive_group().add_argument
    change("--replace", action="store_true", help="give it a new certificate, and void the old one")
    change("--revoke", action="store_true", help="void its certificate")


def run_enroll(args: argparse.Namespace) -> int:
    if args.revoke:
        revoke(args.broker, args.name)
    else:
        out = args.out or Path(args.name.replace("/", "-"))
        enroll(args.broker, args.name, out, args.replace)
        _tell_where_it_goes(out, is_bridge="/" not in args.name)
    print(f"It takes effect when Mosquitto reloads its ACL: {reload_command(args.broker)}")
    return 0


def _tell_where_it_goes(out: Path, is_bridge: bool) -> None:
    if is_bridge:
        print(f"The files in {out} are for the bridge's bridge_cafile, bridge_certfile and bridge_keyfile.")
        return
    print(f"Move {out} to the Pi, and there run `sudo deploy/setup-pi --enrolled DIR` on it.")
    if site := site_around(out):
        note(f"warning: {out} holds the agent's key, and is in every backup of {site} until you move it out")
