"""The input would take the plant past its limit, yet the reading shows nothing of it.

A sensor that reads too low does this, and so does a weaker heater or a heavy load. So it is only an alarm.
"""

import math

from heatloop_edge.safety.experience import Experience
from heatloop_edge.safety.history import RecentHistory

_MORE_INPUT = 1.5  # times what the reading accounts for
_CLEARS_AT = 1.3
_MODEL_ERROR = 1.25


class HiddenHeat:
    def __init__(self, history: RecentHistory, experience: Experience, limit: float) -> None:
        self._history, self._experience, self._limit = history, experience, limit
        self._implied: float | None = None  # the rise that the input alone would give, K
        self._blocks = 0
        self.alarm: str | None = None

    def check(self) -> None:
        history, scale = self._history, self._history.scale
        response = scale.response
        if response is None or math.isinf(response.lag) or scale.sign < 0:
            return
        rest = min(response.rest, self._experience.lowest) if response.rest else self._experience.cold
        rise = history.warmth[-1] - rest
        implied = rise if self._implied is None else self._implied
        steady = response.reach * history.levels[-1] + history.disturbance
        self._implied = implied = implied - (steady - implied) * math.expm1(-scale.block / response.lag)
        is_suspect = (
            implied > (_CLEARS_AT if self.alarm else _MORE_INPUT) * rise
            and rest + _MODEL_ERROR * implied > self._limit
            and not history.is_boiling
        )
        self._blocks = self._blocks + 1 if is_suspect else 0
        if self._blocks * scale.block <= scale.slow:
            self.alarm = None
        elif self.alarm is None:
            self.alarm = (
                f"By the model, this input heats the plant to {history.describe(rest + implied)}, but the "
                f"reading is {history.describe(rest + rise)}. Check the sensor against another one. If it is "
                "right, the heater is weaker or the load heavier: identify the plant again."
            )
