"""Where the loops of one agent read each other's values, for cascade, ratio and feedforward."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from heatloop_edge.protocol.state import Follow

LOOP_SIGNALS = ("output", "input", "setpoint")


class Posting(NamedTuple):
    valid_until: float
    values: Mapping[str, float]
    follow: Follow | None
    is_following: bool  # in auto, on the setpoint that it follows
    stuck: int  # +1 if it is saturated below its setpoint, −1 above, else 0


class Board:
    """Each loop replaces its own posting whole, so no reader ever waits for a writer."""

    def __init__(self) -> None:
        self._offered: dict[str, tuple[str, ...]] = {}
        self._postings: dict[str, Posting] = {}

    def join(self, loop: str, signals: Iterable[str]) -> None:
        self._offered[loop] = (*LOOP_SIGNALS, *signals)

    def offers(self, signal: str) -> bool:
        loop, _, name = signal.partition(".")
        return name in self._offered.get(loop, ())

    def post(self, loop: str, posting: Posting) -> None:
        self._postings[loop] = posting

    def read(self, signal: str, now: float) -> float | None:
        loop, _, name = signal.partition(".")
        posting = self._postings.get(loop)
        return posting.values.get(name) if posting and now <= posting.valid_until else None

    def follower(self, loop: str, now: float) -> Posting | None:
        """The inner loop that takes this loop's input as its setpoint."""
        signal = f"{loop}.input"
        for name in self._offered:
            posting = self._postings.get(name)
            if posting and posting.follow and posting.follow.signal == signal and now <= posting.valid_until:
                return posting
        return None
