"""`heatloop init`: writes a site's server, for Compose or for systemd."""

import argparse
import os
import shlex
import socket
import sys
from pathlib import Path

from heatloop.cli.output import note
from heatloop.history.influx.settings import InfluxSettings
from heatloop.site import layout
from heatloop.site.layout import SitePlan
from heatloop.site.permissions import obstacle
from heatloop.site.writing import choose_owner, create_site, upgrade_site
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse

_FIRST_USER = "admin"
_PORTS = {
    "port": "the broker's, for agents",
    "supervisor_port": "the broker's, for the supervisor",
    "influx_port": "InfluxDB's",
    "console_port": "the console's and the API's",
    "grafana_port": "Grafana's",
}
_PLANNED = ("kind", "bind", "influx", *_PORTS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a new or empty folder, such as /srv/heatloop")
    kind = parser.add_mutually_exclusive_group().add_argument
    kind("--compose", dest="kind", action="store_const", const="compose", help="for Docker (the default)")
    kind("--systemd", dest="kind", action="store_const", const="systemd", help="for Debian's packages")
    text = "where agents reach this server; repeat for more (default: its host name)"
    add("--host", action="append", metavar="NAME", help=text)
    add("--user", metavar="NAME", help=f"the console's first user, an engineer (default: {_FIRST_USER})")
    add("--owner", metavar="USER", help="who runs the services (default: you; for root, a system user)")
    add("--influx", metavar="URL", help="with --systemd: use this InfluxDB, and run none")
    add("--upgrade", action="store_true", help="renew Heatloop's files in a site; secrets and data stay")
    ports = parser.add_argument_group(
        "ports", "All but the first are on loopback. --upgrade changes them."
    ).add_argument
    for name, text in _PORTS.items():
        default = SitePlan.model_fields[name].default
        ports(f"--{name.replace('_', '-')}", type=int, metavar="N", help=f"{text} (default: {default})")
    ports("--bind", metavar="ADDRESS", help="serve agents on this address alone")


def run(args: argparse.Namespace) -> int:
    folder = Path(os.path.realpath(args.folder))
    choices = {name: getattr(args, name) for name in _PLANNED if getattr(args, name) is not None}
    if not args.upgrade:
        _create(folder, choices, args)
    elif args.kind or args.influx or args.host or args.user or args.owner:
        raise InputError("--upgrade can change the ports and --bind, and keeps all else as it was made")
    else:
        plan, kept = upgrade_site(folder, choices)
        for path in kept:
            note(f"{path} is a copy of a file that has changed")
        if args.port:
            note(f"Each agent needs port {plan.port} in the url of its edge.toml, and a restart.")
        if plan.kind == "systemd" and (args.influx_port or args.grafana_port):
            note("If Grafana is installed, restart it too.")
        print(f"Renewed {folder}. Next:\n")
        _print_steps(folder, _start(plan, is_new=False))
    return 0


def _create(folder: Path, choices: dict[str, object], args: argparse.Namespace) -> None:
    if args.influx:
        if args.kind != "systemd":
            raise InputError("--influx needs --systemd: under Compose the site runs its own InfluxDB")
        if "@" in args.influx:  # The usual message would repeat the password.
            raise InputError(
                f"--influx: put the user and password in {layout.SUPERVISOR_ENV}, not in the URL"
            )
        choices["influx"] = parse(InfluxSettings, {"url": args.influx}, "--influx").url
    plan = parse(
        SitePlan,
        choices | {"folder": folder, "owner": choose_owner(args.kind or "compose", args.owner)},
        "init",
    )
    hosts = args.host or [
        str(plan.bind) if plan.bind and not plan.bind.is_unspecified else socket.gethostname()
    ]
    user = _FIRST_USER if args.user is None else args.user
    create_site(plan, hosts, user)
    if plan.kind == "systemd":
        for path in (folder, Path(sys.executable), Path(__file__).parent):
            if found := obstacle(plan.owner, path, os.X_OK):
                note(f"warning: systemd's services need {path}, but {found.text}")
    print(f"Wrote a site for {plan.kind} in {folder}. Its services run as the user {plan.owner.name}.")
    print(f"Agents will reach it at {hosts[0]}, on port {plan.port}.")
    if plan.influx:
        print(f"Put InfluxDB's credentials in {layout.SUPERVISOR_ENV} and {layout.GRAFANA_ENV}.")
    print("Next:\n")
    enroll = f"heatloop enroll plant1/pi-01 --broker {layout.BROKER} --out ~/plant1-pi-01"
    _print_steps(folder, [*_start(plan, is_new=True), enroll])
    console = f"http://127.0.0.1:{plan.console_port}"
    print(f"\nThe console will be at {console}. The password of {user} is in {folder / layout.LOGIN}.")


def _start(plan: SitePlan, is_new: bool) -> list[str]:
    if plan.kind == "compose":
        return [f"docker compose up --build --wait{'' if is_new else ' --force-recreate'}"]
    units = f"heatloop-mosquitto {'heatloop-influxdb ' if plan.runs_influxd else ''}heatloop-supervisor"
    # A site that was restored on another machine has never been enabled there.
    verbs = ["enable --now"] if is_new else ["enable", "restart"]
    steps = ["cp systemd/* /etc/systemd/system/", *(f"systemctl {verb} {units}" for verb in verbs)]
    return [f"sudo {step}" if os.geteuid() else step for step in steps]


def _print_steps(folder: Path, steps: list[str]) -> None:
    for step in (f"cd {shlex.quote(str(folder))}", *steps, "heatloop doctor"):
        print(f"  {step}")
