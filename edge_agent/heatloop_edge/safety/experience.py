"""What a loop has seen of its plant: where it rests, and how far full power takes it.

It stands in for a missing model, and guards against a model's offset, which is often wrong.
"""

import math

from heatloop_edge.safety.history import RecentHistory

# As warmths, by the loop's sign: a usual room, and the warmest reading that may be a plant at rest.
ROOM = {1: 25.0, -1: -15.0}
WARMEST_REST = {1: 40.0, -1: -10.0}
LEAST_REACH = 15.0  # K; full power is taken to move any plant this far
_HOLDING_LEVELS = (0.03, 0.9)
_LEAST_TRUSTED_LEVEL = 0.25  # below it, a small load changes the apparent gain severalfold
_DRIFT_TIME = 2 * 3600.0  # s in which the surroundings may move by their whole swing
_LEAST_WAIT = 20.0  # s
IDLE = 0.02


class Experience:
    """The rest lies between `cold` and `warm`: each check takes the end that favours the plant."""

    def __init__(self, first: float, sign: int, ambient_swing: float) -> None:
        self._room, self._swing = ROOM[sign], ambient_swing
        self.cold = first if first <= WARMEST_REST[sign] else self._room
        self.warm = max(first, self._room)
        self.first = self.lowest = self.highest = first
        self.held: tuple[float, float] | None = None  # the latest warmth and level at a steady setpoint
        self.reach = 0.0  # K at full power, as it seemed there
        self.most_reach = first - self.cold
        self.steepest = 0.0  # K/s at full power, from a heat-up
        self.answer: float | None = None  # s from switching on until the reading had clearly risen
        self._switched_on: tuple[float, float] | None = None  # when, and the warmth then
        self._held_at = -math.inf
        self._blocks = 0

    def quick_wait(self, history: RecentHistory) -> int:
        """Blocks in which full power shows. Without a model, what was seen beats a guess from the tuning."""
        scale = history.scale
        if scale.response:
            return history.settle + history.window
        seen = scale.settle if self.answer is None else 3 * self.answer * scale.patience
        return min(scale.blocks(max(seen, _LEAST_WAIT * scale.patience)), history.settle + history.window)

    def learn(self, history: RecentHistory) -> None:
        warmth, scale = history.warmth[-1], history.scale
        self.lowest, self.highest = min(self.lowest, warmth), max(self.highest, warmth)
        if warmth < self.cold - 1.5 - history.resolution:
            self.cold = min(self.cold, self._room)
        self.warm = min(self.warm, max(warmth, self._room))
        if history.levels[-1] <= IDLE and warmth > self.warm:
            self.warm += self._swing * scale.block / max(_DRIFT_TIME, 10 * scale.slow)
        if history.levels[-1] > IDLE:
            self.most_reach = max(self.most_reach, warmth - self.cold)
        if scale.response is None:
            self._watch_heat_up(warmth, history)
        self._blocks += 1
        if self._blocks % 4 == 0:
            self._watch_steady_state(warmth, history)

    def _watch_heat_up(self, warmth: float, history: RecentHistory) -> None:
        levels = history.levels
        if levels[-1] <= IDLE:
            self._switched_on = None
        elif len(levels) == 1 or levels[-2] <= IDLE:
            is_cold = warmth - self.cold < 0.3 * ((history.target or warmth) - self.cold) + 1
            self._switched_on = (history.now - history.scale.block, warmth) if is_cold else None
        elif self._switched_on and warmth - self._switched_on[1] > 1 + 2 * history.resolution:
            self.answer, self._switched_on = history.now - self._switched_on[0], None
        if history.target is None or len(levels) < 4:
            return
        # Only while the plant is cold does its slope show the power, and only over several blocks.
        if history.warmth[-4] - self.cold < 0.35 * (history.target - self.cold):
            steps = [history.change(1, ago) for ago in range(3)]
            level = max(history.recent_levels(history.settle))
            if min(steps) > max(max(steps) / 2, history.resolution) and level > 0.2:
                self.steepest = max(self.steepest, max(steps) / history.scale.block / level)

    def _watch_steady_state(self, warmth: float, history: RecentHistory) -> None:
        blocks = history.settle + history.window
        if len(history.warmth) <= blocks or abs(history.change(blocks)) > 2 * history.resolution:
            return
        recent, levels = history.recent_warmth(blocks), history.recent_levels(blocks)
        if max(recent) - min(recent) > 3 * history.resolution:
            return
        if max(levels) <= IDLE and min(levels) >= -IDLE:
            # A passing load can hold the plant below where it rests.
            self.warm = min(self.warm, max(warmth, min(self.first, self._room)))
        elif history.target is not None and abs(history.target - warmth) < 0.5 + history.resolution:
            self._hold(warmth, sum(levels) / blocks, history)

    def _hold(self, warmth: float, level: float, history: RecentHistory) -> None:
        # A reading that has not changed since the last time may be frozen, and teaches nothing new.
        if not _HOLDING_LEVELS[0] < level < _HOLDING_LEVELS[1] or history.texture.changed_at < self._held_at:
            return
        self._held_at = history.now
        response = history.scale.response
        reach = 0.75 * response.reach if response and math.isfinite(response.lag) else LEAST_REACH
        self.cold = min(self.cold, warmth - LEAST_REACH * level)
        self.warm = min(self.warm, max(warmth - reach * level, min(self.first, self._room)))
        self.held, self.highest = (warmth, level), warmth
        self.reach = (warmth - self.cold) / max(level, _LEAST_TRUSTED_LEVEL)
        self.most_reach = max(self.most_reach, self.reach)
