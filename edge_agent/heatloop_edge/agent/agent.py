"""The agent: starts every thread, watches the control threads, and stops with the heaters off."""

import logging
import queue
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from heatloop_edge import __version__
from heatloop_edge.agent import systemd
from heatloop_edge.agent.assembly import assemble
from heatloop_edge.agent.clock import Clock, Labeller
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.desk import Desk
from heatloop_edge.agent.keeper import SAVE_INTERVAL, Keeper
from heatloop_edge.agent.panel import Panel
from heatloop_edge.agent.runner import HUNG, Runner
from heatloop_edge.agent.statefile import Saved, StateFile, StateLost
from heatloop_edge.agent.uplink import Uplink
from heatloop_edge.errors import HeatloopError
from heatloop_edge.loop.actions import lose_supervisor
from heatloop_edge.loop.journal import Journal
from heatloop_edge.protocol.state import LoopState, Trip

log = logging.getLogger(__name__)

_WATCH_INTERVAL = 0.25  # s
_WIDEST_STAGGER = 0.1  # s
_STOP_TIMEOUT = 3.0  # s for each stage of stopping


class Agent:
    def __init__(self, config: AgentConfig) -> None:
        """Raises InputError for a wrong config. Nothing is opened or heated until `run`."""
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
            loss = Trip(code="state-lost", reason=str(error)[:2000])
        label = Labeller(_last_label(saved))
        pairs = assemble(config, label)
        self._clock = clock = Clock(config.speed)
        self._stop_reasons: queue.SimpleQueue[str | BaseException] = queue.SimpleQueue()
        self.runners = {loop.name: Runner(loop, device, clock, self._announce) for loop, device in pairs}
        self._journal = Journal(None, label)
        self._keeper = Keeper(self._file, self.runners, label)
        self._desk = Desk(secrets.token_hex(8), clock, self.runners, self._make_last)
        self._uplink = Uplink(
            config, clock, self.runners, self._desk, self._journal, lambda: self._file.problem
        )
        if saved:
            self._keeper.recall(saved)
        spread = min(_WIDEST_STAGGER, *(loop.period for loop in config.loops.values()))
        for index, runner in enumerate(self.runners.values()):
            if config.speed == 1:
                # Loops that are due at the same instant would queue for the interpreter.
                runner.stagger = spread * index / len(self.runners)
            if loss:
                runner.loop.latch(loss)
            if config.speed > 1 and all(loop.is_simulated for loop in config.loops.values()):
                runner.in_step_with = list(self.runners.values())
        # A restart has not cured these, so they must not have systemd restart the others again and again.
        self._written_off = {loop.name for loop, _ in pairs if loop.trip and loop.trip.code == HUNG}
        self._fallen_back: dict[str, float] = {}

    def stop(self, reason: str | BaseException = "it was asked to") -> None:
        """Safe in a signal handler."""
        self._stop_reasons.put(reason)

    def run(self) -> None:
        """Control until `stop`. Raises HeatloopError if a part of the agent has failed."""
        self._journal.note("agent", f"started, version {__version__}")
        panel = self._open_panel()
        keeper, uplink = self._spawn("keeper", self._keeper.run), self._spawn("uplink", self._uplink.run)
        reason: str | BaseException = "of an error"
        try:
            for runner in self.runners.values():
                runner.start()
            reason = self._watch()
        finally:
            self._switch_off()
            systemd.notify("STOPPING=1")
            self._journal.note("agent", f"stopped because {reason}")
            if panel:
                panel.close()
            # The keeper goes last, since commands still come in while the uplink says farewell.
            self._keeper.save_now()
            self._uplink.request_stop()
            uplink.join(_STOP_TIMEOUT)
            self._keeper.request_stop()
            keeper.join(_STOP_TIMEOUT)
            self._file.release()
        if isinstance(reason, BaseException):
            raise HeatloopError(f"stopped with the heaters off, because of {reason!r}")

    def _watch(self) -> str | BaseException:
        is_ready = False
        while True:
            with suppress(queue.Empty):
                return self._stop_reasons.get(timeout=_WATCH_INTERVAL)
            ticking = set()
            for name, runner in self.runners.items():
                if runner.is_hung:
                    runner.rescue()
                elif runner.latest:
                    ticking.add(name)
                    self._check_supervisor(runner)
            if ticking and ticking >= self.runners.keys() - self._written_off:
                systemd.notify("WATCHDOG=1" if is_ready else "READY=1\nWATCHDOG=1")
                is_ready = True

    def _check_supervisor(self, runner: Runner) -> None:
        heard_at, loop = self._uplink.heard_at, runner.loop
        silence = (self._clock.uptime() - heard_at) * self._clock.speed
        is_due = (
            silence > loop.settings.supervisor_lost.after and self._fallen_back.get(loop.name) != heard_at
        )
        if is_due and runner.lock.acquire(timeout=0.05):
            try:
                self._fallen_back[loop.name] = heard_at
                lose_supervisor(loop)
            finally:
                runner.lock.release()
            runner.wake()
            self._announce()

    def _switch_off(self) -> None:
        for runner in self.runners.values():
            runner.request_stop()
        deadline = time.monotonic() + 0.5
        slow = [each for each in self.runners.values() if not each.join(max(deadline - time.monotonic(), 0))]
        rescues = [runner.rescue() for runner in slow]
        deadline = time.monotonic() + _STOP_TIMEOUT
        for runner, rescuers in zip(slow, rescues, strict=True):
            for rescuer in rescuers:
                rescuer.join(max(deadline - time.monotonic(), 0))
            has_ended = runner.join(max(deadline - time.monotonic(), 0))
            if not has_ended and any(rescuer.is_alive() for rescuer in rescuers):
                log.error("%s: the device hangs, so its heater may still be on", runner.loop.name)

    def _announce(self) -> None:
        """A loop has changed by itself."""
        self._uplink.wake()
        self._keeper.save_now()

    def _make_last(self, state: LoopState) -> None:
        # Whoever is told "off" must not find the heater on after a power cut.
        if state.mode == "off":
            self._keeper.save_now(timeout=1.0)

    def _open_panel(self) -> Panel | None:
        try:
            panel = Panel(self._config.state_dir, self._desk, self.runners)
        except OSError as error:
            log.warning(
                "no commands at the device: %s cannot hold a socket: %s", self._config.state_dir, error
            )
            return None
        self._spawn("panel", panel.run)
        return panel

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


def _last_label(saved: Saved | None) -> int:
    """With the wall clock behind, also skip the labels that were given after the last save."""
    if saved is None or time.time_ns() > saved.label:
        return 0
    return saved.label + round(2 * SAVE_INTERVAL * 1e9)
