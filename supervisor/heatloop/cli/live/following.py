"""Following work that may take hours: its progress, and a supervisor that is away for a while."""

import math
import time
from typing import Any

from heatloop.cli.live.client import Client, Unreachable
from heatloop.cli.live.show import Document
from heatloop.cli.output import note
from heatloop.formatting import duration_text

_POLLS = (0.3, 2.0)  # s between requests, at first and at most
_PROGRESS_STEP = 0.1  # of the whole, between two lines
_LONGEST_SILENCE = 300.0  # s


class Follower:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._began = time.monotonic()
        self._share, self._told_at = -math.inf, self._began

    def get(self, path: str, is_patient: bool) -> Any:
        """With `is_patient`, it waits for a supervisor that does not answer."""
        is_told = False
        while True:
            try:
                return self._client.get(path)
            except Unreachable as error:
                if not is_patient:
                    raise
                if not is_told:
                    note(f"{error}; the edge goes on by itself, so this waits")
                is_told = True
            self.pause()

    def pause(self) -> None:
        least, most = _POLLS
        time.sleep(min(least + (time.monotonic() - self._began) / 100, most))

    def tell_progress(self, loop: Document) -> None:
        """A line for each tenth of a running experiment that knows its time left, or after a silence."""
        status, reading = loop["state"]["experiment"], loop["reading"]
        if not loop["online"] or not status or status["state"] != "running" or not status.get("remaining"):
            return
        share, now = status["progress"], time.monotonic()
        if share < self._share + _PROGRESS_STEP and now < self._told_at + _LONGEST_SILENCE:
            return
        self._share, self._told_at = share, now
        temperature = f"{reading['output']:.1f} °C, " if reading and reading["output"] is not None else ""
        note(f"  {100 * share:.0f} %: {temperature}about {duration_text(status['remaining'])} left")
