"""The agent: starts every thread, watches the control threads, and stops with the heaters off."""

import logging
import os
import queue
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from heatloop_edge import __version__
from heatloop_edge.agent.clock import Clock, Timestamper
from heatloop_edge.agent.commands import CommandHandler
from heatloop_edge.agent.config import AgentConfig, LoopBuilder
from heatloop_edge.agent.local import LocalServer
from heatloop_edge.agent.persistence import SAVE_INTERVAL, SavedState, StateFile, StateLost, StateSaver
from heatloop_edge.agent.reload import Reloader
from heatloop_edge.agent.runner import HUNG, Runner
from heatloop_edge.agent.runners import RunnerTable, build_runners
from heatloop_edge.agent.uplink import Uplink
from heatloop_edge.errors import HeatloopError
from heatloop_edge.loop.journal import MAX_TEXT, Journal
from heatloop_edge.protocol.state import LoopState, Trip

log = logging.getLogger(__name__)

_WATCH_INTERVAL = 0.25  # s between looks for a hung control thread; it adds to the time until that trips
_MAX_STAGGER = 0.1  # s over which the loops' ticks are spread, which is short beside a heater's lags
_STOP_GRACE = 0.5  # s that the control threads get to switch off by themselves before that is forced
_STOP_TIMEOUT = 3.0  # s for each later stage of stopping, so that a hung device or disk cannot prevent it
_SAVE_TIMEOUT = 1.0  # s that the reply to an off command waits for the disk; a sound one takes far less


