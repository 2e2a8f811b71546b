"""`heatloop doctor`: checks a site, and says how to mend what is wrong."""

import argparse
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from heatloop.cli.flags.servers import influx_from_flags, login_from_flags, mqtt_from_flags
from heatloop.cli.local_token import personal_folder
from heatloop.cli.output import add_json_flag, print_json
from heatloop.cli.servers import add_serve_arguments
from heatloop.formatting import cell_text
from heatloop.site import layout
from heatloop.site.checks.examination import examine
from heatloop.site.checks.findings import CheckResult, Examined
from heatloop.site.compose import read_compose
from heatloop.site.installation import Installation, read_grafana, read_systemd
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.base import parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_serve_arguments(parser)
    parser.epilog = (
        "Name a site's folder, or run it in one. Else it takes the flags and variables of `serve`. "
        "It changes nothing. It exits with 1 if a check failed, and with 2 if it cannot read the settings."
    )
    add = parser.add_argument
    add("folder", nargs="?", type=Path, metavar="DIR", help="a site's folder, deploy/ or /etc/heatloop")
    add("--grafana-env", type=Path, metavar="FILE", help="holds the variables that Grafana is given")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    found = []
    for check, diagnosis in _diagnoses(args):
        found.append({"check": check, **diagnosis._asdict()})
        if not args.json:
            status = diagnosis.status.upper() if diagnosis.remedy else diagnosis.status
            print(f"{status:8} {check:13} {cell_text(diagnosis.detail)}", flush=True)
            if diagnosis.remedy:
                print(f"{'':22} To mend: {cell_text(diagnosis.remedy)}", flush=True)
    count = Counter(each["status"] for each in found)
    if args.json:
        print_json({"ok": not count["failed"], "items": found})
    else:
        print(f"\nFailures: {count['failed']}. Warnings: {count['warning']}.")
    return 1 if count["failed"] else 0


def _diagnoses(args: argparse.Namespace) -> Iterable[tuple[str, CheckResult]]:
    given = [
        name for name, usual in vars(_serve_flags(Installation())).items() if getattr(args, name) != usual
    ]
    folder = args.folder or (None if given else layout.site_around(Path()))
    if folder and given:
        raise InputError(f"give a site's folder or --{given[0].replace('_', '-')}, not both")
    if folder and (before := layout.moved_from(folder)):
        # Every other check would look at the old place.
        detail = f"the site has moved, and its settings and units still name {before}"
        remedy = f"run `{layout.upgrade_command(folder)}`, and then the steps that it prints"
        return [("site", CheckResult("failed", detail, remedy))]
    return examine(_examined(folder, args))


def _examined(folder: Path | None, args: argparse.Namespace) -> Examined:
    installation = _read_site(folder.absolute()) if folder else Installation()
    if args.grafana_env:
        installation = replace(installation, grafana=read_grafana(args.grafana_env))
    if not folder:
        return _as_serve_would(installation, args)
    with _variables(installation.variables):
        try:
            return _as_serve_would(installation, _serve_flags(installation))
        except InputError as error:
            raise InputError(f"{installation.config}: {error}") from None


def _read_site(folder: Path) -> Installation:
    if os.access(folder / layout.COMPOSE_FILE, os.F_OK):
        return read_compose(folder)
    if os.access(folder / layout.SUPERVISOR_ENV, os.F_OK) or os.access(folder / layout.PLAN, os.F_OK):
        return read_systemd(folder)
    raise InputError(f"{folder} is not a site: it has no {layout.COMPOSE_FILE} or {layout.SUPERVISOR_ENV}")


def _serve_flags(installation: Installation) -> argparse.Namespace:
    parser = argparse.ArgumentParser("heatloop serve", exit_on_error=False)
    add_serve_arguments(parser)
    try:
        args, unknown = parser.parse_known_args(installation.flags)
    except argparse.ArgumentError as error:
        raise InputError(str(error)) from None
    if unknown:
        raise InputError(f"`heatloop serve` has no flag {unknown[0]}")
    return args


def _as_serve_would(installation: Installation, args: argparse.Namespace) -> Examined:
    if args.mqtt:
        mqtt = mqtt_from_flags(args)
    else:
        host, port = args.broker_listen
        username, password = login_from_flags(args) or (None, None)
        url = f"mqtt://{f'[{host}]' if ':' in host else host}:{port}"
        mqtt = parse(
            MqttSettings, {"url": url, "username": username, "password": password}, "--broker-listen"
        )
        installation = replace(installation, broker=installation.supervisor)  # The broker is embedded in it.
    state_dir = args.state_dir or personal_folder() / "supervisor"
    influx = influx_from_flags(args)
    return Examined(
        installation, mqtt, influx, state_dir, args.listen, args.tls_cert, args.tls_key, args.site
    )


@contextmanager
def _variables(variables: Mapping[str, str]) -> Iterator[None]:
    """Put the site's variables in place of the shell's, since that is where the flags look for them."""
    own = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("HEATLOOP_")}
    sites = {name: value for name, value in variables.items() if name.startswith("HEATLOOP_")}
    os.environ.update(sites)
    try:
        yield
    finally:
        for name in sites:
            del os.environ[name]
        os.environ.update(own)
