"""`heatloop backup`, `restore` and `retention`: keeping a site's data safe, and bounded."""

import argparse
import os
from contextlib import closing
from pathlib import Path
from typing import Any

from heatloop.cli.live.accounts import add_state_dir
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_reason
from heatloop.cli.live.show import finish, say
from heatloop.cli.local_token import personal_folder
from heatloop.cli.output import add_json_flag, note
from heatloop.fleet.audit import Audit
from heatloop.fleet.state.archive import BackupManifest, BackupReader, Part
from heatloop.fleet.state.backup import write_backup
from heatloop.fleet.state.folder import DATABASE, HISTORY, MARKS
from heatloop.fleet.state.local import local_database, local_user
from heatloop.fleet.state.restore import restore, verify
from heatloop.fleet.state.retention import LEAST_DAYS, Retention, RetentionStatus
from heatloop.formatting import cell_text
from heatloop.site import layout
from heatloop.times import clock_text
from heatloop_edge.errors import InputError

_FLAGS: dict[Part, str] = {"state": "--state-dir", "broker": "--broker", "config": "--config"}


def _add_places(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the backup")
    add(
        "folder", type=Path, nargs="?", metavar="DIR", help="the folder of `heatloop init`, or a state folder"
    )
    add("--state-dir", dest="state", type=Path, metavar="DIR", help="the supervisor's state folder")
    add("--broker", type=Path, metavar="DIR", help="the folder that `heatloop broker` made")
    add("--config", type=Path, metavar="PATH", help="a file or folder of settings and secrets")
    add_json_flag(parser)


def _places(args: argparse.Namespace, is_site: bool) -> dict[Part, Path]:
    given = {part: path for part in _FLAGS if (path := getattr(args, part))}
    if args.folder is None:
        return given
    if not is_site and "state" in given:
        raise InputError(f"{args.folder} is taken for the state folder, so --state-dir names a second one")
    found: dict[Part, Path] = {"state": args.folder}
    if is_site:
        found = {
            "state": args.folder / layout.STATE,
            "broker": args.folder / layout.BROKER,
            "config": args.folder,
        }
    return found | given


def add_backup_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no folder, it saves the site that you are in, or else the state of a bare `heatloop serve`. "
        "The file holds the site's keys and secrets. InfluxDB's own data are not in it."
    )
    _add_places(parser)


def run_backup(args: argparse.Namespace) -> int:
    if not (args.folder or args.state):
        args.folder = layout.site_around(Path())
    is_site = bool(args.folder) and not any((args.folder / name).exists() for name in (DATABASE, MARKS))
    sources = _places(args, is_site)
    if "state" not in sources and (own := personal_folder() / "supervisor").is_dir():
        sources["state"] = own  # It is that of a bare `heatloop serve`.
    if "state" not in sources:
        raise InputError("say what to back up: a site's folder after the file's name, or --state-dir DIR")
    if is_site and args.config:
        raise InputError(f"{args.folder} is a site's folder, which holds its config: leave out --config")
    if is_site and not sources["state"].exists():
        raise InputError(f"{args.folder} is neither a site's folder nor a state folder")
    beside = sources["state"].resolve().parent / layout.BROKER
    if (beside / "enrolled.json").exists():
        sources.setdefault("broker", beside)
    elif is_site and args.broker is None and not sources["broker"].exists():
        del sources["broker"]  # A site on one machine has an embedded broker.
    manifest = write_backup(args.file, sources, note, args.folder / layout.DATA if is_site else None)
    if not any(entry.member == f"state/{HISTORY}" for entry in manifest.entries):
        note("It holds no history. If that is in InfluxDB, docs/backup.md has the steps for it.")
    return finish(args, _summary(args.file, manifest, sources), lambda found: _show("saved", found))


def add_restore_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Stop the supervisor first. With no folder, a site's backup goes to the site that you are in. "
        "What is replaced is kept, in folders named replaced-TIME."
    )
    _add_places(parser)
    parser.add_argument("--check", action="store_true", help="only verify the backup, and say what it holds")


