"""Writes telemetry from the broker into the store, and only then acknowledges it to the agent.

What cannot be written now is dropped unacknowledged, and waits in its agent's spool: that is the
back-pressure, and it is why a worker needs no state. Points that the store rejects would block that spool for
ever, so they go to the store's quarantine, and are acknowledged once they are there.
"""

import gc
import logging
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pydantic_core import to_json

from heatloop.fleet.link.batches import Batch, read_batch
from heatloop.fleet.link.cardinality import CardinalityLimit
from heatloop.fleet.link.meters import Meters
from heatloop.fleet.link.queue import FairQueue, QueuedMessage
from heatloop.history.store import Delivery, History, StoreUnavailable
from heatloop_edge.errors import InputError
from heatloop_edge.link.outbox import RESEND_AFTER
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.protocol.telemetry import MAX_BATCH_BYTES
from heatloop_edge.protocol.topics import Topic

log = logging.getLogger(__name__)

_KIB, _MIB = 2**10, 2**20
# A larger message is part of a backlog, and takes the other lane so that live samples do not wait.
_LARGEST_LIVE = 16 * _KIB
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_RESPITE = 0.5  # A store that failed is left alone for this many seconds.
_FAILURE_LAPSES = 30.0  # A failed write counts against readiness for this many seconds.
_SERVED_FOR = 600.0  # A site counts as served for this many seconds after an acknowledgement.
# A live message that has waited this many seconds will be sent again before it could be acknowledged.
_STALE = RESEND_AFTER / 2


class _Lane(NamedTuple):
    name: str
    capacity: int  # This many bytes may wait in all.
    share: int  # This many bytes of one agent may wait.
    write: int  # One write takes this many bytes of messages.
    pace: float  # A write that was not full is followed by the next after no less than this many seconds.
    threads: int


# Live messages are gathered, since a write costs as much as hundreds of samples. The backlog has two threads,
# so that one prepares a write while the other waits for the store.
_LIVE = _Lane("live", 32 * _MIB, 512 * _KIB, 1 * _MIB, 0.1, 1)
_BACKLOG = _Lane("backlog", 64 * _MIB, 2 * _MIB, 128 * _KIB, 0.0, 2)


