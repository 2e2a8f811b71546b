"""Sends a spool's rows, live ones first, and again until the supervisor says that they are stored."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from heatloop_edge.link.spool import Batch, Spool

RESEND_AFTER = 5.0  # s
_SLOWEST_RESEND = 30.0
_WIDEST_WINDOW = 4  # backlog batches on their way at once
_MOST_LIVE = 64


class _Flight(NamedTuple):
    deadline: float
    is_live: bool


class Outbox:
    """Backlog flows only as fast as it is acknowledged: that is the supervisor's back-pressure."""

    def __init__(self, spool: Spool, key: str, publish: Callable[[bytes], bool]) -> None:
        """`key` names the rows in the message."""
        self.spool = spool
        self._key = key.encode()
        self._publish = publish
        self._flights: dict[Batch, _Flight] = {}
        self._resting: dict[Batch, float] = {}  # unanswered backlog, which must not block what is behind it
        self._window = 1
        self._patience = RESEND_AFTER
        self._answered_at = self._sent_at = -math.inf

    def add(self, rows: Iterable[bytes], now: float) -> None:
        for batch in self.spool.append(rows):
            if len(self._flights) < _MOST_LIVE:
                self._send(batch, now, is_live=True)

    def acknowledge(self, batch: Batch, now: float) -> None:
        flight = self._flights.pop(batch, None)
        if not self.spool.acknowledge(batch):
            return
        self._answered_at = now
        if flight and not flight.is_live:
            self._window, self._patience = min(self._window + 1, _WIDEST_WINDOW), RESEND_AFTER

    def reconnect(self) -> None:
        """What was on its way is lost."""
        self._flights.clear()
        self._resting.clear()
        self._window, self._patience, self._sent_at = 1, RESEND_AFTER, -math.inf

    def send_backlog(self, now: float) -> None:
        self._expire(now)
        if now - self._answered_at < RESEND_AFTER:
            room = self._window - sum(not flight.is_live for flight in self._flights.values())
        else:
            # Nobody answers. Live batches will find out when that changes; with none, probe now and then.
            room = int(now - self._sent_at >= self._patience)
        if room <= 0:
            return
        for batch in self.spool.pending([*self._flights, *self._resting]):
            if not self._send(batch, now, is_live=False) or (room := room - 1) == 0:
                return

    def _expire(self, now: float) -> None:
        self._resting = {batch: until for batch, until in self._resting.items() if until > now}
        late = [(batch, flight) for batch, flight in self._flights.items() if flight.deadline <= now]
        if any(not flight.is_live for _, flight in late):
            self._window, self._patience = 1, min(2 * self._patience, _SLOWEST_RESEND)
        for batch, flight in late:
            del self._flights[batch]
            if not flight.is_live:
                self._resting[batch] = now + 1.0

    def _send(self, batch: Batch, now: float, is_live: bool) -> bool:
        rows = self.spool.read(batch)
        if rows is None:
            return True
        if not self._publish(b'{"batch":"%b","%b":[%b]}' % (batch.token.encode(), self._key, rows)):
            return False
        self._flights[batch] = _Flight(now + (RESEND_AFTER if is_live else self._patience), is_live)
        self._sent_at = now
        return True
