"""Applies an edited config file to the running agent.

The whole file is tried first on loops that touch no hardware, so a wrong one changes nothing. Then only the
loops that differ are stopped, with their heaters off, and new ones take over from them. A machine and its
zones are replaced together.
"""

import queue
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.config import AgentConfig, LoopBuilder, MemberConfig, assemble, parse_config
from heatloop_edge.agent.persistence import StateSaver
from heatloop_edge.agent.runner import Runner
from heatloop_edge.agent.runners import RunnerTable, build_runners
from heatloop_edge.agent.uplink import Uplink
from heatloop_edge.devices import Wiring
from heatloop_edge.errors import HeatloopError, InputError, describe
from heatloop_edge.files import read_toml
from heatloop_edge.loop import Loop
from heatloop_edge.loop.journal import MAX_TEXT, Journal
from heatloop_edge.loop.settings import RunSettings
from heatloop_edge.machine import Machine

_STOP_TIMEOUT = 60.0  # s; every wait of a driver is far shorter, so a loop that has not stopped by then hangs


class Reloader:
    """It has a thread of its own, because it waits for the disk and for devices."""

    def __init__(
        self,
        config: AgentConfig,
        clock: Clock,
        builder: LoopBuilder,
        runners: RunnerTable,
        saver: StateSaver,
        uplink: Uplink,
        journal: Journal,
        on_change: Callable[[], None],
    ) -> None:
        """`on_change` is given to each new runner."""
        self._config, self._clock, self._builder, self._runners = config, clock, builder, runners
        self._saver, self._uplink, self._journal, self._on_change = saver, uplink, journal, on_change
        self._requests: queue.SimpleQueue[Path | None] = queue.SimpleQueue()
        self._is_stopping = False
        self._removed: dict[str, Journal] = {}  # A loop that is put back goes on from its last revision.

    def request(self, path: Path) -> None:
        """Have this file loaded. This is safe in a signal handler."""
        self._requests.put(path)

    def request_stop(self) -> None:
        """After this it starts no loop that is not yet in the table of runners."""
        self._is_stopping = True
        self._requests.put(None)

    def run(self) -> None:
        """Serve requests until `request_stop`. This is the body of a thread."""
        while (path := self._requests.get()) and not self._is_stopping:
            try:
                config, changed = self._try_out(path)
            except Exception as error:  # A plug-in may raise anything.
                text = f"The config was not reloaded, so all runs as before: {describe(error)}"[:MAX_TEXT]
                self._journal.note("reload", text, "warning")
                self._uplink.config_alarms = {**self._uplink.config_alarms, "config-refused": text}
            else:
                self._apply(config, changed)
            self._on_change()

    def _try_out(self, path: Path) -> tuple[AgentConfig, dict[str, MemberConfig]]:
        """Return the file's config, and its loops that are new or edited. Raise an error if it is wrong."""
        tables = read_toml(path)
        config = parse_config(tables, path)
        if config.speed != self._config.speed:
            # The present speed stays until a restart, and no real heater may run at it.
            parse_config(tables | {"speed": self._config.speed}, path)
        loops, members = [loop for loop, _ in assemble(config)], config.members
        running = {name: _effective(runner.loop) for name, runner in self._runners.items()}
        edited = {loop.zone_of or loop.name for loop in loops if running.get(loop.name) != _effective(loop)}
        changed = {}
        for loop in loops:
            if (loop.zone_of or loop.name) in edited:
                changed[loop.name], runner = members[loop.name], self._runners.get(loop.name)
                if memory := (runner.save() if runner else self._saver.remembered(loop.name)):
                    loop.restore(memory)
        for name, runner in self._runners.items():
            if runner.is_hung and (name in changed or name not in members):
                raise InputError(f"the loop {name} hangs, so only a restart can change it")
        return config, changed

    def _apply(self, config: AgentConfig, changed: Mapping[str, MemberConfig]) -> None:
        members = config.members
        old = {name: each for name, each in self._runners.items() if name in changed or name not in members}
        _stop(old)
        for name in reversed([name for name in old if name not in changed]):
            self._remove(old[name])
        # A device that is kept knows when its relay last switched, and a simulated one its temperature.
        kept = {
            name: device
            for name, runner in old.items()
            if name in changed and (device := runner.spare_device())
            if _device_settings(runner.settings) == _device_settings(changed[name])
        }
        new = build_runners(self._builder.build(changed, kept=kept), self._clock, self._on_change).values()
        plant_time = min(runner.deadline for runner in (*old.values(), *self._runners.values()))
        for runner in new:
            runner.deadline = plant_time
            if journal := self._removed.pop(runner.name, None):
                runner.journal.follow(journal)
        for runner in new:
            if runner is runner.crew[-1]:
                self._take_in(runner.crew, changed)
        self._runners.keep_in_step(config.is_simulated and self._clock.speed > 1)
        for runner in old.values():
            self._uplink.retire(runner)
        for runner in () if self._is_stopping else new:
            runner.start()
        self._report(config, [*old], [*changed])

    def _take_in(self, crew: Sequence[Runner], configs: Mapping[str, MemberConfig]) -> None:
        """No command gets through until the whole crew has taken over, so no off falls between two."""
        with self._saver.paused(), ExitStack() as stack:
            for runner in crew:
                if old := self._runners.get(runner.name):
                    stack.enter_context(old.paused())
            for runner in crew:
                self._saver.take_in(runner, configs[runner.name])
            for runner in crew:
                self._runners.put(runner)

    def _remove(self, runner: Runner) -> None:
        self._builder.bus.leave(runner.name)
        with self._saver.paused():
            self._saver.leave_out(runner)
            self._runners.remove(runner.name)
        self._removed[runner.name] = runner.journal

    def _report(self, config: AgentConfig, stopped: list[str], started: list[str]) -> None:
        outcomes = {
            "edited": [name for name in started if name in stopped],
            "added": [name for name in started if name not in stopped],
            "removed": [name for name in stopped if name not in started],
        }
        what = "; ".join(f"{outcome} {', '.join(names)}" for outcome, names in outcomes.items() if names)
        self._journal.note("reload", f"the config was reloaded: {what or 'no loop has changed'}")
        fixed = ", ".join(
            key
            for key, value in config
            if key not in ("loops", "machines") and value != getattr(self._config, key)
        )
        text = f"Only a restart of the agent applies the change of {fixed}. The loops were reloaded."
        self._uplink.config_alarms = {"restart-needed": text} if fixed else {}


def _stop(runners: Mapping[str, Runner]) -> None:
    """Switch off and let go of the devices. If one hangs, raise the error that stops the whole agent."""
    for runner in runners.values():
        runner.request_stop()
    deadline = time.monotonic() + _STOP_TIMEOUT
    for name, runner in runners.items():
        if not runner.join(max(deadline - time.monotonic(), 0)):
            raise HeatloopError(f"the loop {name} did not stop for the reload")


def _effective(loop: Loop) -> dict[str, object]:
    """`start` is for the first start only, so an edit of it is no reason to disturb a loop."""
    settings = loop.config if isinstance(loop, Machine) else loop.settings
    return {key: value for key, value in settings if key != "start"} | {"zone_of": loop.zone_of}


def _device_settings(settings: RunSettings) -> dict[str, object]:
    return {key: value for key, value in settings if key == "period" or key in Wiring.model_fields}
