"""One loop's control thread, and the only way in which other threads reach that loop.

The control thread waits for its device and nothing else. The runner's lock guards the loop, and is never held
across I/O. Other threads call the runner's methods, which take the lock and return immutable values.
A machine and its zones call each other, so their runners are a crew that shares one lock.

Plant time is the agent's uptime multiplied by the speed of a simulation. For real heaters the two are equal.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from heatloop_edge.agent.clock import Clock
from heatloop_edge.control import Law
from heatloop_edge.devices import Device, DeviceError, Reading
from heatloop_edge.errors import InputError, describe
from heatloop_edge.loop import Loop, Origin
from heatloop_edge.loop.journal import MAX_TEXT
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.plugins import log_traceback
from heatloop_edge.protocol.commands import Action, Refusal
from heatloop_edge.protocol.state import LoopState, Trip
from heatloop_edge.protocol.telemetry import Sample
from heatloop_edge.safety.thresholds import STALE_PERIODS

HUNG = "hung"
_MAX_SAMPLES = 20_000  # This bounds the memory used while a hung disk keeps samples from being collected.
_REOPEN_AFTER = 1.0  # s between attempts to reopen a device that keeps failing
_FIRST_OPEN = 20.0  # s; a board that resets when it is opened takes a few, and nothing heats yet
_FIRST_TICK_WITHIN = 1.0  # s of plant time after the device has opened, however long the period is
_LEAST_HANG = 3.0  # real seconds; a fast simulation must not take a busy machine for a hang
_IN_STEP_POLL = 0.0005  # real seconds between looks at a simulated loop that has fallen behind

# A tick holds the lock for milliseconds, so a caller that waits this long has met a hung controller.
_LOCK_TIMEOUT = 1.0  # s
_POLL_TIMEOUT = 0.05  # s, for callers that serve every loop and will soon try again
_TRIP_TIMEOUT = 0.1  # s; if the lock is not free by then, the control thread latches the trip on its return
_NO_TIMEOUT = -1.0


class CommandResult(NamedTuple):
    """The outcome of a command. `state` is the loop's afterwards, or None if the loop hangs."""

    state: LoopState | None
    refusal: Refusal | None = None
    reason: str = ""


class StateUpdate(NamedTuple):
    """A loop's state, with a value that changes whenever the state is worth publishing again."""

    state: LoopState
    fingerprint: Hashable
    is_counting_down: bool


class _Crew:
    """Runners whose loops may change each other."""

    def __init__(self, runners: Sequence["Runner"]) -> None:
        self.runners = runners
        self.lock = threading.RLock()
        self.first_tick: float | None = None  # s of plant time; their ticks are whole periods after this


