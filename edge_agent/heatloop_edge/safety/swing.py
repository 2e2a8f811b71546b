"""Tells a loop that swings from one that is noisy, or that rings and dies away."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

_LASTING = 0.7  # of the swing one cycle before; a quarter-decay response keeps 0.25
_GROWING = 1.2
_LEAST_SPREAD = 0.25  # standard deviation over size; a sine has 0.35 and a sawtooth 0.29
_REGULAR = 1.5  # the most that one cycle's length may differ from the next


class Turn(NamedTuple):
    time: float
    value: float
    area: float = 0.0  # the integrals of the signal and of its square, up to here
    power: float = 0.0


class Swings:
    """Follows a signal from peak to trough, ignoring any move smaller than `least`."""

    def __init__(self) -> None:
        self.turns: deque[Turn] = deque(maxlen=8)
        self._high, self._low = Turn(0.0, -math.inf), Turn(0.0, math.inf)
        self._direction = 0
        self._latest: Turn | None = None

    def add(self, now: float, value: float, least: float) -> bool:
        """Whether the signal has just shown that it turned."""
        last = self._latest or Turn(now, value)
        area = value * (now - last.time)
        self._latest = here = Turn(now, value, last.area + area, last.power + area * value)
        if value > self._high.value:
            self._high = here
        if value < self._low.value:
            self._low = here
        if self.turns:  # ripple on a large swing is no turn
            least = max(
                least,
                0.15 * abs(self.turns[-1].value - (self._high if self._direction > 0 else self._low).value),
            )
        if self._direction >= 0 and self._high.value - value > least:
            turn, self._direction = self._high, -1
        elif self._direction <= 0 and value - self._low.value > least:
            turn, self._direction = self._low, 1
        else:
            return False
        self.turns.append(turn)
        self._high = self._low = here
        return True

    def lasts(self, halves: int) -> bool:
        """Whether the last `halves` half-cycles are regular and do not die away."""
        return self._keeps(halves, _LASTING)

    def grows(self, halves: int) -> bool:
        return self._keeps(halves, _GROWING)

    @property
    def size(self) -> float:
        return abs(self.turns[-1].value - self.turns[-2].value)

    @property
    def least_size(self) -> float:
        return min(abs(after.value - before.value) for before, after in pairwise(self.turns))

    @property
    def cycle(self) -> float:
        return self.turns[-1].time - self.turns[-3].time

    @property
    def is_wavelike(self) -> bool:
        """Whether the last cycle was on the move throughout, unlike load steps with calm between them."""
        first, middle, last = list(self.turns)[-3:]
        mean = (last.area - first.area) / self.cycle
        variance = (last.power - first.power) / self.cycle - mean * mean
        size = (abs(middle.value - first.value) + self.size) / 2
        return variance >= (_LEAST_SPREAD * size) ** 2

    def _keeps(self, halves: int, ratio: float) -> bool:
        if len(self.turns) <= halves:
            return False
        turns = list(self.turns)[-halves - 1 :]
        sizes = [abs(after.value - before.value) for before, after in pairwise(turns)]
        cycles = [after.time - before.time for before, after in zip(turns, turns[2:], strict=False)]
        return (
            all(later >= ratio * earlier for earlier, later in zip(sizes, sizes[2:], strict=False))
            and all(later >= 0.6 * earlier for earlier, later in pairwise(sizes))
            and max(cycles) <= _REGULAR * min(cycles)
        )
