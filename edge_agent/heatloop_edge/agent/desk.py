"""Decides whether a command may act, and remembers the answer."""

from collections.abc import Callable, Mapping

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.runner import Runner
from heatloop_edge.errors import InputError
from heatloop_edge.loop.actions import apply, prepare
from heatloop_edge.loop.journal import Origin
from heatloop_edge.protocol.base import Label, Report, parse
from heatloop_edge.protocol.commands import MAX_COMMAND_BYTES, MAX_COMMAND_LIFE, Command, Refusal, Reply
from heatloop_edge.protocol.state import LoopState, Trip

MAX_OPEN_COMMANDS = 1000  # answered and not yet expired
_LOCK_TIMEOUT = 1.0  # s


class _Addressed(Report):
    id: Label


class Desk:
    """`receive` is for one thread; `act` for any."""

    def __init__(
        self, run: str, clock: Clock, runners: Mapping[str, Runner], on_applied: Callable[[LoopState], None]
    ) -> None:
        self.run = run
        self._clock, self._runners, self._on_applied = clock, runners, on_applied
        self._answered: dict[str, tuple[float, Reply]] = {}

    def receive(self, payload: bytes, retained: bool = False) -> Reply:
        """Raises InputError if the payload has not even an id to answer to."""
        if len(payload) > MAX_COMMAND_BYTES:
            raise InputError(f"a command of {len(payload)} bytes is over the limit of {MAX_COMMAND_BYTES}")
        try:
            command = parse(Command, payload)
        except InputError as error:
            return self._reject(parse(_Addressed, payload).id, "malformed", str(error))
        if command.id in self._answered:
            return self._answered[command.id][1]
        if retained:
            return self._reject(command.id, "retained", "a retained command is never obeyed")
        if refusal := self._screen(command):
            return self._reject(command.id, *refusal)
        reply = self.act(command, is_checked=not command.is_plain_off)
        self._answered[command.id] = (command.expires, reply)
        return reply

    def act(self, command: Command, is_checked: bool) -> Reply:
        """With `is_checked`, only if the loop is still at the command's revision."""
        runner = self._runners.get(command.loop)
        if runner is None:
            known = ", ".join(self._runners)
            return self._reject(command.id, "unknown-loop", f"no loop {command.loop}; there are {known}")
        try:
            law = prepare(command.action)
        except Exception as error:
            return self._reject(command.id, "refused", f"the controller cannot be built: {error}")
        if not runner.lock.acquire(timeout=_LOCK_TIMEOUT):
            return self._reject(command.id, "busy", "the loop's controller hangs")
        try:
            loop = runner.loop
            if is_checked and command.revision != loop.journal.revision:
                reason = (
                    f"the loop has changed: it is at revision {loop.journal.revision}, not {command.revision}"
                )
                return self._reject(command.id, "conflict", reason, self.state(runner))
            apply(loop, command.action, Origin(command.id, command.author, command.reason), law)
            state = self.state(runner)
        except InputError as error:
            return self._reject(command.id, "refused", str(error), self.state(runner))
        except Exception as error:
            # It may be half applied, so nothing about the loop can be trusted.
            trip = Trip(code="internal", reason=f"A command failed: {error!r}"[:2000])
            runner.loop.latch(trip)
            runner.wake()
            return self._reject(command.id, "refused", trip.reason, self.state(runner))
        finally:
            runner.lock.release()
        runner.wake()
        self._on_applied(state)
        return Reply(id=command.id, result="applied", run=self.run, uptime=self._clock.uptime(), state=state)

    def state(self, runner: Runner) -> LoopState:
        """The caller holds the runner's lock."""
        alarms = {"device": runner.device_problem} if runner.device_problem else {}
        return runner.loop.state(self.run, self._clock.uptime(), **alarms)

    def _screen(self, command: Command) -> tuple[Refusal, str] | None:
        uptime = self._clock.uptime()
        if command.run != self.run:
            return "wrong-run", "the agent has restarted since this command was made"
        if command.expires < uptime:
            return "expired", f"it expired {uptime - command.expires:.1f} s ago"
        if command.expires > uptime + MAX_COMMAND_LIFE:
            return "malformed", f"expires: more than {MAX_COMMAND_LIFE:g} s after the agent's uptime"
        if len(self._answered) >= MAX_OPEN_COMMANDS:
            # An expired command is refused anyway, so its answer can go.
            self._answered = {id: entry for id, entry in self._answered.items() if entry[0] >= uptime}
        # Off has room of its own, so that a flood of other commands cannot keep a heater on.
        if len(self._answered) >= MAX_OPEN_COMMANDS * (2 if command.is_plain_off else 1):
            return "busy", f"over {MAX_OPEN_COMMANDS} commands have come and not yet expired"
        return None

    def _reject(self, id: str, refusal: Refusal, reason: str, state: LoopState | None = None) -> Reply:
        return Reply(
            id=id,
            result="rejected",
            refusal=refusal,
            reason=reason[:2000],
            run=self.run,
            uptime=self._clock.uptime(),
            state=state,
        )
