"""The limit on failed logins."""

import math
import threading
from collections import deque
from typing import NamedTuple

from heatloop.fleet.errors import TooManyAttempts

WINDOW = 300.0  # Failed logins are counted over this many seconds.
# The tightest limit is on the pair, so that one machine cannot lock a user out for all others.
FOR_PAIR, FOR_ADDRESS, FOR_NAME = 5, 20, 50


class _Attempt(NamedTuple):
    time: float
    name: str
    address: str


class LoginThrottle:
    """An attempt counts as failed until it succeeds, so guesses sent at once cannot slip past."""

    def __init__(self) -> None:
        self._attempts: deque[_Attempt] = deque(maxlen=10_000)
        self._lock = threading.Lock()

    def attempt(self, name: str, address: str, now: float) -> None:
        """Count an attempt at `now` (monotonic seconds), or raise TooManyAttempts."""
        with self._lock:
            while self._attempts and self._attempts[0].time <= now - WINDOW:
                self._attempts.popleft()
            by_name = [each for each in self._attempts if each.name == name]
            by_address = [each for each in self._attempts if each.address == address]
            by_pair = [each for each in by_name if each.address == address]
            for failed, limit in ((by_pair, FOR_PAIR), (by_address, FOR_ADDRESS), (by_name, FOR_NAME)):
                if len(failed) >= limit:
                    raise TooManyAttempts(math.ceil(failed[-limit].time + WINDOW - now))
            self._attempts.append(_Attempt(now, name, address))

    def succeeded(self, name: str, address: str) -> None:
        with self._lock:
            for each in [each for each in self._attempts if (each.name, each.address) == (name, address)]:
                self._attempts.remove(each)
