"""The alarms and their history. They are served from memory, so that a full disk does not silence them."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import get_args

from heatloop.fleet.alarms.states import Alarm, AlarmCondition, AlarmEvent, AlarmState, Key, Move, urgency
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.errors import NotFound
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.policies import Priority
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.topics import LoopId

KEPT_EVENTS = 100_000
# One source may have this many alarm codes. It chooses them freely, so their number needs a bound.
MOST_EDGE_CODES = 128
EDGE = "edge:"

_STATES = get_args(AlarmState)


class Alarms:
    def __init__(
        self, database: Database, audit: Audit, find_loop: Callable[[LoopId], LiveLoop] | None = None
    ) -> None:
        """`find_loop` lets an alarm name its loop's title and machine."""
        self._find_loop = find_loop
        self.listeners: list[Callable[[AlarmEvent], None]] = []  # A listener must not block.
        self.updates = 0  # It rises for as long as the alarm watch works.
        self._database = database
        self._audit = audit
        self._lock = threading.RLock()  # Nothing may wait for the database while it holds this lock.
        stored = [
            Alarm.model_validate_json(text) for (text,) in database.query("SELECT document FROM alarms")
        ]
        self._alarms = {alarm.id: alarm for alarm in stored}
        self._ids = {(alarm.source, alarm.code): alarm.id for alarm in stored}
        self._last_id = max(self._alarms, default=0)
        self._codes = Counter(alarm.source for alarm in stored)
        # This holds the time since which each condition has differed from its alarm.
        self._turning: dict[Key, float] = {}
        self._off_delays: dict[Key, float] = {}
        self._unsaved: deque[AlarmEvent] = deque(maxlen=KEPT_EVENTS)

    def listed(
        self, source: str | None = None, state: AlarmState | None = None, priority: Priority | None = None
    ) -> list[Alarm]:
        """List the matching alarms, most urgent first. Normal ones are listed only when asked for."""
        with self._lock:
            alarms = list(self._alarms.values())
        found = [
            alarm
            for alarm in alarms
            if source in (None, alarm.source)
            and priority in (None, alarm.priority)
            and (alarm.state == state if state else alarm.state != "normal")
        ]
        return sorted(found, key=lambda it: (_STATES.index(it.state), -urgency(it.priority), -it.raised))

    def history(
        self, source: str | None = None, before: int | None = None, limit: int = 100
    ) -> list[AlarmEvent]:
        """List what has happened to the alarms, newest first."""
        with suppress(StorageError):
            self.save()
        rows = self._database.newest(
            "SELECT id, document FROM alarm_events", {"source": source}, before, limit
        )
        return [AlarmEvent.model_validate_json(text).model_copy(update={"id": id}) for id, text in rows]

    def get(self, key: Key) -> Alarm | None:
        """Return the alarm in any state, or None if it has never been raised."""
        return self._alarms[self._ids[key]] if key in self._ids else None

    def is_active(self, key: Key) -> bool:
        return key in self._ids and self._alarms[self._ids[key]].active

    def update(
        self, present: Mapping[Key, AlarmCondition], is_known: Callable[[Key], bool], clock: float
    ) -> None:
        """Raise what is `present`, and clear the rest as far as it `is_known`.

        An alarm whose condition has become more urgent is raised anew. `clock` (s) times the delays.
        """
        now = time.time()
        with self._lock:
            turning = self._turning
            # A gap in what is known does not restart an on-delay, or a flickering sensor could mute an alarm.
            self._turning = {
                key: since
                for key, since in turning.items()
                if not (key in present or self.is_active(key) or is_known(key))
            }

            def has_lasted(key: Key, delay: float) -> bool:
                if clock - turning.get(key, clock) >= delay:
                    return True
                self._turning[key] = turning.get(key, clock)
                return False

            for key, condition in present.items():
                if (
                    key[1].startswith(EDGE)
                    and key not in self._ids
                    and self._codes[key[0]] >= MOST_EDGE_CODES
                ):
                    continue
                self._off_delays[key] = condition.off_delay
                alarm = self.get(key)
                is_told = alarm and alarm.active and urgency(alarm.priority) >= urgency(condition.priority)
                if not is_told and has_lasted(key, condition.on_delay):
                    self._note("raised", self._alarm(key).raise_(condition, now))
            for key, id in self._ids.items():
                alarm = self._alarms[id]
                may_clear = alarm.state == "acknowledged" if alarm.latched else alarm.active and is_known(key)
                is_gone = may_clear and key not in present
                if is_gone and has_lasted(key, self._off_delays.get(key, 0.0)):
                    self._note("cleared", alarm := alarm.clear(now))
                if alarm.shelved_until is not None and alarm.shelved_until <= now:
                    self._note("unshelved", alarm.unshelve(now), reason="its time on the shelf ran out")
            self.updates += 1

    def announce(self, key: Key, condition: AlarmCondition, occurrence: str) -> None:
        """Raise an alarm that is over at once, and only awaits acknowledgement.

        Each occurrence counts once. An alarm that is active stays so.
        """
        now = time.time()
        with self._lock:
            alarm = self._alarm(key)
            if alarm.occurrence != occurrence:
                raised = alarm.model_copy(update={"occurrence": occurrence}).raise_(condition, now)
                self._note("raised", raised if alarm.active else raised.clear(now))

    def latch(self, key: Key, condition: AlarmCondition, occurrence: str) -> None:
        """Raise an alarm for a loss, which stays active until it is acknowledged and no longer `present`.

        Each occurrence counts once. A further one meanwhile only renews the text.
        """
        with self._lock:
            alarm = self._alarm(key)
            if alarm.occurrence != occurrence:
                news = {"occurrence": occurrence, "latched": True, "text": condition.text}
                self._alarms[alarm.id] = renewed = alarm.model_copy(update=news)
                if not alarm.latched:
                    self._note("raised", renewed.raise_(condition, time.time()))

    def retire(self, chosen: Iterable[Alarm]) -> None:
        """Clear these alarms at once, because they are known to be over."""
        with self._lock:
            for alarm in (self._alarms[each.id] for each in chosen):
                if alarm.active:
                    self._note("cleared", alarm.clear(time.time()))

    def acknowledge(self, id: int, user: str, reason: str = "") -> Alarm:
        return self._act(id, "acknowledged", lambda alarm, now: alarm.acknowledge(user, now), user, reason)

    def acknowledge_all(self, chosen: Iterable[Alarm], user: str, reason: str = "") -> list[Alarm]:
        """Acknowledge those of `chosen` that await it, and have not been raised anew since."""
        waiting = [alarm for alarm in chosen if alarm.awaits_acknowledgement and self._is_as_seen(alarm)]
        now = time.time()
        changes = [_audited(alarm, alarm.acknowledge(user, now), user, reason) for alarm in waiting]
        try:
            with self._database.transaction():
                for change in changes:
                    self._audit.record(change)
        except StorageError:
            for change in changes:
                self._audit.record_or_keep(change)
        done = []
        with self._lock:
            for seen in filter(self._is_as_seen, waiting):
                done.append(self._alarms[seen.id].acknowledge(user, now))
                self._note("acknowledged", done[-1], user, reason)
        with suppress(StorageError):
            self.save()
        return done

    def shelve(self, id: int, duration: float, user: str, reason: str) -> Alarm:
        """Silence an alarm for `duration` seconds."""
        return self._act(id, "shelved", lambda alarm, now: alarm.shelve(user, now, duration), user, reason)

    def unshelve(self, id: int, user: str, reason: str = "") -> Alarm:
        return self._act(id, "unshelved", Alarm.unshelve, user, reason)

    def save(self) -> None:
        """Write the unsaved events. Those that cannot be written wait for the next try."""
        if not self._unsaved:
            return
        events: list[AlarmEvent] = []
        try:
            with self._database.transaction():
                with self._lock:
                    events = list(self._unsaved)
                    self._unsaved.clear()
                for event in events:
                    self._write(event)
        except StorageError:
            with self._lock:
                self._unsaved = deque([*events, *self._unsaved], maxlen=KEPT_EVENTS)
            raise

    def _write(self, event: AlarmEvent) -> None:
        alarm, execute = event.alarm, self._database.execute
        execute("REPLACE INTO alarms VALUES (?, ?)", alarm.id, alarm.model_dump_json())
        id = execute(
            "INSERT INTO alarm_events (source, document) VALUES (?, ?)", alarm.source, event.model_dump_json()
        )
        execute("DELETE FROM alarm_events WHERE id <= ?", id - KEPT_EVENTS)

    def _act(
        self, id: int, move: Move, step: Callable[[Alarm, float], Alarm], user: str, reason: str
    ) -> Alarm:
        if id not in self._alarms:
            raise NotFound(f"there is no alarm {id}")
        old = self._alarms[id]
        # The audit is written first, so that nothing is silenced without a record. On a full disk that of an
        # acknowledgement is kept for later, or the disk's own alarm would repeat and escalate without end.
        record = self._audit.record_or_keep if move == "acknowledged" else self._audit.record
        record(_audited(old, step(old, time.time()), user, reason))
        with self._lock:
            self._note(move, new := step(self._alarms[id], time.time()), user, reason)
        with suppress(StorageError):
            self.save()
        return new

    def _is_as_seen(self, seen: Alarm) -> bool:
        alarm = self._alarms[seen.id]
        return alarm.awaits_acknowledgement and alarm.raised == seen.raised

    def _alarm(self, key: Key) -> Alarm:
        if key not in self._ids:
            self._last_id = id = self._last_id + 1
            self._alarms[id] = Alarm(id=id, source=key[0], code=key[1])
            self._ids[key] = id
            self._codes[key[0]] += 1
        return self._alarms[self._ids[key]]

    def _titled(self, alarm: Alarm) -> Alarm:
        with suppress(InputError):  # Its source is no loop, or one that has been forgotten.
            if live := self._find_loop and self._find_loop(LoopId.parse(alarm.source)):
                machine = live.machine_id and str(live.machine_id)
                return alarm.model_copy(update={"title": live.state.title, "machine": machine})
        return alarm

    def _note(self, move: Move, alarm: Alarm, user: str | None = None, reason: str = "") -> None:
        self._alarms[alarm.id] = alarm = self._titled(alarm) if move == "raised" else alarm
        event = AlarmEvent(time=alarm.changed, event=move, user=user, reason=reason, alarm=alarm)
        self._unsaved.append(event)
        if alarm.state != "shelved" or move == "shelved":
            for listener in self.listeners:
                listener(event)


def _audited(old: Alarm, new: Alarm, user: str, reason: str) -> AuditedChange:
    before, after = (each.model_dump(include={"id", "code", "state", "shelved_until"}) for each in (old, new))
    return AuditedChange(
        user=user, action="alarm", target=old.source, before=before, after=after, reason=reason
    )
