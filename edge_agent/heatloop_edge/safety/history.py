"""The recent past of a loop, in averaged blocks, so that a tick costs only a few additions."""

import math
from collections import deque
from itertools import islice

from heatloop_edge.safety.scale import PlantScale
from heatloop_edge.safety.texture import NoiseEstimator

_LENGTH = 160
_LEAST_CHANGE = 0.05  # K


class RecentHistory:
    def __init__(self, scale: PlantScale, period: float, texture: NoiseEstimator) -> None:
        self.scale, self.texture = scale, texture
        self.warmth: deque[float] = deque(maxlen=_LENGTH)
        self.levels: deque[float] = deque(maxlen=_LENGTH)
        self.now = 0.0
        self.target: float | None = None  # the setpoint as a warmth, in auto
        self.is_boiling = False
        self.disturbance = 0.0  # K, from measured signals: now, and the most of late in each direction
        self.cooled = self.warmed = 0.0
        self.settle, self.window = scale.blocks(scale.settle), scale.blocks(scale.window)
        self._span = scale.block - period / 2
        self._averaging = math.sqrt(period / scale.block)
        self._fading = math.exp(-scale.block / (2 * scale.slow))
        self._began = math.inf
        self._sum = self._input = 0.0
        self._ticks = 0

    def add(self, now: float, temperature: float, applied: float) -> bool:
        """Note one tick, and say whether it has completed a block."""
        self._sum += temperature
        self._input += applied
        self._ticks += 1
        if self._began > now:
            self._began = now
        if now - self._began < self._span:
            return False
        self.warmth.append(self.scale.sign * self._sum / self._ticks)
        self.levels.append(self.scale.level(self._input / self._ticks))
        self._sum = self._input = 0.0
        self._ticks = 0
        self._began = self.now = now
        return True

    def disturb(self, warmth: float) -> None:
        self.disturbance = warmth
        self.cooled = max(self.cooled * self._fading, -warmth)
        self.warmed = max(self.warmed * self._fading, warmth)

    @property
    def resolution(self) -> float:
        """The least difference between two blocks that is surely no noise, K."""
        return _LEAST_CHANGE + self.texture.quantum + 4 * self.texture.noise * self._averaging

    def change(self, blocks: int, ago: int = 0) -> float:
        return self.warmth[-1 - ago] - self.warmth[-1 - ago - blocks]

    def recent_levels(self, blocks: int) -> list[float]:
        return list(islice(reversed(self.levels), blocks))

    def recent_warmth(self, blocks: int) -> list[float]:
        return list(islice(reversed(self.warmth), blocks))

    def describe(self, warmth: float) -> str:
        return f"{self.scale.sign * warmth:.1f} °C"
