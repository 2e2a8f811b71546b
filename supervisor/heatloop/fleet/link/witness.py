"""Finds another supervisor or worker that acknowledges the same agents into a different store.

An agent deletes a batch at the first acknowledgement, so two stores would each miss what only the other took.
No address or id tells two stores apart, since one store has many addresses and a restored copy has the same
id. So each process writes a mark into its own store and announces it, and the others look for it in theirs.
"""

import logging
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from heatloop.history.store import History, StoreUnavailable
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.telemetry import Beacon, Stored
from heatloop_edge.protocol.topics import SUPERVISORS, LoopId, Topic

log = logging.getLogger(__name__)

_PERIOD = 1.0  # s between beacons
_GONE_AFTER = 10.0  # s of silence after which another process is taken to have stopped
_RENEW_MARK = 30.0  # s; a copy of a store holds the marks of its original, but only until they are renewed
_MISSES = 2  # A mark must be absent at so many looks, since a clustered store may show a write late.
# A process that has acknowledged for this many seconds without a beacon will never send one.
_BEACON_DUE = 5.0
_MOST_PEERS = 1000
_LARGEST_MESSAGE = 2**20
_MARKS = LoopId("heatloop", "store-marks", "")  # Marks are stored as the figures of this made-up agent.


@dataclass(slots=True)
class _Peer:
    since: float
    heard: float
    beacon: Beacon | None = None
    found: int | None = None  # This mark of its is in our store.
    misses: int = 0


class StoreWitness:
    def __init__(
        self,
        mqtt: MqttSettings,
        history: History,
        agents: Callable[[], Iterable[tuple[str, str]]],
        *,
        site: str | None = None,
        hears_acknowledgements: bool = False,
    ) -> None:
        """`agents` gives the site and name of the agents whose samples belong in `history`.

        With `hears_acknowledgements` it also finds a process that sends no beacon, as the first release does.
        """
        self.id = secrets.token_hex(6)
        self.problem: str | None = None  # This says who else stores the agents' samples elsewhere.
        self._history, self._agents = history, agents
        self._hears_acknowledgements = hears_acknowledgements
        self._lock = threading.Lock()
        self._peers: dict[str | None, _Peer] = {}
        self._mark: int | None = None
        self._marked_at = -_RENEW_MARK
        self._overheard: set[str] = set()
        self._stopped = threading.Event()
        self._session = MqttSession(
            mqtt,
            f"heatloop-witness-{self.id}",
            [str(Topic(site or "+", SUPERVISORS, "status"))],
            self._receive,
            on_connect=self._overheard.clear,
        )

    def start(self) -> None:
        self._session.start()
        threading.Thread(target=self._run, name="store-witness", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        self._session.stop()

    def _run(self) -> None:
        while not self._stopped.wait(_PERIOD):
            try:
                self._round()
            except Exception:
                log.exception("could not compare stores")

    def _round(self) -> None:
        now = time.monotonic()
        with self._lock:
            self._peers = {id: peer for id, peer in self._peers.items() if now - peer.heard < _GONE_AFTER}
            peers = list(self._peers.values())
        with suppress(StoreUnavailable):  # The store's own alarm tells of that.
            self._compare(peers, now)
        one_of_each_site = dict(sorted(self._agents()))
        beacon = Beacon(id=self.id, host=socket.gethostname()[:128], mark=self._mark).model_dump_json()
        for site in one_of_each_site:
            self._session.publish(str(Topic(site, SUPERVISORS, "status")), beacon)
        if self._hears_acknowledgements:
            self._overhear({str(Topic(*agent, "stored")) for agent in one_of_each_site.items()})
        problem = next(filter(None, map(_problem_with, peers)), None)
        if problem and problem != self.problem:
            log.error("%s", problem)
        self.problem = problem

    def _compare(self, peers: list[_Peer], now: float) -> None:
        """Look for the others' marks, and leave one for them. A process that is alone writes nothing."""
        for peer in peers:
            if peer.beacon and (mark := peer.beacon.mark) not in (None, peer.found):
                peer.found, peer.misses = (mark, 0) if self._holds(mark) else (None, peer.misses + 1)
        if not any(peer.beacon for peer in peers):
            self._mark = None
        elif self._mark is None or now - self._marked_at > _RENEW_MARK:
            # The random digits keep the marks of two processes apart on a coarse clock.
            self._mark, mark = None, time.time_ns() - secrets.randbelow(10**9)
            self._history.write_agent_metrics(mark, {_MARKS[:2]: {"mark": 1.0}})
            if self._holds(mark):
                self._mark, self._marked_at = mark, now

    def _holds(self, mark: int | None) -> bool:
        return mark is not None and bool(self._history.metrics(_MARKS, mark, mark + 1))

    def _overhear(self, topics: set[str]) -> None:
        """Listen to these acknowledgements alone. Whoever answers one agent of a site answers all of them."""
        for topic in topics ^ self._overheard:
            if self._session.listen(topic, topic in topics):
                self._overheard ^= {topic}

    def _receive(self, message: Message) -> None:
        if message.retained or len(message.payload) > _LARGEST_MESSAGE:
            return
        try:
            beacon = parse(Beacon, message.payload) if message.topic.endswith("/status") else None
            id = beacon.id if beacon else parse(Stored, message.payload).by
        except InputError:
            return
        now = time.monotonic()
        with self._lock:
            if id != self.id and (id in self._peers or len(self._peers) < _MOST_PEERS):
                peer = self._peers.setdefault(id, _Peer(now, now))
                peer.heard, peer.beacon = now, beacon or peer.beacon


def _problem_with(peer: _Peer) -> str | None:
    if peer.beacon and peer.misses >= _MISSES:
        return (
            f"Another supervisor or ingest worker, on {peer.beacon.host}, serves the same agents with "
            "another store, so each store can miss samples. Stop one, or give both the same store."
        )
    if peer.beacon is None and peer.heard - peer.since > _BEACON_DUE:
        return (
            "Another supervisor or ingest worker, of an older release or beyond a bridge, acknowledges the "
            "same agents' samples. If it has another store, this one can miss samples. Stop one of the two."
        )
    return None
