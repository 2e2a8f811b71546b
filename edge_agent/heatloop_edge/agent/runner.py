"""One loop's control thread. It waits for its device and nothing else."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

from heatloop_edge.agent.clock import Clock
from heatloop_edge.devices import Device, Reading
from heatloop_edge.loop import Loop
from heatloop_edge.protocol.state import Trip
from heatloop_edge.protocol.telemetry import Sample

HUNG = "hung"
_MOST_SAMPLES = 20_000  # waiting for a courier whose disk hangs
_REOPEN_AFTER = 1.0  # s
_FIRST_OPEN = 20.0  # s; a board that resets takes a few, and nothing heats yet
_LEAST_HANG = 3.0  # real seconds, however fast a simulation runs


class Runner:
    def __init__(self, loop: Loop, device: Device, clock: Clock, on_change: Callable[[], None]) -> None:
        self.loop = loop
        self.lock = threading.Lock()  # around every use of `loop`, and never held across I/O
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.latest: Sample | None = None
        self.overruns = self.dropped = 0
        self.device_problem: str | None = None
        self.hang: Trip | None = None  # from a rescue until the control thread is back and has latched it
        self.deadline = 0.0  # of the coming tick, in plant time
        # In an accelerated simulation no tick is skipped, and these runners keep in step with this one.
        self.in_step_with: list[Runner] = []
        self.stagger = 0.0  # real seconds by which every deadline is put off
        self._device, self._clock, self._on_change = device, clock, on_change
        self._is_open = self._is_cut = self._is_stopping = False
        self._reopen_at = 0.0
        self._unwritten_since: float | None = None  # in plant time
        self._due = clock.uptime() + _FIRST_OPEN
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"loop {loop.name}", daemon=True)
        self._rescuers: dict[str, threading.Thread] = {}

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """After a command, so that off need not wait for the next tick."""
        if self.loop.mode == "off":
            self._wake.set()

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def join(self, timeout: float) -> bool:
        """True once the thread has switched off and closed the device."""
        if self._thread.is_alive():
            self._thread.join(timeout)
        return not self._thread.is_alive()

    @property
    def is_hung(self) -> bool:
        longest = self.loop.protection.stale_after / self._clock.speed
        return self._clock.uptime() - self._due > (
            max(longest, _LEAST_HANG) if self._clock.speed > 1 else longest
        )

    def rescue(self) -> list[threading.Thread]:
        """Trip and switch off from outside a thread that hangs. Call it again for as long as it hangs.

        Each step has a thread of its own, since the device may hang any of them too.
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
        for name, step in steps.items():
            if name not in self._rescuers or not self._rescuers[name].is_alive():
                self._rescuers[name] = threading.Thread(target=_attempt, args=(step,), name=name, daemon=True)
                self._rescuers[name].start()
        return [self._rescuers["off"], self._rescuers["cut-off"]]

    def _latch_hang(self, trip: Trip) -> None:
        if self.lock.acquire(timeout=0.1):
            try:
                self.loop.latch(trip)
                self.loop.measurement = None  # it is old, and must not pass for a reason to reset
            finally:
                self.lock.release()
        self._on_change()

    def _run(self) -> None:
        period = self.loop.settings.period
        if not self.in_step_with:
            self.loop.regulator.limit_time(lambda: self._plant_time() > self.deadline + period)
        try:
            self._open()
            count = 0 if self.in_step_with else max(math.ceil(self._plant_time() / period), 0)
            # Each deadline is a multiple of the period, so lateness never adds up to drift.
            while self._wait_until(count * period):
                self._tick(self.deadline)
                count += 1
                missed = math.floor(self._plant_time() / period) - count
                if missed > 0 and not self.in_step_with:
                    self.overruns += missed
                    count += missed
        finally:
            self._device.close()

    def _plant_time(self) -> float:
        return (self._clock.uptime() - self.stagger) * self._clock.speed

    def _wait_until(self, deadline: float) -> bool:
        """False if the agent stops meanwhile."""
        self.deadline, due = deadline, deadline / self._clock.speed + self.stagger
        while not self._is_stopping:
            uptime = self._clock.uptime()
            self._due = max(due, uptime)
            is_ahead = any(other.deadline < deadline and not other.is_hung for other in self.in_step_with)
            if uptime >= due and not is_ahead:
                return True
            if self._wake.wait(due - uptime if uptime < due else 0.0005):
                self._wake.clear()
                if self.loop.mode == "off":
                    self._write(0.0, {})
        return False

    def _tick(self, now: float) -> None:
        reading, loop = self._read(now), self.loop
        with self.lock:
            revision = loop.journal.revision
            is_reset = self._is_cut and loop.trip is None
            try:
                sample = loop.tick(now, replace(reading, latched=None) if is_reset else reading)
            except Exception as error:
                loop.latch(Trip(code="internal", reason=f"The loop failed: {error!r}"[:2000]))
                sample = Sample(loop.name, loop.journal.label(), now, "off", None, 0.0, None, None)
            if trip := self._own_trip(now):
                loop.latch(trip)
                sample = sample._replace(mode="off", input=0.0)
            if not self._is_open:
                loop.lose_output()
            input, outputs, is_tripped = loop.input, loop.outputs, loop.trip is not None
            has_changed = loop.journal.revision != revision
        self._write(input, outputs)
        self._switch_contactor(is_tripped, is_reset)
        if not self._is_open:
            sample = sample._replace(input=0.0)
        self.dropped += len(self.samples) == _MOST_SAMPLES
        self.samples.append(sample)
        self.latest = sample
        if has_changed:
            self._on_change()

    def _own_trip(self, now: float) -> Trip | None:
        """What the loop cannot see: a hang that is over, and a device that reads but takes no input."""
        if hang := self.hang:
            self.hang = None
            return hang
        since = self._unwritten_since
        if since is None or now - since < self.loop.protection.stale_after:
            return None
        reason = (
            f"The heater could not be set for {now - since:.0f} s, and may still be on: {self.device_problem}"
        )
        return Trip(code="device", reason=reason[:2000])

    def _open(self) -> None:
        try:
            if self.loop.trip:
                self._device.cut_off(True)
                self._is_cut = True
            self._device.open()
        except Exception as error:
            self._fail(error)
        else:
            self._is_open = True

    def _read(self, now: float) -> Reading:
        if not self._is_open and self._clock.uptime() >= self._reopen_at:
            self._open()
        if self._is_open:
            try:
                reading = self._device.read(now)
            except Exception as error:
                self._fail(error)
            else:
                return reading
        return Reading(None, self.device_problem)

    def _write(self, input: float, outputs: Mapping[str, float]) -> None:
        if not self._is_open:
            return
        try:
            self._device.write(input, outputs)
        except Exception as error:
            self._fail(error)
            if self._unwritten_since is None:
                self._unwritten_since = self.deadline
        else:
            self.device_problem = self._unwritten_since = None

    def _switch_contactor(self, is_tripped: bool, is_reset: bool) -> None:
        if not self._is_open or (is_tripped == self._is_cut and not is_reset):
            return
        try:
            if is_reset:
                self._device.reset()
            self._device.cut_off(is_tripped)
        except Exception as error:
            self._fail(error)
        else:
            self._is_cut = is_tripped

    def _fail(self, error: Exception) -> None:
        """Whatever a driver raises, the device is closed, which switches it off as far as can be done."""
        # A first failure is retried at once, so that one garbled reply costs one reading.
        pause = _REOPEN_AFTER / self._clock.speed if self.device_problem else 0.0
        self.device_problem = str(error) or repr(error)
        self._is_open = False
        self._device.close()
        self._reopen_at = self._clock.uptime() + pause
        with self.lock:
            self.loop.lose_output()


def _attempt(step: Callable[[], None]) -> None:
    with suppress(Exception):
        step()
