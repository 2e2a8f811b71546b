"""The plant heats although it is told not to: the relay is stuck on."""

import math

from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety.experience import IDLE, WARMEST_REST, Experience
from heatloop_edge.safety.history import RecentHistory
from heatloop_edge.safety.scale import ReducedModel

_STUCK_SHARE = 0.55  # of full power; less than this is taken for a load
_MOST_GAIN = 2.6  # times the model's: doubled in service, and 20 % off
_LOW = 0.15
_UNFED = 0.25  # of the input that the model needs to hold the temperature


class StuckOutput:
    def __init__(self, history: RecentHistory, experience: Experience, ambient_swing: float) -> None:
        self._history, self._experience, self._swing = history, experience, ambient_swing
        self._low = self._lingering = 0  # blocks in a row
        self._trough = math.inf  # the least warmth since the input went low
        self._peak = -math.inf  # the most since it last cooled

    def check(self) -> Trip | None:
        history = self._history
        warmth, response = history.warmth[-1], history.scale.response
        if history.levels[-1] > (_LOW if response else IDLE):
            self._low = self._lingering = 0
            self._trough, self._peak = math.inf, -math.inf
            return None
        self._low += 1
        self._trough, self._peak = min(self._trough, warmth), max(self._peak, warmth)
        rest = self._rest(response)
        is_hot = warmth >= rest + self._swing and self._is_as_if_heated(warmth, rest, response)
        if is_hot and self._peak - warmth < history.resolution + 0.1 * (warmth - rest):
            self._lingering += 1
        else:
            self._lingering, self._peak = 0, warmth
        if self._low <= history.settle + history.window:
            return None
        has_lingered = self._lingering * history.scale.block >= 1.5 * history.scale.slow
        return self._trip() if has_lingered or self._climbs(warmth, rest, response) else None

    def _rest(self, response: ReducedModel | None) -> float:
        """The most warmth that the plant may have with its heater off."""
        history, warm = self._history, self._experience.warm
        if response is None or math.isinf(response.lag):
            return warm + 1.5 * history.warmed
        if response.rest:  # 0 is a model that states no offset
            warm = min(warm, max(response.rest + 1.5 * self._swing, WARMEST_REST[history.scale.sign]))
        return max(warm, response.rest) + 1.5 * history.warmed

    def _allowed_share(self) -> float:
        history = self._history
        return _STUCK_SHARE + _MOST_GAIN * max(0.0, *history.recent_levels(history.settle + history.window))

    def _is_as_if_heated(self, warmth: float, rest: float, response: ReducedModel | None) -> bool:
        experience = self._experience
        if response:
            # Boiling hides a stuck relay's heat, but a dry heater may simply be holding that temperature.
            levels = self._history.recent_levels(self._history.settle + self._history.window)
            is_unfed = sum(levels) / len(levels) < _UNFED * response.loss(warmth - response.rest)
            return math.isfinite(response.lag) and (
                (self._history.is_boiling and is_unfed)
                or response.loss(warmth - rest) >= self._allowed_share()
            )
        # A plant with hardly any loss stays hot by itself, so it must have risen, or be known to need heat.
        held = experience.held
        needs_heat = held is not None and held[1] > 0.1 and warmth > held[0]
        has_risen = warmth - self._trough >= max(self._swing, 0.3 * (warmth - experience.cold))
        # Under a load the reach seems smaller than it is, so the latest is trusted only at a high input.
        reach = experience.reach if held and needs_heat and held[1] > 0.35 else experience.most_reach
        is_high = self._history.is_boiling or warmth >= experience.cold + _STUCK_SHARE * reach
        return is_high and (needs_heat or has_risen)

    def _climbs(self, warmth: float, rest: float, response: ReducedModel | None) -> bool:
        history = self._history
        blocks = history.window
        change, half = history.change(blocks), blocks // 2
        late = history.change(half)
        # A sudden shift, such as a lid that closes, raises only one half of the window.
        if min(late, change - late) < max(history.resolution, change / 5):
            return False
        if warmth - max(self._trough, rest) < self._swing and (
            response is None or math.isfinite(response.lag) or warmth - self._trough < self._swing
        ):
            return False
        if response is None:
            at_full_power = self._experience.steepest * blocks * history.scale.block
            return change >= max(self._swing, 0.15 * self._experience.most_reach, 0.2 * at_full_power)
        share = (change - history.resolution) / (blocks * history.scale.block * response.rate)
        if math.isinf(response.lag):
            share -= 1.5 * history.warmed / (response.rate * history.scale.slow)
        return share + response.loss(warmth - change / 2 - rest) >= self._allowed_share()

    def _trip(self) -> Trip:
        history = self._history
        return Trip(
            code="stuck-output",
            reason=f"The input has been low for {self._low * history.scale.block:.0f} s, yet the reading "
            f"went from {history.describe(self._trough)} to {history.describe(history.warmth[-1])}, as if "
            "at full power. Cut the supply, and check the relay or valve and its wiring. If something else "
            "drives the temperature this far, raise protection.ambient_swing; if the plant coasts this "
            "long, raise protection.patience.",
        )
