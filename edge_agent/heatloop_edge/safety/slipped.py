"""The sensor has come partly loose, so that the loop holds its setpoint on a reading that is too low.

In the end this looks like a weaker heater, which is healthy. What tells them apart is the start: a fall
faster than the plant can cool. A lid or a cold charge falls as fast, but then the input comes back down.
"""

import math
from itertools import accumulate
from operator import sub

from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety.experience import Experience
from heatloop_edge.safety.history import RecentHistory

_LEAST_FALL = 4.0  # K
_FALL_SHARE = 0.25  # of the rise above rest
_LEAST_SHORTFALL = 1.0  # K
_HEAVY_LOAD = 0.6  # of full power
_JUMP = 0.1  # of the rise in a second; with nothing known of the plant, only this is too fast
_LEAST_HOLDING_LEVEL = 0.1
_MORE_INPUT = 1.35
_LEAST_EXCESS = 3.0  # K
_LEAST_WAIT = 300.0  # s; a lid may stay open this long


class SlippedSensor:
    def __init__(self, history: RecentHistory, experience: Experience) -> None:
        self._history, self._experience = history, experience
        self._floor = -math.inf  # the least warmth that the plant can have cooled to
        self._top = -math.inf  # the warmth when the reading last kept above that floor
        self._followed_at = self._elapsed = 0.0
        self._fastest = math.inf  # K/s
        self._cold = experience.cold
        self._is_heating = False
        self._slope = 0.0  # K/s, before any fall
        self._fall: tuple[float, float] | None = None  # from and to
        self._reach = 0.0  # K at full power, before the fall
        self._anchor = 0.0
        self._steady = 0
        self._input_sum = 0.0

    @property
    def alarm(self) -> str | None:
        if self._fall is None:
            return None
        return "The reading fell faster than the plant can cool. Check that the sensor is in place."

    def follow(self, now: float, warmth: float) -> None:
        """On every tick, since the average of a block would blur the fall."""
        self._elapsed, self._followed_at = max(now - self._followed_at, 1e-3), now
        floor = self._floor - self._fastest * self._elapsed
        if warmth >= floor:
            self._floor = self._top = warmth
            return
        self._floor = floor
        if floor - warmth < _LEAST_SHORTFALL:
            return
        texture, rise = self._history.texture, self._top - self._cold
        blur = 2 * texture.quantum + 8 * texture.noise
        least = max(_LEAST_FALL, _FALL_SHARE * rise)
        # In a heat-up the rise hides much of the fall, but then any fall at all is strange.
        has_fallen = self._is_heating or self._top - warmth > least + blur
        if (
            has_fallen
            and rise > 2 * _LEAST_SHORTFALL
            and floor - warmth > (0.08 if self._is_heating else 0.12) * rise + blur
        ):
            self._note_fall(self._top, warmth)

    def check(self) -> Trip | None:
        history, experience = self._history, self._experience
        response = history.scale.response
        if response and math.isinf(response.lag):
            return None
        self._cold = min(response.rest, experience.lowest) if response and response.rest else experience.cold
        if self._floor == self._top and len(history.warmth) > 1:
            self._is_heating = history.levels[-1] > 0.5 and history.change(1) > history.resolution / 2
            step = history.scale.sign * history.texture.step - 2 * history.resolution
            self._slope = max(history.change(1) / history.scale.block, step / self._elapsed)
        self._fastest = self._fastest_fall(max(self._top - self._cold, 0.0))
        return self._confirm(history.warmth[-1], self._cold) if self._fall else None

    def _note_fall(self, before: float, after: float) -> None:
        if self._fall is None:
            held, response = self._experience.held, self._history.scale.response
            if held and abs(held[0] - before) < 0.2 * (before - self._cold):
                self._reach = (held[0] - self._cold) / held[1]
            else:
                self._reach = 0.9 * response.reach if response else self._recent_reach(before)
            self._fall = before, after
        self._fall = self._fall[0], min(self._fall[1], after)
        self._anchor, self._steady, self._input_sum = after, 0, 0.0

    def _recent_reach(self, before: float) -> float:
        """The reach as it seemed just before the fall; 0 unless the plant was nearly steady."""
        history, rise = self._history, before - self._cold
        blocks = history.settle + history.window
        # The newest block may hold the start of the fall.
        warmth, levels = history.recent_warmth(blocks + 1)[1:], history.recent_levels(blocks + 1)[1:]
        level = sum(levels) / blocks
        if len(warmth) < blocks or level < _LEAST_HOLDING_LEVEL:
            return 0.0
        return rise / level if max(abs(each - before) for each in warmth) < 0.05 * rise else 0.0

    def _fastest_fall(self, rise: float) -> float:
        """K/s, under a heavy load."""
        history = self._history
        if response := history.scale.response:
            levels = history.recent_levels(history.settle + 1)
            level, rate = min(levels), response.rate * response.quickness
            drive = 0.4 * level if level > 0 else 2.6 * level
            share = 1.3 * response.loss(rise + 1.5 * history.cooled) + _HEAVY_LOAD - drive
            if self._is_heating:
                # Levels are newest first. Only a cut of the input, or a load, can end the rise.
                cut = max(map(sub, levels, accumulate(levels, min)))
                share = min(share, _HEAVY_LOAD + 1.5 * cut - self._slope / rate)
            return max(share, 0.1) * rate
        if min(history.recent_levels(history.settle)) < 0:
            return math.inf  # a cooler of unknown strength is at work
        return 1.2 * self._experience.steepest or _JUMP * max(rise, 10.0)

    def _confirm(self, warmth: float, cold: float) -> Trip | None:
        history, scale = self._history, self._history.scale
        assert self._fall is not None
        before, after = self._fall
        if abs(warmth - self._anchor) > 0.1 * (before - cold) + history.resolution:
            self._anchor, self._steady, self._input_sum = warmth, 0, 0.0
        self._steady += 1
        if self._steady <= history.settle:
            return None
        self._input_sum += history.levels[-1]
        blocks = self._steady - history.settle
        if blocks * scale.block < max(_LEAST_WAIT * scale.patience, scale.slow / 2):
            return None
        self._fall = None
        level, rise = self._input_sum / blocks, max(warmth, self._anchor) - cold
        implied = level * self._reach - 1.5 * history.cooled
        needs_more = implied >= max(_MORE_INPUT * rise, rise + _LEAST_EXCESS) if self._reach else level > 0.95
        if not needs_more or history.is_boiling:
            return None
        return Trip(
            code="sensor-detached",
            reason=f"The reading fell from {history.describe(before)} to {history.describe(after)}, faster "
            f"than the plant can cool. Since then it has taken {level:.0%} of full power, far more than "
            f"it should, to hold {history.describe(warmth)}. Check that the sensor is firmly in place. If a "
            "lid or door was open all this time, raise protection.patience.",
        )
