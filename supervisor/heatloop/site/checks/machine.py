"""The server's disks, and who can read its secrets."""

import os
import shlex
import stat
from collections.abc import Iterator
from pathlib import Path

from heatloop.site.checks.findings import CheckResult, Examined, check_access

_FULL = 50e6  # bytes free; SQLite and InfluxDB need room for a log and a compaction
_LOW = 1e9  # bytes free; that is some days of a small site's history
_LEAST_INODES = 100


def check_disks(examined: Examined) -> Iterator[CheckResult]:
    data = examined.installation.data
    for folder, daemon in data.items():
        yield from check_access(daemon, folder, os.W_OK)
        if not os.path.lexists(folder):
            owner = f" -o {daemon.user.uid} -g {daemon.user.gid}" if daemon.user else ""
            remedy = f"run `install -d{owner} {shlex.quote(str(folder))}`, and {daemon.restart}"
            yield CheckResult("failed", f"there is no {folder} to save in", remedy)
    folders = [_nearest(folder) for folder in (*data, examined.state_dir)]
    yield from map(_room, {folder.stat().st_dev: folder for folder in folders}.values())


def _nearest(path: Path) -> Path:
    return next(each for each in (path, *path.absolute().parents) if os.access(each, os.F_OK))


def _room(folder: Path) -> CheckResult:
    disk = os.statvfs(folder)
    free, name = disk.f_bavail * disk.f_frsize, f"the disk of {folder}"
    remedy = "free some space, and keep less history with `heatloop retention` or InfluxDB's own"
    if disk.f_flag & os.ST_RDONLY:
        return CheckResult(
            "failed", f"{name} is read-only", "look for errors in `dmesg`, and repair or replace it"
        )
    if disk.f_files and disk.f_favail < _LEAST_INODES:
        return CheckResult(
            "failed", f"{name} has no room for more files", "find and delete its many small files"
        )
    if free < _LOW:
        return CheckResult(
            "failed" if free < _FULL else "warning", f"{name} has {free / 1e6:.0f} MB free", remedy
        )
    return CheckResult("ok", f"{name} has {free / 1e9:.1f} GB free")


def check_secrets(examined: Examined) -> Iterator[CheckResult]:
    site = examined.installation
    keys = sorted(site.broker_folder.rglob("*.key")) if site.broker_folder else []
    files = [path for path in (*site.secrets, *keys, examined.mqtt.key_file, examined.tls_key) if path]
    files = [path for path in dict.fromkeys(files) if os.access(path, os.F_OK)]
    exposed = [path for path in files if path.stat().st_mode & stat.S_IROTH]
    for path in exposed:
        yield CheckResult(
            "warning", f"every user can read {path}", f"run `chmod o= {shlex.quote(str(path))}`"
        )
    if os.access(first := examined.state_dir / "first-password", os.F_OK):
        remedy = f"once you have logged in, run `rm {shlex.quote(str(first))}`"
        yield CheckResult("warning", f"{first} still holds the first user's first password", remedy)
    elif not exposed:
        yield (
            CheckResult("ok", "no key or password is open to all users")
            if files
            else CheckResult("skipped", "no file has any")
        )