class Agent:
    def __init__(self, config: AgentConfig) -> None:
        """Raise InputError for a wrong config. Nothing is opened or heated until `run`."""
        self._config = config
        self._file = StateFile(config.state_dir)
        self._file.claim()
        try:
            self._build()
        except BaseException:
            self._file.release()
            raise

    def _build(self) -> None:
        config, saved, loss = self._config, None, None
        try:
            saved = self._file.load()
        except StateLost as error:
            loss = Trip(code="state-lost", reason=str(error)[:MAX_TEXT])
        timestamp = Timestamper(_last_timestamp(saved))
        builder = LoopBuilder(timestamp)
        pairs = builder.build(config.members)
        self._clock = clock = Clock(config.speed)
        self._stop_reasons: queue.SimpleQueue[str | BaseException] = queue.SimpleQueue()
        self.runners = RunnerTable(build_runners(pairs, clock, self._publish_and_save))
        self._journal = Journal(None, timestamp)
        self._saver = StateSaver(self._file, self.runners, config.members, timestamp)
        self._commands = CommandHandler(secrets.token_hex(8), clock, self.runners, self._save_if_off)
        self._uplink = Uplink(
            config, clock, self.runners, self._commands, self._journal, self._saver, timestamp.alarms
        )
        self._reloader = Reloader(
            config,
            clock,
            builder,
            self.runners,
            self._saver,
            self._uplink,
            self._journal,
            self._publish_and_save,
        )
        if saved:
            self._saver.restore(saved)
        spread = min(_MAX_STAGGER, *(loop.period for loop in config.loops.values()))
        for index, runner in enumerate(self.runners.values()):
            if config.speed == 1:
                # Loops that are due at the same instant would queue for the interpreter.
                runner.stagger = spread * index / len(self.runners)
            if loss:
                runner.latch(loss)
        self.runners.keep_in_step(config.is_simulated and config.speed > 1)
        # These loops hung before this start. If they hang again, systemd must not keep restarting the others.
        trips = {name: runner.snapshot.trip for name, runner in self.runners.items()}
        self._hung_before = {name for name, trip in trips.items() if trip and trip.code == HUNG}
        # A loop falls back once in each silence of the supervisor, which is known by the uptime of its start.
        self._fallen_back: dict[str, float] = {}

    def stop(self, reason: str | BaseException = "it was asked to") -> None:
        """Ask the agent to stop. This is safe in a signal handler."""
        self._stop_reasons.put(reason)

    def reload(self, path: Path) -> None:
        """Ask the agent to apply this config file. This is safe in a signal handler."""
        self._reloader.request(path)

    def run(self) -> None:
        """Control until `stop`. Raise HeatloopError if a part of the agent has failed."""
        self._journal.note("agent", f"started, version {__version__}")
        server = self._open_local_server()
        saver, uplink = self._spawn("state saver", self._saver.run), self._spawn("uplink", self._uplink.run)
        self._spawn("telemetry", self._uplink.telemetry.run)
        reason: str | BaseException = "of an error"
        try:
            for runner in self.runners.values():
                runner.start()
            self._spawn("reloader", self._reloader.run)
            reason = self._watch()
        finally:
            self._reloader.request_stop()
            self._switch_off()
            _notify_systemd("STOPPING=1")
            self._journal.note("agent", f"stopped because {reason}")
            if server:
                server.close()
            # The state is saved last, since commands still come in while the uplink shuts down.
            self._saver.save_now()
            self._uplink.request_stop()
            uplink.join(_STOP_TIMEOUT)
            self._saver.request_stop()
            saver.join(_STOP_TIMEOUT)
            self._file.release()
        if isinstance(reason, BaseException):
            raise HeatloopError(f"stopped with the heaters off, because of {reason!r}")

    def _watch(self) -> str | BaseException:
        """Switch off loops that hang and feed systemd's watchdog. Return the reason to stop."""
        is_ready = False
        while True:
            with suppress(queue.Empty):
                return self._stop_reasons.get(timeout=_WATCH_INTERVAL)
            ticking = set()
            for name, runner in self.runners.items():
                if runner.is_hung:
                    runner.force_off()
                elif runner.latest or is_ready:  # A loop that a reload has started may still be opening.
                    ticking.add(name)
                    self._check_supervisor(runner)
            if ticking and ticking >= self.runners.keys() - self._hung_before:
                _notify_systemd("WATCHDOG=1" if is_ready else "READY=1\nWATCHDOG=1")
                is_ready = True

    def _check_supervisor(self, runner: Runner) -> None:
        heard_at = self._uplink.heard_at
        silence = (self._clock.uptime() - heard_at) * self._clock.speed
        is_lost = silence > runner.settings.supervisor_lost.after
        if is_lost and self._fallen_back.get(runner.name) != heard_at and runner.lose_supervisor():
            self._fallen_back[runner.name] = heard_at

    def _switch_off(self) -> None:
        for runner in self.runners.values():
            runner.request_stop()
        deadline = time.monotonic() + _STOP_GRACE
        slow = [each for each in self.runners.values() if not each.join(max(deadline - time.monotonic(), 0))]
        forced = [runner.force_off() for runner in slow]
        deadline = time.monotonic() + _STOP_TIMEOUT
        for runner, threads in zip(slow, forced, strict=True):
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0))
            has_ended = runner.join(max(deadline - time.monotonic(), 0))
            if not has_ended and any(thread.is_alive() for thread in threads):
                log.error("%s: the device hangs, so its heater may still be on", runner.name)

    def _publish_and_save(self) -> None:
        """Publish and save a change that a loop has made with no command."""
        self._uplink.wake()
        self._saver.save_now()

    def _save_if_off(self, state: LoopState) -> None:
        # Whoever is told "off" must not find the heater on after a power cut.
        if state.mode == "off":
            self._saver.save_now(timeout=_SAVE_TIMEOUT)

    def _open_local_server(self) -> LocalServer | None:
        try:
            server = LocalServer(self._config.state_dir, self._commands, self.runners, self._uplink.alarms)
        except OSError as error:
            log.warning(
                "no commands at the device: %s cannot hold a socket: %s", self._config.state_dir, error
            )
            return None
        self._spawn("local commands", server.run)
        return server

    def _spawn(self, name: str, body: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                body()
            except BaseException as error:
                log.exception("the %s thread failed", name)
                self.stop(error)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread


def _last_timestamp(saved: SavedState | None) -> int:
    """Return the timestamp (ns) that new ones must exceed.

    If the wall clock is behind, this also skips those that may have been given out after the last save.
    """
    if saved is None or time.time_ns() > saved.label:
        return 0
    return saved.label + round(2 * SAVE_INTERVAL * 1e9)


def _notify_systemd(message: str) -> None:
    """Send one datagram to the socket that systemd names. Outside systemd, do nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
