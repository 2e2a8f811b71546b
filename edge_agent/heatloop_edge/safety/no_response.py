"""Power goes in and the reading does not follow: the sensor has fallen off, or the heater is dead."""

import math

from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety.experience import ROOM, Experience
from heatloop_edge.safety.history import RecentHistory
from heatloop_edge.safety.scale import ReducedModel

# A plant at half its gain, under a model that is 20 % off, still shows a third of the expected effect.
_LEAST_SHARE = 0.2
_PUSHING = 0.7
_SATURATED = 0.9
_LEAST_LID_TIME = 60.0  # s
_CHARGE_TIME = 0.1  # of the slow time: for so long a cold charge may take more than full power
_CHARGE_FALL = 0.25  # of the rise: a cold charge takes no more
_LID_LOSS = 4.0  # an open lid adds at most this many times the usual loss
_LONGEST_WINDOW = 120  # blocks


class NoResponse:
    def __init__(self, history: RecentHistory, experience: Experience) -> None:
        self._history, self._experience = history, experience
        self._pushing = self._saturated = self._failing = 0  # blocks in a row

    @property
    def alarm(self) -> str | None:
        if self._failing * 2 <= self._history.window:
            return None
        return "The input is high and the temperature does not follow. The loop trips if this goes on."

    def check(self) -> Trip | None:
        history = self._history
        level, response = history.levels[-1], history.scale.response
        self._pushing = self._pushing + 1 if level >= _PUSHING else 0
        self._saturated = self._saturated + 1 if level >= _SATURATED or self._is_all_it_asks(level) else 0
        if history.is_boiling or not (self._pushing or self._saturated):
            self._failing = 0
            return None
        if response and self._fails_model(response):
            return self._trip(self._pushing, "the model expects", "identify the plant again")
        if (response is None or math.isfinite(response.lag)) and self._stays_cold():
            return self._trip(self._saturated, "a working loop shows", "give the loop a model of it")
        return None

    def _is_all_it_asks(self, level: float) -> bool:
        """A law with no integral action never saturates, however far off it stays."""
        history = self._history
        if not history.scale.action.is_proportional or history.target is None:
            return False
        return level > 0.2 and history.target - history.warmth[-1] > 10

    def _fails_model(self, response: ReducedModel) -> bool:
        history, experience, scale = self._history, self._experience, self._history.scale
        clear_time = 2 * history.resolution / (_LEAST_SHARE * response.rate)
        blocks = min(max(history.window, scale.blocks(clear_time)), _LONGEST_WINDOW)
        if self._pushing <= history.settle + blocks:
            self._failing = 0
            return False
        warmth, change = history.warmth[-1], history.change(blocks)
        cold = min(response.rest, experience.lowest)
        share = (change + history.resolution) / (blocks * scale.block * response.rate)
        share += response.loss(warmth - change / 2 - cold)
        share += 1.5 * history.cooled / (response.rate * min(response.lag, scale.slow))
        level = min(history.recent_levels(history.settle + blocks))
        if share >= _LEAST_SHARE - (1 - level) / 2:
            self._failing = 0
            return False
        self._failing += 1
        # An open lid can take all of the power for a while, but only from a plant that is still warm.
        rest = max(cold, experience.cold)
        if warmth - rest < max(0.25 * (experience.highest - rest), 2.0) and math.isfinite(response.lag):
            return True
        lid_time = _LEAST_LID_TIME * scale.patience
        # A thermal model's waits are short, and a cold charge takes its time. A loose sensor falls further.
        before = max(history.recent_warmth(self._pushing + 1))
        if scale.answer and before - warmth < _CHARGE_FALL * (before - cold):
            lid_time = max(lid_time, _CHARGE_TIME * scale.slow)
        if share + _LID_LOSS * response.loss(warmth - cold) >= _LEAST_SHARE:
            lid_time = max(lid_time, scale.slow / 2)
        return (self._failing + blocks) * scale.block >= lid_time

    def _stays_cold(self) -> bool:
        history, experience, scale = self._history, self._experience, self._history.scale
        # A coarse sensor needs longer to show a slow rise, and beside a model this is only a backstop.
        blocks = history.window * (1 + min(2 * history.texture.quantum, 3.0))
        blocks = min(
            round(max(blocks, scale.blocks(scale.slow)) if scale.response else blocks), _LONGEST_WINDOW
        )
        wait = history.settle + blocks
        if scale.response is None and self._has_collapsed():
            wait = experience.quick_wait(history)
            blocks = (wait + 1) // 2
        elif scale.answer and self._has_collapsed():
            wait = scale.blocks(scale.answer)
            blocks = (wait + 1) // 2
        if self._saturated <= wait:
            return False
        if history.change(blocks) > history.resolution - history.texture.quantum / 2:
            return False
        warmth, cold = history.warmth[-1], experience.cold
        if not scale.is_sign_known and experience.lowest < experience.first - 1 - history.resolution:
            return False  # it may be a cooler at work
        reach = max(experience.reach, experience.highest - cold, 5.0)
        if history.target is not None and experience.held is None and cold <= ROOM[scale.sign] + 3:
            reach = max(reach, min(history.target - cold, 40.0))
        return warmth + 1.5 * history.cooled < cold + _LEAST_SHARE * reach

    def _has_collapsed(self) -> bool:
        """Whether the reading has lost most of its rise since just before the input saturated."""
        history, cold = self._history, self._experience.cold
        rise = max(history.recent_warmth(self._saturated + history.settle)) - cold
        return rise > 5 + 4 * history.resolution and history.warmth[-1] - cold < _LEAST_SHARE * rise

    def _trip(self, blocks: int, expectation: str, cure: str) -> Trip:
        history = self._history
        before = history.warmth[-min(blocks, len(history.warmth))]
        return Trip(
            code="no-response",
            reason=f"The input has been high for {blocks * history.scale.block:.0f} s, yet the reading went "
            f"from {history.describe(before)} to {history.describe(history.warmth[-1])}, far from what "
            f"{expectation}. Check that the sensor is in place, then the heater, its fuse and its supply. "
            f"If the plant is healthy, {cure} or raise protection.patience.",
        )
