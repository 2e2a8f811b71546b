"""A queue of bounded size in which every agent gets its turn."""

import threading
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from heatloop_edge.protocol.topics import Topic

_OVERHEAD = 512  # Each message is charged this many further bytes, so that tiny ones are not free.
# Agents that already have messages waiting may fill this share of the room, so that others still get in.
_OPEN_SHARE = 0.75


class QueuedMessage(NamedTuple):
    topic: Topic
    payload: bytes
    arrived: float  # This is in seconds on the monotonic clock.

    @property
    def cost(self) -> int:
        return len(self.payload) + _OVERHEAD


@dataclass(slots=True)
class _AgentQueue:
    messages: deque[QueuedMessage] = field(default_factory=deque)
    size: int = 0


class FairQueue:
    """Sizes are in bytes. The last quarter of the room is kept for agents that have nothing waiting."""

    def __init__(self, capacity: int, share: int) -> None:
        self.size = 0
        self._capacity = capacity
        self._share = share
        self._lines: dict[tuple[str, str], _AgentQueue] = {}
        self._turns: deque[tuple[str, str]] = deque()
        self._changed = threading.Condition()
        self._closed = False

    def put(self, message: QueuedMessage) -> bool:
        """Queue a message, or return False if there is no room for it."""
        key, cost = message.topic[:2], message.cost
        with self._changed:
            line = self._lines.get(key)
            if line is None:
                if self.size + cost > self._capacity:
                    return False
                line = self._lines[key] = _AgentQueue()
                self._turns.append(key)
            elif line.size + cost > self._share or self.size + cost > _OPEN_SHARE * self._capacity:
                return False
            line.messages.append(message)
            line.size += cost
            self.size += cost
            self._changed.notify()
        return True

    def take(self, budget: int) -> list[QueuedMessage]:
        """Wait, then take a message from each agent in turn up to `budget` bytes.

        A closed queue gives none.
        """
        messages = []
        with self._changed:
            self._changed.wait_for(lambda: self._turns or self._closed)
            while self._turns and budget > 0 and not self._closed:
                key = self._turns.popleft()
                line = self._lines[key]
                messages.append(line.messages.popleft())
                cost = messages[-1].cost
                line.size -= cost
                self.size -= cost
                budget -= cost
                if line.messages:
                    self._turns.append(key)
                else:
                    del self._lines[key]
        return messages

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