class Ingest:
    def __init__(
        self,
        mqtt: MqttSettings,
        history: History,
        meters: Meters,
        id: str,
        *,
        group: str | None = None,
        site: str | None = None,
        on_samples: Callable[[Delivery], None] | None = None,
    ) -> None:
        """`id` signs the acknowledgements. Workers of one `group` share the messages.

        `on_samples` is called even if the store is down.
        """
        self._id = id
        self._history = history
        self._meters = meters
        self._on_samples = on_samples
        self._cardinality = CardinalityLimit()
        self._failure: str | None = None
        self._failed_at = -_RESPITE
        self._rejection = ""
        self._rejected_at = -_FAILURE_LAPSES
        self._last_served: dict[str, tuple[str, float]] = {}  # Each site has an agent and a time.
        self._stopped = threading.Event()
        self._queues = {lane: FairQueue(lane.capacity, lane.share) for lane in (_LIVE, _BACKLOG)}
        self._threads = [
            threading.Thread(target=self._run, args=[lane], name=f"ingest-{lane.name}", daemon=True)
            for lane in self._queues
            for _ in range(lane.threads)
        ]
        for lane, queue in self._queues.items():
            meters.queued.labels(lane.name).set_function(lambda queue=queue: queue.size)  # type: ignore[misc]
        share = f"$share/{group}/" if group else ""
        topics = [f"{share}{Topic(site or '+', '+', channel)}" for channel in ("telemetry", "event")]
        self.session = MqttSession(mqtt, f"heatloop-ingest-{secrets.token_hex(6)}", topics, self._receive)

    def start(self) -> None:
        # This setting affects the whole process. A batch is thousands of short-lived tuples without cycles,
        # and at Python's default the collector's passes over them cost a third of the work.
        if 0 < gc.get_threshold()[0] < _OBJECTS_BETWEEN_COLLECTIONS:
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        for thread in self._threads:
            thread.start()
        self.session.start()

    def stop(self) -> None:
        """Finish the writes that have begun. The agents will send the rest again."""
        self._stopped.set()
        for queue in self._queues.values():
            queue.close()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        self.session.stop()

    @property
    def write_problem(self) -> str | None:
        """The reason why writes fail.

        It lapses, since a store that is sent nothing cannot show that it is well.
        """
        return self._failure if time.monotonic() < self._failed_at + _FAILURE_LAPSES else None

    @property
    def rejection(self) -> str | None:
        """What the store has lately rejected, and what became of it."""
        return self._rejection if time.monotonic() < self._rejected_at + _FAILURE_LAPSES else None

    def served(self) -> list[tuple[str, str]]:
        """Return an agent of each site that has lately been acknowledged."""
        since = time.monotonic() - _SERVED_FOR
        return [(site, agent) for site, (agent, when) in self._last_served.copy().items() if when > since]

    def _receive(self, message: Message) -> None:
        topic = Topic.parse(message.topic)
        if topic is None:
            self._meters.drop("malformed", f"the topic {message.topic[:200]!r}")
        elif len(message.payload) > MAX_BATCH_BYTES:
            self._meters.refuse("too-large", topic, f"it has over {MAX_BATCH_BYTES:,} bytes")
        else:
            queue = self._queues[_LIVE if len(message.payload) <= _LARGEST_LIVE else _BACKLOG]
            if not queue.put(QueuedMessage(topic, message.payload, time.monotonic())):
                self._meters.drop("overload", topic)

    def _run(self, lane: _Lane) -> None:
        queue = self._queues[lane]
        while messages := queue.take(lane.write):
            began, was_full = time.monotonic(), queue.size > 0
            if lane is _LIVE and queue.size > lane.write:
                messages = self._shed(messages, began)
            try:
                if self._store([batch for message in messages if (batch := self._read(message))]):
                    oldest = min(message.arrived for message in messages)
                    self._meters.delay.labels(lane.name).observe(time.monotonic() - oldest)
            except Exception:
                log.exception("failed on %d messages", len(messages))
            if lane.pace and not was_full:
                self._stopped.wait(began + lane.pace - time.monotonic())

    def _shed(self, messages: list[QueuedMessage], now: float) -> list[QueuedMessage]:
        """Drop the messages that their agents will have sent again by the time that they are stored.

        Storing both copies would double the load, and so keep a passing overload going for ever.
        """
        fresh = [message for message in messages if now - message.arrived < _STALE]
        if len(fresh) < len(messages):
            self._meters.drop("overload", "the live lane is behind", len(messages) - len(fresh))
        return fresh

    def _read(self, message: QueuedMessage) -> Batch | None:
        try:
            batch = read_batch(message.topic, message.payload)
        except InputError as error:
            self._meters.refuse("malformed", message.topic, error)
            return None
        if refusal := self._cardinality.refusal(batch.delivery):
            self._meters.refuse("over-limit", message.topic, refusal)
            return None
        if batch.invalid:
            self._meters.complain(
                message.topic, f"{batch.invalid} rows of a batch were invalid, and are lost"
            )
        if self._on_samples:
            self._on_samples(batch.delivery)
        return batch

    def _store(self, batches: Sequence[Batch]) -> bool:
        if not batches:
            return False
        deliveries = [batch.delivery for batch in batches]
        if time.monotonic() > self._failed_at + _RESPITE:
            try:
                rejected = self._history.write(deliveries)
                stored = self._quarantine(batches) if rejected else batches
            except StoreUnavailable as error:
                self._failure, self._failed_at = str(error), time.monotonic()
            else:
                self._failure = None
                self._meters.samples.inc(sum(len(each.samples) for each in deliveries))
                self._meters.events.inc(sum(len(each.events) for each in deliveries))
                self._meters.rejected.inc(rejected + sum(batch.invalid for batch in batches))
                self._acknowledge(stored)
                return True
        self._meters.drop("store-down", self._failure, len(batches))
        return False

    def _quarantine(self, batches: Sequence[Batch]) -> Sequence[Batch]:
        """Have the rejected points of these batches kept, and return the batches that are safe."""
        quarantine = self._history.quarantine
        if quarantine is None:
            raise StoreUnavailable("the store rejects points, and has nowhere to keep them")
        unkept = quarantine.keep([batch.delivery for batch in batches])
        safe = [batch for batch in batches if batch.delivery[:2] not in unkept]
        fate = (
            "They cannot be kept aside, so they wait in the agents' spools"
            if unkept
            else "They are kept aside"
        )
        self._rejection = f"The store rejects points ({quarantine.reason}). {fate}."
        self._rejected_at = time.monotonic()
        if unkept:
            self._meters.drop("rejected", self._rejection, len(batches) - len(safe))
        return safe

    def _acknowledge(self, batches: Sequence[Batch]) -> None:
        ids = defaultdict(list)
        for batch in batches:
            ids[batch.delivery.site, batch.delivery.agent].append(batch.id)
        for (site, agent), stored in ids.items():
            self.session.publish(
                str(Topic(site, agent, "stored")), to_json({"batches": stored, "by": self._id})
            )
            self._last_served[site] = (agent, time.monotonic())