class Runner:
    def __init__(self, loop: Loop, device: Device, clock: Clock, on_change: Callable[[], None]) -> None:
        """`on_change` is called when the loop has changed with no command, as it does in a trip."""
        self.loop = loop  # Only the runner calls it.
        self.name, self.settings, self.journal = loop.name, loop.settings, loop.journal
        self.snapshot = loop.snapshot()  # It is replaced after every change, so any thread may read it.
        self.samples: deque[Sample] = deque(maxlen=_MAX_SAMPLES)
        self.latest: Sample | None = None
        self.overruns = self.dropped = 0
        self.device_problem: str | None = None
        self.hang: Trip | None = None  # It is set from `force_off` until the control thread has latched it.
        self.deadline = 0.0  # s of plant time at which the coming tick is due
        # In an accelerated simulation no tick is skipped, and these runners keep in step with this one.
        self.in_step_with: list[Runner] = []
        self.stagger = 0.0  # real seconds by which every deadline is put off
        self._crew = _Crew([self])
        self._device, self._clock, self._on_change = device, clock, on_change
        self._is_open = self._is_cut = self._is_stopping = False
        self._was_off = self._was_held = True  # Opening a device leaves it off.
        self._written = 0.0  # The device was last given this heater output.
        self._reopen_at = 0.0
        # A gap is a run of ticks in which the device has failed. Both times are in s of plant time.
        self._gap_began: float | None = None
        self._longest_gap = max(loop.settings.protection.sensor_timeout, STALE_PERIODS * loop.settings.period)
        self._has_failed = False  # The device has failed in the present tick.
        self._unwritten_since: float | None = None  # s of plant time
        self._due = clock.uptime() + _FIRST_OPEN
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"loop {loop.name}", daemon=True)
        self._emergency_threads: dict[str, threading.Thread] = {}
        self._successor: Runner | None = None

    def lead(self, zones: Sequence["Runner"]) -> None:
        """Form a crew of this machine's runner and its zones', before any of their threads start."""
        crew = _Crew([*zones, self])
        for runner in crew.runners:
            runner._crew = crew

    @property
    def crew(self) -> Sequence["Runner"]:
        """The runners of its machine's zones and then the machine's, or else itself alone."""
        return self._crew.runners

    # What other threads may ask of the loop.

    def execute(
        self, action: Action, origin: Origin, law: Law | None, revision: int | None, run: str
    ) -> CommandResult:
        """Apply a command, if the loop is still at `revision` or that is None.

        `law` is what `prepare` returned for the action, and `run` is the agent's run id.
        """
        with self._locked(_LOCK_TIMEOUT) as loop:
            if loop is None:
                return CommandResult(None, "busy", "the loop's controller hangs")
            if self._successor:
                return self._successor.execute(action, origin, law, revision, run)
            try:
                if revision is not None and revision != (present := loop.journal.revision):
                    reason = f"the loop has changed: it is at revision {present}, not {revision}"
                    return CommandResult(self._state(run), "conflict", reason)
                loop.apply(action, origin, law)
                state = self._state(run)
            except InputError as error:
                return CommandResult(self._state(run), "refused", str(error))
            except Exception as error:
                # The command may be half applied, so nothing about the loop can be trusted.
                log_traceback(self.name, error)
                trip = Trip(code="internal", reason=f"A command failed: {error!r}"[:MAX_TEXT])
                loop.latch(trip)
                self._wake_if_off()
                return CommandResult(self._state(run), "refused", trip.reason)
        self._wake_if_off()
        return CommandResult(state)

    def latch(self, trip: Trip) -> None:
        """Trip the loop before its thread starts."""
        with self._locked(_NO_TIMEOUT):
            self.loop.latch(trip)

    def lose_supervisor(self) -> bool:
        """Apply the loop's rule for a lost supervisor. Return False if the loop is busy."""
        with self._locked(_POLL_TIMEOUT) as loop:
            if loop is None or self._successor:
                return False
            loop.lose_supervisor()
        self._wake_if_off()
        self._on_change()
        return True

    def state(self, run: str) -> LoopState | None:
        """Return the loop's state, or None if its controller hangs."""
        with self._locked(_LOCK_TIMEOUT) as loop:
            return self._state(run) if loop else None

    def poll_state(self, run: str, known: Hashable) -> StateUpdate | None:
        """Return the loop's state, or None if its fingerprint is still `known` or the loop is busy."""
        with self._locked(_POLL_TIMEOUT) as loop:
            if loop is None:
                return None
            fingerprint = (loop.fingerprint(), self.device_problem is None)
            if fingerprint == known:
                return None
            return StateUpdate(self._state(run), fingerprint, self.snapshot.is_counting_down)

    def save(self) -> SavedLoop | None:
        """Return what the loop keeps across a restart, or None if its controller hangs."""
        with self._locked(_LOCK_TIMEOUT) as loop:
            return loop.save() if loop else None

    def restore(self, saved: SavedLoop) -> None:
        """Bring back all but the loop's mode, before its thread starts."""
        with self._locked(_NO_TIMEOUT):
            self.loop.restore(saved)

    def resume(self, saved: SavedLoop, outage: float | None, revision: int) -> None:
        """Resume after an outage (s; None if unknown), unless the loop has changed since `revision`."""
        with self._locked(_NO_TIMEOUT):
            if self.journal.revision == revision:
                self.loop.resume(saved, outage)

    def carry_on(self, saved: SavedLoop) -> None:
        """Take up the mode of the loop that this one replaces, before its thread starts."""
        with self._locked(_NO_TIMEOUT):
            self.loop.carry_on(saved)

    @contextmanager
    def handing_over(self, successor: "Runner") -> Iterator[SavedLoop]:
        """Once the thread has ended, yield what `successor` is to go on from.

        A command that comes meanwhile waits and then goes to the successor, so that no off is lost.
        """
        with self._locked(_NO_TIMEOUT):
            successor.journal.follow(self.journal)
            successor.overruns, successor.stagger = self.overruns, self.stagger
            yield self.loop.save("its settings were reloaded")
            self._successor = successor

    def paused(self) -> AbstractContextManager[object]:
        """Keep commands for the whole crew waiting, while it hands over."""
        return self._locked(_NO_TIMEOUT)

    def dismiss(self) -> SavedLoop:
        """Once the thread has ended, switch the loop off for good. Return it as it was until then."""
        with self._locked(_NO_TIMEOUT):
            why = "it was taken out of the config file"
            memory = self.loop.save(why)
            self.loop.switch_off(why)
            doubt = f", but its device has failed: {self.device_problem}" if self.device_problem else ""
            self.journal.change("reload", f"switched off, since {why}{doubt}", "warning")
            return memory

    def spare_device(self) -> Device | None:
        """Once the thread has ended, return its device for another runner, unless its cut-off may be open."""
        return None if self._is_cut or self._emergency_threads else self._device

    def stay_off(self, saved: SavedLoop, why: str) -> None:
        """Raise the alarm that the loop will not resume."""
        with self._locked(_NO_TIMEOUT):
            self.loop.stay_off(saved, why)

    @contextmanager
    def _locked(self, timeout: float) -> Iterator[Loop | None]:
        """Hold the lock and then renew the snapshot. Yield None if it is not free within `timeout` (s)."""
        if not self._crew.lock.acquire(timeout=timeout):
            yield None
            return
        try:
            yield self.loop
        finally:
            self._renew_snapshots()
            self._crew.lock.release()

    def _renew_snapshots(self) -> None:
        """A zone that another thread has switched off, or whose relay's turn has come, is woken to write."""
        self.snapshot = self.loop.snapshot()
        for other in self._crew.runners:
            if (other.journal.revision, other.loop.drive) != other.snapshot[:2]:
                other.snapshot = other.loop.snapshot()
                other._wake.set()

    def _state(self, run: str) -> LoopState:
        alarms = {"device": self.device_problem} if self.device_problem else {}
        return self.loop.state(run, self._clock.uptime(), **alarms)

    def _wake_if_off(self) -> None:
        """Have the control thread write 0 to the heater now, so that off never waits for the next tick."""
        if self.loop.mode == "off":
            self._wake.set()

    # Starting, stopping and watching the control thread.

    def start(self) -> None:
        self._thread.start()

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def join(self, timeout: float) -> bool:
        """Wait up to `timeout` (s). Return True once the thread has switched off and closed the device."""
        if self._thread.is_alive():
            self._thread.join(timeout)
        return not self._thread.is_alive()

    @property
    def is_hung(self) -> bool:
        """Whether the tick is overdue by more than the time that the loop may go without a reading."""
        if self._is_stopping and not self._thread.is_alive():
            return False
        longest = self.loop.protection.stale_after / self._clock.speed
        return self._clock.uptime() - self._due > (
            max(longest, _LEAST_HANG) if self._clock.speed > 1 else longest
        )

    def force_off(self) -> list[threading.Thread]:
        """Trip and switch off from outside a thread that hangs. Call it again for as long as it hangs.

        Each step has a thread of its own, since the device may hang any of them too. The threads that
        switch the heater off and open the cut-off are returned.
        """
        steps: dict[str, Callable[[], None]] = {
            "off": self._device.off,
            "cut-off": lambda: self._device.cut_off(True),
        }
        if not self._is_stopping and self.hang is None:
            silence = self._clock.uptime() - self._due
            self.hang = Trip(
                code=HUNG, reason=f"The device or the controller has not answered for {silence:.0f} s."
            )
            steps["trip"] = partial(self._latch_hang, self.hang)
        threads = self._emergency_threads
        for name, step in steps.items():
            if name not in threads or not threads[name].is_alive():
                threads[name] = threading.Thread(target=_attempt, args=(step,), name=name, daemon=True)
                threads[name].start()
        return [threads["off"], threads["cut-off"]]

    def _latch_hang(self, trip: Trip) -> None:
        with self._locked(_TRIP_TIMEOUT) as loop:
            if loop:
                loop.latch(trip)
                loop.lose_reading()
        self._on_change()

    # The control thread.

    def _run(self) -> None:
        period = self.loop.settings.period
        if not self.in_step_with:
            self.loop.limit_time(lambda: self._plant_time() > self.deadline + period)
        try:
            self._open()
            first, count = self._first_tick(period)
            # Deadlines are whole periods after the first, so lateness never adds up to drift.
            while self._wait_until(first + count * period):
                self._tick(self.deadline)
                count += 1
                missed = math.floor((self._plant_time() - first) / period) - count
                if missed > 0 and not self.in_step_with:
                    self.overruns += missed
                    count += missed
        finally:
            self._device.close()

    def _first_tick(self, period: float) -> tuple[float, int]:
        """Return the crew's first deadline, and how many of this loop's periods have gone by since.

        Zones tick together, so that one relay can start at the instant at which another stops.
        """
        grid, now = (
            min(period, _FIRST_TICK_WITHIN),
            self.deadline if self.in_step_with else self._plant_time(),
        )
        with self._crew.lock:
            if self._crew.first_tick is None:
                self._crew.first_tick = max(math.ceil(now / grid) * grid, 0.0)
        return self._crew.first_tick, max(math.ceil((now - self._crew.first_tick) / period), 0)

    def _plant_time(self) -> float:
        return (self._clock.uptime() - self.stagger) * self._clock.speed

    def _wait_until(self, deadline: float) -> bool:
        """Sleep until `deadline` (s of plant time). Return False if the agent stops meanwhile."""
        self.deadline, due = deadline, deadline / self._clock.speed + self.stagger
        while not self._is_stopping:
            uptime = self._clock.uptime()
            self._due = max(due, uptime)
            is_ahead = any(other.deadline < deadline and not other.is_hung for other in self.in_step_with)
            self._catch_up()
            if uptime >= due and not is_ahead:
                return True
            if self._wake.wait(due - uptime if uptime < due else _IN_STEP_POLL):
                self._wake.clear()
                if self.loop.mode == "off":
                    self._write(0.0, {}, is_off=True)
        return False

    def _catch_up(self) -> None:
        """Write a zone's output that has changed between two of its ticks."""
        if self.loop.zone_of and (snapshot := self.snapshot).input != self._written:
            self._write(snapshot.input, snapshot.outputs, self.loop.mode == "off", snapshot.is_held)

    def _tick(self, now: float) -> None:
        self._has_failed = False
        reading, loop = self._read(now), self.loop
        with self._crew.lock:
            revision = loop.journal.revision
            is_reset = self._is_cut and loop.trip is None
            try:
                sample = loop.tick(now, replace(reading, latched=None) if is_reset else reading)
            except Exception as error:
                log_traceback(self.name, error)
                loop.latch(Trip(code="internal", reason=f"The loop failed: {error!r}"[:MAX_TEXT]))
                sample = Sample(loop.name, loop.journal.timestamp(), now, "off", None, 0.0, None, None)
            if trip := self._device_trip(now):
                loop.latch(trip)
                sample = sample._replace(mode="off", input=0.0)
            self._renew_snapshots()
            snapshot, is_off = self.snapshot, loop.mode == "off"
        self._write(snapshot.input, snapshot.outputs, is_off, snapshot.is_held)
        if not self._is_open and self._has_failed and self._is_gap_short:
            self._reopen_and_write()
        self._switch_contactor(snapshot.trip is not None, is_reset)
        if not self._is_open:
            sample = sample._replace(input=0.0)
            with self._locked(_NO_TIMEOUT):
                if self._is_gap_short:
                    loop.miss_output()
                else:
                    loop.lose_output()
        elif not self._has_failed:
            self.device_problem = self._gap_began = None
        self.dropped += len(self.samples) == _MAX_SAMPLES
        self.samples.append(sample)
        self.latest = sample
        if loop.controller_failure:
            log_traceback(self.name, loop.controller_failure)
        if snapshot.revision != revision:
            self._on_change()

    @property
    def _is_gap_short(self) -> bool:
        return self._gap_began is None or self.deadline - self._gap_began < self._longest_gap

    def _reopen_and_write(self) -> None:
        """Closing has switched the heater off, and one garbled reply should not cost a period of heat."""
        if self._clock.uptime() < self._reopen_at:
            return
        self._due = self._clock.uptime()
        self._open()
        # Opening can take seconds, in which the loop may have been switched off or found to hang.
        if not (self.hang or self._is_stopping):
            snapshot = self.snapshot
            self._write(snapshot.input, snapshot.outputs, self.loop.mode == "off", snapshot.is_held)

    def _device_trip(self, now: float) -> Trip | None:
        """Find the faults that the loop cannot see: a hang that is over, and a device that refuses writes."""
        if hang := self.hang:
            self.hang = None
            return hang
        since = self._unwritten_since
        if since is None or now - since < self.loop.protection.stale_after:
            return None
        reason = (
            f"The heater could not be set for {now - since:.0f} s, and may still be on: {self.device_problem}"
        )
        return Trip(code="device", reason=reason[:MAX_TEXT])

    def _open(self) -> None:
        try:
            if self.loop.trip:
                self._device.cut_off(True)
                self._is_cut = True
            self._device.open()
        except Exception as error:
            self._close_after_error(error)
        else:
            self._is_open = True

    def _read(self, now: float) -> Reading:
        if not self._is_open and self._clock.uptime() >= self._reopen_at:
            self._open()
        if self._is_open:
            try:
                reading = self._device.read(now)
            except Exception as error:
                self._close_after_error(error)
            else:
                return reading
        return Reading(None, self.device_problem)

    def _write(self, input: float, outputs: Mapping[str, float], is_off: bool, is_held: bool = False) -> None:
        if not self._is_open:
            return
        try:
            # A relay finishes its pulse at an input of 0, which off, a trip and a hold must not wait for.
            if is_off and not self._was_off:
                self._device.off()
            elif is_held and not self._was_held:
                self._device.heater_off()
            self._was_off, self._was_held = is_off, is_held
            self._device.write(input, outputs)
        except Exception as error:
            self._close_after_error(error)
            if self._unwritten_since is None:
                self._unwritten_since = self.deadline
        else:
            self._unwritten_since, self._written = None, input
            if self.loop.zone_of:
                with self._locked(_NO_TIMEOUT):
                    self.loop.confirm_drive(input)

    def _switch_contactor(self, is_tripped: bool, is_reset: bool) -> None:
        if not self._is_open or (is_tripped == self._is_cut and not is_reset):
            return
        try:
            if is_reset:
                self._device.reset()
            self._device.cut_off(is_tripped)
        except Exception as error:
            self._close_after_error(error)
        else:
            self._is_cut = is_tripped

    def _close_after_error(self, error: Exception) -> None:
        """Whatever a driver raises, the device is closed, which switches it off as far as can be done."""
        if self._gap_began is None:
            self._gap_began = self.deadline
        # A device that was open until now is likely to be there still, so it is tried again at once.
        pause = 0.0 if self._is_open and self._is_gap_short else _REOPEN_AFTER / self._clock.speed
        cause = describe(error)
        self.device_problem = cause if isinstance(error, DeviceError) else f"the driver raised {cause}"
        log_traceback(self.name, error)
        self._is_open, self._has_failed = False, True
        self._device.close()
        self._reopen_at = self._clock.uptime() + pause


def _attempt(step: Callable[[], None]) -> None:
    with suppress(Exception):
        step()