def run_restore(args: argparse.Namespace) -> int:
    with closing(BackupReader(args.file)) as backup:
        manifest = backup.manifest
        if args.check:
            verify(backup)
            return finish(
                args, _summary(args.file, manifest, manifest.sources), lambda found: _show("sound", found)
            )
        for part, flag in _FLAGS.items():
            if getattr(args, part) and part not in manifest.sources:
                raise InputError(f"{args.file} holds no {part}: leave out {flag}")
        if manifest.is_site and not (args.folder or args.state or args.broker or args.config):
            args.folder = layout.site_around(Path())
        targets = {
            part: path for part, path in _places(args, manifest.is_site).items() if part in manifest.sources
        }
        if not targets:
            flags = " ".join(f"{_FLAGS[part]} {cell_text(path)}" for part, path in manifest.sources.items())
            raise InputError(
                f"say where to restore it: a folder after the file's name, or as it was: {flags}"
            )
        if manifest.is_site and args.folder and (args.folder / DATABASE).exists():
            raise InputError(
                f"{args.file} is of a whole site, and {args.folder} is a state folder: use --state-dir"
            )
        kept = restore(backup, targets, local_user())
    for part in manifest.sources.keys() - targets.keys():
        note(f"Its {part} was not restored: {_FLAGS[part]} says where to.")
    for aside in kept:
        note(f"What was replaced is kept in {aside}")
    site = targets.get("config")
    if site and (site / layout.PLAN).exists():
        upgrade = layout.upgrade_command(site)
        if before := layout.moved_from(site):
            note(f"The site has moved from {before}. Before you start it, run `{upgrade}`.")
        else:
            note(f"On another machine, run `{upgrade}`. Then start all services anew.")
    summary = _summary(args.file, manifest, targets) | {"replaced": list(map(str, kept))}
    return finish(args, summary, lambda found: _show("restored", found))


def _summary(file: Path, manifest: BackupManifest, places: dict[Part, Any]) -> dict[str, Any]:
    sizes = {part: [it.size for it in manifest.entries if it.part == part and it.sha256] for part in places}
    parts = {
        part: {"path": str(path), "files": len(sizes[part]), "bytes": sum(sizes[part])}
        for part, path in places.items()
    }
    return {"file": str(file), "created": manifest.created, "heatloop": manifest.heatloop, "parts": parts}


def _show(outcome: str, summary: dict[str, Any]) -> None:
    say(f"{summary['file']} is {outcome}: the backup of {clock_text(summary['created'])}")
    for name, part in summary["parts"].items():
        files = f"{part['files']} file{'' if part['files'] == 1 else 's'}"
        say(f"  {name}: {part['path']}, {files}, {part['bytes'] / 1e6:,.1f} MB")


def _days(text: str) -> float | None:
    try:
        return None if text == "forever" else float(text.removesuffix("d"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text[:40]!r} is not a number of days, or forever") from None


def add_retention_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Without --state-dir it reaches the supervisor at HEATLOOP_URL, with the token in HEATLOOP_TOKEN. "
        "If that is not set, it works on the site that you are in. "
        "InfluxDB has a retention of its own, which this does not set."
    )
    for flag, text in {
        "--days": f"keep SQLite history and old records for so long: at least {LEAST_DAYS}, or forever",
        "--sample-days": "keep single samples for less long; trends, events and metrics outlast them",
    }.items():
        parser.add_argument(flag, type=_days, default=argparse.SUPPRESS, metavar="N", help=text)
    add_state_dir(parser)
    add_reason(parser)
    add_json_flag(parser)


def run_retention(args: argparse.Namespace) -> int:
    changes = {name: getattr(args, name) for name in ("days", "sample_days") if name in args}
    if not (args.state_dir or os.environ.get("HEATLOOP_URL")) and (site := layout.site_around(Path())):
        args.state_dir = site / layout.STATE
    if args.state_dir:
        with local_database(args.state_dir) as database:
            retention = Retention(database, Audit(database))
            status = retention.change(changes, local_user(), args.reason) if changes else retention.status()
    elif changes:
        status = RetentionStatus(**Client().call("PATCH", "/retention", changes | {"reason": args.reason}))
    else:
        status = RetentionStatus(**Client().get("/retention"))
    return finish(args, status, _show_retention)


def _show_retention(status: RetentionStatus) -> None:
    periods = {
        "samples": status.sample_days or status.days,
        "trends, events, metrics and old records": status.days,
    }
    for name, days in periods.items():
        limit = f"{days:g} days, back to {clock_text(status.cutoff(days))}" if days else "ever"
        say(f"{name}: kept for {limit}")
