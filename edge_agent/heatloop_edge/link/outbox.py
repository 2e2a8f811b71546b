"""Sends a spool's rows, and sends them again until the supervisor acknowledges that they are stored.

Live batches hold rows that have just come, and are sent at once. The backlog is every other batch that is not
yet acknowledged. `now` is a monotonic time in seconds.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from heatloop_edge.link.spool import Spool, SpoolBatch

RESEND_AFTER = 5.0  # s without an acknowledgement; a healthy supervisor stores a batch much sooner
_MAX_RESEND_AFTER = 30.0  # s; the wait doubles up to this, so a slow supervisor is not loaded further
_RETRY_PAUSE = 1.0  # s for which an unanswered batch is passed over, so that it cannot block later ones
_MAX_WINDOW = 4  # backlog batches in flight at once; more would keep live ones waiting behind them
_MAX_IN_FLIGHT = 64  # batches; beyond this the supervisor is not keeping up, so new rows join the backlog


class _InFlight(NamedTuple):
    deadline: float
    is_live: bool


class Outbox:
    """Backlog flows only as fast as it is acknowledged: that is the supervisor's back-pressure."""

    def __init__(self, spool: Spool, key: str, publish: Callable[[bytes], bool]) -> None:
        """`key` names the rows in the message. `publish` returns False if there is no connection."""
        self.spool = spool
        self._key = key.encode()
        self._publish = publish
        self._in_flight: dict[SpoolBatch, _InFlight] = {}
        self._paused: dict[SpoolBatch, float] = {}  # Each of these is passed over until its time.
        self._window = 1
        self._timeout = RESEND_AFTER
        self._acknowledged_at = self._sent_at = -math.inf

    def add(self, rows: Iterable[bytes], now: float) -> None:
        for batch in self.spool.append(rows):
            if len(self._in_flight) < _MAX_IN_FLIGHT:
                self._send(batch, now, is_live=True)

    def acknowledge(self, batch: SpoolBatch, now: float) -> None:
        flight = self._in_flight.pop(batch, None)
        if not self.spool.acknowledge(batch):
            return
        self._acknowledged_at = now
        if flight and not flight.is_live:
            self._window, self._timeout = min(self._window + 1, _MAX_WINDOW), RESEND_AFTER

    def reconnect(self) -> None:
        """Start afresh on a new connection, since whatever was in flight is lost."""
        self._in_flight.clear()
        self._paused.clear()
        self._window, self._timeout, self._sent_at = 1, RESEND_AFTER, -math.inf

    def send_backlog(self, now: float) -> None:
        """Send as many of the oldest batches as the window allows."""
        self._expire(now)
        if now - self._acknowledged_at < RESEND_AFTER:
            room = self._window - sum(not flight.is_live for flight in self._in_flight.values())
        else:
            # The supervisor is silent. Live batches show when it is back; without any, one is sent to ask.
            room = int(now - self._sent_at >= self._timeout)
        if room <= 0:
            return
        for batch in self.spool.pending([*self._in_flight, *self._paused]):
            if not self._send(batch, now, is_live=False):
                return
            # A batch that cannot be read takes no room, or it would hold up all that come after it.
            if batch in self._in_flight and (room := room - 1) == 0:
                return

    def _expire(self, now: float) -> None:
        self._paused = {batch: until for batch, until in self._paused.items() if until > now}
        late = [(batch, flight) for batch, flight in self._in_flight.items() if flight.deadline <= now]
        if any(not flight.is_live for _, flight in late):
            self._window, self._timeout = 1, min(2 * self._timeout, _MAX_RESEND_AFTER)
        for batch, flight in late:
            del self._in_flight[batch]
            if not flight.is_live:
                self._paused[batch] = now + _RETRY_PAUSE

    def _send(self, batch: SpoolBatch, now: float, is_live: bool) -> bool:
        rows = self.spool.read(batch)
        if rows is None:
            return True
        if not self._publish(b'{"batch":"%b","%b":[%b]}' % (batch.token.encode(), self._key, rows)):
            return False
        self._in_flight[batch] = _InFlight(now + (RESEND_AFTER if is_live else self._timeout), is_live)
        self._sent_at = now
        return True
