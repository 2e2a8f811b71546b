"""Steady state, told with no knowledge of the plant's speed and in bounded memory."""

import math
from statistics import fmean

_MOST_BLOCKS = 96
_FEWEST_SAMPLES = 30
_DRIFT = 0.025  # of the whole change, over the last third of the time: about five lags of a first-order plant


class SteadyDetector:
    """Compares the drift over the last third of the time so far with the change since the first sample."""

    def __init__(self, expects_change: bool) -> None:
        """With `expects_change`, a flat start is taken for dead time, not for rest."""
        self._expects_change = expects_change
        self._blocks: list[float] = []
        self._block_size = 1
        self._open_sum = 0.0
        self._open_count = 0
        self._recent: tuple[float, ...] = ()
        self._count = 0
        self._roughness = 0.0
        self._quantum = math.inf
        self.is_steady = False

    @property
    def level(self) -> float:
        """The mean of the latest samples."""
        return fmean(self._blocks[-max(len(self._blocks) // 10, 1) :])

    def add(self, value: float) -> None:
        self._note_noise(value)
        self._open_sum += value
        self._open_count += 1
        if self._open_count < self._block_size:
            return
        blocks = self._blocks
        blocks.append(self._open_sum / self._block_size)
        self._open_sum, self._open_count = 0.0, 0
        self.is_steady = self._count >= _FEWEST_SAMPLES and self._judge()
        if len(blocks) == _MOST_BLOCKS:
            self._blocks = [(a + b) / 2 for a, b in zip(blocks[::2], blocks[1::2], strict=True)]
            self._block_size *= 2

    def _note_noise(self, value: float) -> None:
        self._count += 1
        if self._recent and value != self._recent[-1]:
            self._quantum = min(self._quantum, abs(value - self._recent[-1]))
        if len(self._recent) == 2:
            # A second difference is blind to a steady slope, and has six times the noise's variance.
            bend = value - 2 * self._recent[1] + self._recent[0]
            self._roughness += (bend * bend / 6 - self._roughness) / min(self._count - 2, 100)
        self._recent = (*self._recent[-1:], value)

    def _judge(self) -> bool:
        sixth = len(self._blocks) // 6
        late, earlier = fmean(self._blocks[-sixth:]), fmean(self._blocks[-2 * sixth : -sixth])
        drift, change = 2 * abs(late - earlier), abs(late - self._blocks[0])
        noise = math.sqrt(self._roughness)
        doubt = 2 * noise * math.sqrt(2 / (sixth * self._block_size))
        if change > 5 * max(noise, self._quantum):
            return drift + doubt <= _DRIFT * change or (not self._expects_change and drift <= doubt)
        return not self._expects_change and drift <= 2 * doubt
