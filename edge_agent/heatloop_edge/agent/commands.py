"""The checks that a command must pass before it reaches a loop, and the replies to it."""

from collections.abc import Callable, Mapping

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.runner import Runner
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Origin, prepare
from heatloop_edge.loop.journal import MAX_TEXT
from heatloop_edge.protocol.base import Report, ShortText, parse
from heatloop_edge.protocol.commands import MAX_COMMAND_BYTES, MAX_COMMAND_LIFE, Command, Refusal, Reply
from heatloop_edge.protocol.state import LoopState

# A reply is kept until its command expires, so that a repeat is answered and not applied twice.
# This bounds the memory that those replies take.
MAX_OPEN_COMMANDS = 1000


class _CommandId(Report):
    """The part of a malformed command that is needed to reply to it."""

    id: ShortText


class CommandHandler:
    """Only the MQTT thread may call `receive`. Any thread may call `execute`."""

    def __init__(
        self, run: str, clock: Clock, runners: Mapping[str, Runner], on_applied: Callable[[LoopState], None]
    ) -> None:
        """`run` is the id of this start of the agent. `on_applied` is called before the reply is made."""
        self.run = run
        self._clock, self._runners, self._on_applied = clock, runners, on_applied
        self._replies: dict[str, tuple[float, Reply]] = {}

    def receive(self, payload: bytes, retained: bool = False) -> Reply:
        """Handle a command from the network. Raise InputError if it has not even an id to reply to."""
        if len(payload) > MAX_COMMAND_BYTES:
            raise InputError(f"a command of {len(payload)} bytes is over the limit of {MAX_COMMAND_BYTES}")
        try:
            command = parse(Command, payload)
        except InputError as error:
            return self._reject(parse(_CommandId, payload).id, "malformed", str(error))
        if command.id in self._replies:
            return self._replies[command.id][1]
        if retained:
            return self._reject(command.id, "retained", "a retained command is never obeyed")
        if refusal := self._find_refusal(command):
            return self._reject(command.id, *refusal)
        reply = self.execute(command, check_revision=not command.is_plain_off)
        self._replies[command.id] = (command.expires, reply)
        return reply

    def execute(self, command: Command, check_revision: bool) -> Reply:
        """Apply a command. With `check_revision`, the loop must still be as its author saw it."""
        runner = self._runners.get(command.loop)
        if runner is None:
            known = ", ".join(self._runners)
            return self._reject(command.id, "unknown-loop", f"no loop {command.loop}; there are {known}")
        try:
            law = prepare(command.action)
        except Exception as error:
            return self._reject(command.id, "refused", f"the controller cannot be built: {error}")
        origin = Origin(command.id, command.author, command.reason)
        revision = command.revision if check_revision else None
        state, refusal, reason = runner.execute(command.action, origin, law, revision, self.run)
        if refusal:
            return self._reject(command.id, refusal, reason, state)
        assert state
        self._on_applied(state)
        return Reply(id=command.id, result="applied", run=self.run, uptime=self._clock.uptime(), state=state)

    def _find_refusal(self, command: Command) -> tuple[Refusal, str] | None:
        uptime = self._clock.uptime()
        if command.run != self.run:
            return "wrong-run", "the agent has restarted since this command was made"
        if command.expires < uptime:
            return "expired", f"it expired {uptime - command.expires:.1f} s ago"
        if command.expires > uptime + MAX_COMMAND_LIFE:
            return "malformed", f"expires: more than {MAX_COMMAND_LIFE:g} s after the agent's uptime"
        if len(self._replies) >= MAX_OPEN_COMMANDS:
            # An expired command is refused anyway, so its answer can go.
            self._replies = {id: entry for id, entry in self._replies.items() if entry[0] >= uptime}
        # Off commands may use twice the limit, so that a flood of other commands cannot keep a heater on.
        if len(self._replies) >= MAX_OPEN_COMMANDS * (2 if command.is_plain_off else 1):
            return "busy", f"over {MAX_OPEN_COMMANDS} commands have come and not yet expired"
        return None

    def _reject(self, id: str, refusal: Refusal, reason: str, state: LoopState | None = None) -> Reply:
        return Reply(
            id=id,
            result="rejected",
            refusal=refusal,
            reason=reason[:MAX_TEXT],
            run=self.run,
            uptime=self._clock.uptime(),
            state=state,
        )
