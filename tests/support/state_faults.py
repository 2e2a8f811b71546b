"""What happens to a supervisor's files, and a supervisor on a disk of its own that can be filled."""

import errno
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.services import wait_until
from tests.support.supervisors import SupervisorProcess


def copy_database(source, copy):
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(copy)) as new:
        old.backup(new)


def overwrite(path, content, at=0):
    """By another process: closing the file in this one would drop a local supervisor's locks."""
    command = ["dd", f"of={path}", "bs=4096", f"seek={at // 4096}", "conv=notrunc", "status=none"]
    subprocess.run(command, input=content, check=True)


def first_page_of(path, table):
    """The offset of a table's root page, once all is in the file itself."""
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        [(page,)] = database.execute("SELECT rootpage FROM sqlite_schema WHERE name = ?", [table])
    return (page - 1) * 4096


def own_alarm(api, code):
    """The supervisor's alarm with this code, once it is active."""

    def look():
        alarms = api.get("/alarms")["items"]
        return next(
            (it for it in alarms if (it["source"], it["code"], it["active"]) == ("supervisor", code, True)),
            None,
        )

    return wait_until(look, f"the alarm {code}")


def readiness(api):
    return api.http.get(f"{api.url}/readyz").json()


class SmallDisk:
    """A tmpfs at `path`, which only the processes started through `enter` see. `outside` reaches it."""

    def __init__(self, path, megabytes):
        path.mkdir(parents=True)
        script = f'mount -t tmpfs -o size={megabytes}m none "$0" && echo mounted && exec cat'
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, path]
        self._holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if not self._holder.stdout.readline():
            self.__exit__()
            pytest.skip("this machine lets no user mount a tmpfs")
        self.enter = [
            "nsenter",
            f"--target={self._holder.pid}",
            "--user",
            "--mount",
            "--preserve-credentials",
            "--wd=.",
        ]
        self.outside = Path(f"/proc/{self._holder.pid}/root{path}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate()

    def fill(self, leaving=0):
        with (self.outside / "filler").open("ab", buffering=0) as filler:
            try:
                while True:
                    filler.write(bytes(4096))
            except OSError as error:
                assert error.errno == errno.ENOSPC
            filler.truncate(filler.tell() - leaving)

    def empty(self):
        (self.outside / "filler").unlink()


class SupervisorOnDisk(SupervisorProcess):
    def __init__(self, folder, mqtt_url, disk):
        super().__init__(folder, mqtt_url)
        self.disk = disk

    def command(self):
        return [*self.disk.enter, *super().command()]
