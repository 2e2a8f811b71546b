"""Aids for the faults of agents and stores: a wall clock that a test can set, and waiting for alarms."""

import os
from pathlib import Path

import httpx

from tests.support.services import wait_until

_PATCH = """
import pathlib, time
real, offset = time.time_ns, pathlib.Path(__file__).with_name("offset")
time.time_ns = lambda: real() + int(offset.read_text()) * 10**9
time.time = lambda: time.time_ns() / 1e9
"""


class WallClock:
    """The wall clock of the processes that are started with `env`."""

    def __init__(self, folder):
        self._folder = Path(folder)
        self._folder.mkdir(parents=True)
        (self._folder / "sitecustomize.py").write_text(_PATCH)
        self.env = os.environ | {"PYTHONPATH": f"{folder}:{os.environ.get('PYTHONPATH', '')}".rstrip(":")}
        self.set(0)

    def set(self, ahead):
        """Put it so many seconds ahead of the true time."""
        (self._folder / "new").write_text(str(int(ahead)))
        (self._folder / "new").replace(self._folder / "offset")


def active_alarms(server):
    """A LocalSupervisor's active alarms, by source and code."""
    return {(each.source, each.code): each for each in server.supervisor.alarms.listed() if each.active}


def await_alarm(server, source, code):
    return wait_until(lambda: active_alarms(server).get((source, code)), f"the alarm {code} of {source}")


def await_clearing(server, source, code):
    wait_until(
        lambda: (source, code) not in active_alarms(server), f"the end of the alarm {code} of {source}"
    )


def tell_influx(settings, path, body="", **query):
    """Post to /write or /query, as the database's administrator."""
    params = {"db": settings.database, **query}
    httpx.post(settings.url + path, params=params, content=body, trust_env=False).raise_for_status()
