"""The reading repeats itself exactly while the input should have moved it."""

import math

from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety.experience import LEAST_REACH, Experience
from heatloop_edge.safety.history import RecentHistory

_LEAST_REPEATS = 12
_LIVELY_WAIT = 30.0  # s
_SATURATED = 0.9


class FrozenReading:
    """A coarse sensor repeats itself in a healthy loop, so each sign of a fault is measured in its steps."""

    def __init__(self, history: RecentHistory, experience: Experience) -> None:
        self._history, self._experience = history, experience
        self._changed_at = math.nan
        self._restart()

    def _restart(self) -> None:
        self._blocks = self._saturated = self._suspect = 0
        self._mean_level = self._level_before = 0.0
        self._expected = 0.0  # K by which the input's moves should have shifted the reading
        self._disturbances = (math.inf, -math.inf)
        self._has_stopped_dead = False

    def check(self) -> Trip | None:
        history, texture = self._history, self._history.texture
        if texture.changed_at != self._changed_at:
            self._changed_at = texture.changed_at
            if self._blocks:
                self._restart()
            return None
        if not self._blocks:
            self._look_back()
        self._follow()
        self._suspect = self._suspect + 1 if self._should_have_moved() else 0
        if not self._has_waited():
            return None
        return Trip(
            code="frozen-reading",
            reason=f"The reading has been exactly {texture.value:g} °C for "
            f"{history.now - texture.changed_at:.0f} s, although the input should have moved it. Check the "
            "sensor, its transmitter and its wiring. If the load boils or melts here, set "
            "protection.boiling_point; if the sensor updates this rarely, raise protection.patience.",
        )

    def _has_waited(self) -> bool:
        history, texture = self._history, self._history.texture
        if not self._suspect or texture.repeats < _LEAST_REPEATS:
            return False
        if texture.is_lively and texture.repeats >= 3 * _LEAST_REPEATS:
            return history.now - texture.changed_at >= _LIVELY_WAIT * history.scale.patience
        quick = self._experience.quick_wait(history)
        if self._has_stopped_dead and self._suspect >= quick:
            return True
        return self._suspect > min(history.settle, quick) and self._blocks > history.settle + history.window

    def _look_back(self) -> None:
        """Note how the reading came to a stand. A healthy one glides into its last step."""
        history = self._history
        levels = history.recent_levels(history.settle + 3)
        # The input since the last change is no part of what led up to it.
        was_flat = len(levels) > 3 and abs(history.change(3)) <= 2 * history.resolution
        self._level_before = max(levels[2:] if was_flat else levels)
        # Single readings show a short or fast rise best, and averaged blocks a slow and noisy one.
        self._has_stopped_dead = history.texture.was_at_full_pace(history.scale.sign) or self._was_ramping()

    def _was_ramping(self) -> bool:
        history = self._history
        clear = max(8 * history.texture.quantum, 4 * history.resolution)
        for blocks in (1, 2, 4, 8, 16, 32):
            if len(history.warmth) < 2 * blocks + 3:
                break
            last = history.change(blocks, ago=2)
            if last >= clear:
                earlier = history.change(blocks, ago=blocks + 2)
                final = history.change(max(blocks // 2, 1), ago=2)
                return 0.4 * last < earlier < 2.5 * last and final >= 0.4 * last
        return False

    def _response(self) -> tuple[float, float]:
        """Rate at full power and lag: the model's, or else those of a weak and slow plant."""
        scale = self._history.scale
        if scale.response:
            return scale.response.rate, min(scale.response.lag, 10 * scale.slow)
        reach = max(
            LEAST_REACH, self._history.warmth[-1] - self._experience.cold, 0.8 * self._experience.reach
        )
        return 2 * reach / scale.slow, scale.slow / 2

    def _follow(self) -> None:
        history = self._history
        level = history.levels[-1]
        rate, lag = self._response()
        self._blocks += 1
        self._saturated = self._saturated + 1 if level >= _SATURATED else 0
        # While a true reading stands still, the mean input is the one that holds it there.
        self._mean_level += (level - self._mean_level) / self._blocks
        steady = rate * lag * (level - self._mean_level)
        self._expected -= (steady - self._expected) * math.expm1(-history.scale.block / lag)
        least, most = self._disturbances
        self._disturbances = min(least, history.disturbance), max(most, history.disturbance)

    def _should_have_moved(self) -> bool:
        history, texture, scale = self._history, self._history.texture, self._history.scale
        if texture.is_lively:
            return self._saturated > 0 or abs(self._expected) > 0.25
        if history.is_boiling:
            return False
        # Under a drifting load a healthy reading dwells on one step, for a time that grows as its root.
        clear = max(7 * texture.quantum, 7 * math.sqrt(texture.quantum))
        clear += 2 * (self._disturbances[1] - self._disturbances[0])
        known = scale.model.disturbances if scale.model else {}
        if abs(self._expected) > clear and all(name in known for name in scale.action.signals):
            return True
        if not self._saturated:
            return False
        rate, lag = self._response()
        gained = -rate * lag * math.expm1(-self._saturated * scale.block / lag)
        if self._has_stopped_dead or gained * (history.levels[-1] - self._level_before) > clear:
            return True
        return texture.step == 0 and self._saturated * scale.block > scale.slow and not self._is_at_reach()

    def _is_at_reach(self) -> bool:
        """A reading that has never changed may be a plant that started at the most it can do."""
        response = self._history.scale.response
        return response is not None and response.loss(self._history.warmth[-1] - response.rest) > 0.75
