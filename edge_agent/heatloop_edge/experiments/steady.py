"""Steady state, told with no knowledge of the plant's speed and in bounded memory."""

import math
from statistics import fmean

_MOST_BLOCKS = 96
_FEWEST_SAMPLES = 30
_DRIFT = 0.025  # of the whole change, over the last third of the time: about five lags of a first-order plant
_EARLIER_DRIFT = 0.06  # over the sixth before that, which tells a peak from a plateau
_FAINT_DRIFT = 0.1  # over the last three quarters, for a change that noise or coarse steps nearly hide


class SteadyDetector:
    """Compares the drift over the last third of the time so far with the change since the first sample."""

    def __init__(self) -> None:
        self._blocks: list[float] = []
        self._block_size = 1
        self._open_sum = 0.0
        self._open_count = 0
        self._recent: tuple[float, ...] = ()
        self._count = 0
        self._roughness = 0.0
        self._quantum = math.inf
        self.has_settled = False  # it has clearly moved, and come to rest
        self.is_flat = False  # no drift shows: it is at rest, or in its dead time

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
        if self._count >= _FEWEST_SAMPLES:
            self._judge()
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

    def _judge(self) -> None:
        noise, sixth, quarter = math.sqrt(self._roughness), len(self._blocks) // 6, len(self._blocks) // 4
        late, earlier, earliest = (self._mean(sixth, ago) for ago in range(3))
        drift, change = 2 * abs(late - earlier), abs(late - self._blocks[0])
        doubt = 2 * noise * math.sqrt(2 / (sixth * self._block_size))
        is_clear = change > 5 * max(noise, self._quantum)
        is_plateau = abs(earlier - earliest) <= _EARLIER_DRIFT * change + 2 * doubt
        self.is_flat = is_plateau and drift <= (doubt if is_clear else 2 * doubt)
        long_drift = max(abs(self._mean(quarter, 0) - self._mean(quarter, ago)) for ago in (1, 2))
        is_faint = max(2 * noise, 1.5 * self._quantum) < change < 20 * max(noise, self._quantum)
        self.has_settled = (is_clear and is_plateau and drift + doubt <= _DRIFT * change) or (
            is_faint and long_drift + doubt <= _FAINT_DRIFT * change
        )

    def _mean(self, blocks: int, ago: int) -> float:
        end = len(self._blocks) - ago * blocks
        return fmean(self._blocks[end - blocks : end])
