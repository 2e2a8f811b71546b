"""Makes a site's folder, and renews Heatloop's own files in it."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path

from heatloop.enrolment import registry
from heatloop.enrolment.files import EXECUTABLE, PRIVATE, PUBLIC, SystemUser, make_folder, write
from heatloop.fleet.access.tokens import NewToken, Tokens
from heatloop.fleet.access.users import NewUser, Users
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.site import layout
from heatloop.site.contents import new_secret, refitted, secret_files, service_files
from heatloop.site.layout import SitePlan, read_plan
from heatloop.site.shipped import source_tree
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_text
from heatloop_edge.protocol.base import parse

_IMAGE_USER = 1883  # Mosquitto's image has a user of this number, and the host seldom has.
_AUTHOR = "(heatloop init)"
_CLOSED_FOLDER = 0o700
_LOWEST_OPEN_PORT = 1024  # Only root may listen below it.


def choose_owner(kind: str, name: str | None) -> SystemUser:
    """Return who will run the services. That is never root, unless root is named."""
    me = SystemUser.current()
    if name:
        named = SystemUser.named(name)
        if named is None:
            raise InputError(f"there is no user {name[:64]!r} on this machine: add it with useradd --system")
        if me.uid not in (0, named.uid):
            raise InputError(f"only root can make a site for {name}")
        return named
    if me.uid != 0:
        return me
    fallback = (
        SystemUser.numbered(_IMAGE_USER, _IMAGE_USER) if kind == "compose" else SystemUser.named("mosquitto")
    )
    owner = SystemUser.named("heatloop") or fallback
    if owner is None:
        raise InputError("the services need a user: run `useradd --system heatloop`, or give --owner")
    return owner


def create_site(plan: SitePlan, hosts: Sequence[str], user: str) -> None:
    """Write a new site, or nothing at all. Agents will reach it at the first of `hosts`."""
    folder = _checked_folder(plan)
    _check_ports(plan)
    first_user = parse(NewUser, {"name": user, "role": "engineer", "password": new_secret()}, "--user")
    try:
        was_there = _claim(folder)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    try:
        registry.create(folder / layout.BROKER, hosts, plan.port)
        for name, text in secret_files(plan).items():
            write(folder / name, text.encode(), PRIVATE)
        _add_first_user(plan, first_user)
        _furnish(plan)
    except BaseException:
        for path in _contents(folder) if was_there else [folder]:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        raise


def upgrade_site(folder: Path, ports: Mapping[str, object] | None = None) -> tuple[SitePlan, list[Path]]:
    """Renew Heatloop's own files. Return the plan, and the copies that were kept of files that differed.

    `ports` changes the plan's ports, or its `bind`.
    """
    if not os.access(folder / layout.PLAN, os.F_OK):
        raise InputError(f"{folder} has no {layout.PLAN}, so `heatloop init` did not make it")
    before = read_plan(folder)
    plan = parse(SitePlan, {**dict(before), **(ports or {}), "folder": folder}, "init")
    _checked_folder(plan)
    # On another machine, as after a restore, the same user has another number. Compose goes by the number.
    if plan.kind == "systemd":
        plan = plan.model_copy(update={"owner": choose_owner(plan.kind, plan.owner.name)})
    if ports:
        _check_ports(plan)
    if plan.port != before.port:
        registry.change_port(folder / layout.BROKER, plan.port)
    for name in (layout.SUPERVISOR_ENV, layout.GRAFANA_ENV, layout.COMPOSE_ENV, layout.LOGIN):
        if plan != before and (path := folder / name).exists():
            text = refitted(read_text(path, 1), before, plan)
            write(path, text.encode(), PRIVATE, SystemUser.owning(path))
    return plan, _furnish(plan)


def _check_ports(plan: SitePlan) -> None:
    # Docker opens the ports for its containers, as root.
    if plan.kind == "systemd" and plan.owner.uid != 0 and (port := min(plan.ports)) < _LOWEST_OPEN_PORT:
        raise InputError(
            f"the services run as {plan.owner.name}, who cannot listen on port {port}: "
            f"choose one from {_LOWEST_OPEN_PORT} up"
        )


def _checked_folder(plan: SitePlan) -> Path:
    folder = plan.folder
    # Units, Mosquitto and Compose's volumes each have their own rules for quoting, or none.
    allowed = r"[\w./+-]+" if plan.kind == "systemd" else r"[^:\n]+"
    if not re.fullmatch(allowed, str(folder)):
        raise InputError(f"{plan.kind} cannot use the path {str(folder)!r}: keep to letters, digits and ./_-")
    return folder


def _contents(folder: Path) -> list[Path]:
    """List a folder, but for what an empty file system has."""
    return [path for path in folder.iterdir() if path.name != "lost+found"]


def _claim(folder: Path) -> bool:
    """Take a new or empty folder, so that a second `init` cannot. Return whether it was there already."""
    was_there = folder.exists()
    make_folder(folder)
    if (folder / layout.PLAN).exists():
        raise InputError(f"{folder} is a site already: --upgrade renews its files and keeps its secrets")
    if _contents(folder):
        raise InputError(f"{folder} is not empty: name a new folder")
    (folder / layout.STATE).mkdir(_CLOSED_FOLDER)
    with suppress(PermissionError):  # The services must get in. Each secret has a mode of its own.
        folder.chmod(folder.stat().st_mode | 0o055)
    return was_there


def _add_first_user(plan: SitePlan, user: NewUser) -> None:
    with closing(Database(plan.folder / layout.STATE)) as database:
        audit = Audit(database)
        users = Users(database, audit)
        users.add(user, _AUTHOR)
        issued = Tokens(database, audit, users).issue(NewToken(user=user.name, label=layout.LOGIN), _AUTHOR)
    assert user.password
    text = (
        f"# The console's first user is {user.name}, with the password {user.password.get_secret_value()}\n"
        "# For the command line, read this file with `.`\n"
        f"export HEATLOOP_URL=http://127.0.0.1:{plan.console_port}\n"
        f"export HEATLOOP_TOKEN={issued.token}\n"
    )
    write(plan.folder / layout.LOGIN, text.encode(), PRIVATE)


def _furnish(plan: SitePlan) -> list[Path]:
    """Write all that holds no secret, and hand the services theirs. Return the copies of changed files."""
    folder, kept = plan.folder, []
    try:
        for name, content in service_files(plan).items():
            path = folder / name
            if path.exists() and (old := path.read_bytes()) != content:
                # Beside the file, the copy could be taken for another dashboard or unit.
                kept.append(folder / "replaced" / name)
                write(kept[-1], old, PRIVATE)
            _install(path, content)
        # This is read first, since Heatloop may be running from the very folder that it replaces.
        source = dict(source_tree())
        if (folder / layout.SOURCE).exists():
            shutil.rmtree(folder / layout.SOURCE)
        for name, content in source.items():
            _install(folder / layout.SOURCE / name, content)
        _hand_over(plan)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    write(folder / layout.PLAN, plan.model_dump_json(indent=1).encode() + b"\n")
    return kept


def _install(path: Path, content: bytes) -> None:
    write(path, content, EXECUTABLE if content.startswith(b"#!") else PUBLIC)


def _hand_over(plan: SitePlan) -> None:
    """Give the owner what the services use. The authority's key and the secrets stay with their maker."""
    folder = plan.folder
    names = [layout.STATE, f"{layout.BROKER}/mosquitto", f"{layout.BROKER}/supervisor"]
    names += [f"{layout.DATA}/mosquitto"] + [f"{layout.DATA}/influxdb"] * plan.runs_influxd
    for name in names:
        make_folder(folder / name, _CLOSED_FOLDER)
        for path in (folder / name, *(folder / name).rglob("*")):
            with suppress(FileNotFoundError):  # In an upgrade, the services are at work in these folders.
                plan.owner.take(path)
    (folder / layout.BROKER / "mosquitto/acl").chmod(PRIVATE)
