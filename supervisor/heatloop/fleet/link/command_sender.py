"""Sending a command and waiting for its reply.

A command is repeated under one id until it is answered, and the agent acts on an id once. It expires on the
agent's clock when its sender stops waiting, so none can act after the sender has been told NoReply.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager

from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.commands import MAX_COMMAND_BYTES, Command, Reply
from heatloop_edge.protocol.topics import LoopId, Topic

_REPEAT_AFTER = 1.0  # An unanswered command is repeated after this many seconds.
# Clones hold the connection in turns of about a second, so an off for them is repeated this often.
_REPEAT_FOR_CLONES = 0.2


class AgentOffline(HeatloopError):
    """The command was not sent."""


class NoReply(HeatloopError):
    """The command may or may not have acted, but it will not act any more. The loop's state tells which."""


class CommandSender:
    def __init__(self, publish: Callable[[str, bytes], bool]) -> None:
        self._publish = publish
        self._lock = threading.Lock()
        self._waiting: dict[tuple[str, str, str], queue.SimpleQueue[Reply | None]] = {}

    def note_reply(self, site: str, agent: str, reply: Reply) -> None:
        if replies := self._waiting.get((site, agent, reply.id)):
            replies.put(reply)

    def awaits(self, site: str, agent: str) -> bool:
        with self._lock:
            return any(key[:2] == (site, agent) for key in self._waiting)

    def abandon(self) -> None:
        with self._lock:
            for replies in self._waiting.values():
                replies.put(None)

    def exchange(
        self, loop: LoopId, command: Command, timeout: float, rivals: Callable[[], Set[str]]
    ) -> Reply:
        """Send a command and wait up to `timeout` seconds.

        A plain off follows the agent into a new run. `rivals` gives the runs that may be using the agent's
        name at once, and an off is answered only when each of them has answered.
        """
        deadline = time.monotonic() + timeout
        topic = str(Topic(loop.site, loop.agent, "command"))
        any_run = command.is_plain_off
        answers: dict[str, Reply] = {}
        sent = 0
        with self._expecting(loop, command.id) as replies:
            while True:
                awaited = rivals() - answers.keys() if any_run else set()
                if answers and not awaited:
                    return _worst(answers.values())
                if (left := deadline - time.monotonic()) <= 0:
                    break
                sent += self._publish(topic, _encoded(command))
                pause = _REPEAT_FOR_CLONES if awaited else _REPEAT_AFTER
                try:
                    reply = replies.get(timeout=min(left, pause))
                    while reply and (reply.run in answers or _is_superseded(reply, command)):
                        reply = replies.get(timeout=max(0, min(deadline - time.monotonic(), pause)))
                except queue.Empty:
                    continue
                if reply is None:
                    raise NoReply(f"the supervisor stopped before {loop} had replied")
                left = deadline - time.monotonic()
                if left > 0 and (reply.refusal == "expired" or (reply.refusal == "wrong-run" and any_run)):
                    # The sender is still waiting, so its estimate of the agent's clock was out of date. The
                    # reply has the true one.
                    command = command.model_copy(update={"run": reply.run, "expires": reply.uptime + left})
                elif reply.refusal == "wrong-run" and sent > 1:
                    raise NoReply(
                        f"the agent of {loop} restarted before it replied: look at the loop's state"
                    )
                else:
                    answers[reply.run] = reply
        if not sent:
            raise AgentOffline(f"there is no connection to the broker, so nothing was sent to {loop}")
        if answers:
            raise NoReply(f"more than one agent has the name of {loop}, and not all of them replied")
        raise NoReply(f"{loop} did not reply within {timeout:g} s: look at its state before you try again")

    @contextmanager
    def _expecting(self, loop: LoopId, id: str) -> Iterator[queue.SimpleQueue[Reply | None]]:
        key = (loop.site, loop.agent, id)
        with self._lock:
            if key in self._waiting:
                raise InputError(f"the command {id} is already on its way")
            replies = self._waiting[key] = queue.SimpleQueue()
        try:
            yield replies
        finally:
            with self._lock:
                del self._waiting[key]


def _worst(replies: Iterable[Reply]) -> Reply:
    """Choose the reply that speaks for several agents. One that lacks the loop has nothing to switch off."""
    return max(replies, key=lambda reply: (reply.refusal != "unknown-loop", reply.result == "rejected"))


def _is_superseded(reply: Reply, command: Command) -> bool:
    """Say whether the reply answers a copy from before the command was renewed."""
    if reply.refusal == "expired":
        return reply.run == command.run and reply.uptime < command.expires
    return reply.refusal == "wrong-run" and reply.run == command.run


def _encoded(command: Command) -> bytes:
    payload = command.model_dump_json().encode()
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"the command has {len(payload):,} bytes, and an agent takes {MAX_COMMAND_BYTES:,}")
    return payload
