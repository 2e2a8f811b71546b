"""The supervisor's care for the points in the store's quarantine, whichever process put them there."""

import time
from collections.abc import Iterator

from heatloop.fleet.errors import NotFound
from heatloop.history.store import HeldPoints, Quarantine

_RETRY_TIME = 2.0  # One round goes on for at most this many seconds while the store takes the points.


class RejectedPoints:
    def __init__(self, quarantine: Quarantine | None, site: str | None) -> None:
        self.held: list[HeldPoints] = []  # This is the last count, which any thread may read at once.
        self._quarantine = quarantine
        self._site = site

    def count(self) -> list[HeldPoints]:
        held = self._quarantine.held() if self._quarantine else []
        self.held = [each for each in held if self._site in (None, each.site)]
        return self.held

    def retry(self) -> None:
        """Offer the store some of each agent's points again, so that mending the cause is all it takes."""
        deadline = time.monotonic() + _RETRY_TIME
        for site, agent, *_ in self.count():
            while self._quarantine and self._quarantine.retry(site, agent) and time.monotonic() < deadline:
                pass

    def lines(self, site: str, agent: str) -> Iterator[str]:
        return self._holding(site, agent).lines(site, agent)

    def discard(self, site: str, agent: str) -> int:
        discarded = self._holding(site, agent).discard(site, agent)
        self.count()
        return discarded

    def _holding(self, site: str, agent: str) -> Quarantine:
        if self._quarantine is None or (site, agent) not in [each[:2] for each in self.count()]:
            raise NotFound(f"no points of {site}/{agent} are kept as rejected")
        return self._quarantine
