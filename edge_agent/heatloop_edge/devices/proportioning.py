"""Time-proportioning: a share of full power from a relay that is either on or off."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import NonNegative, Spec

_ROUNDING = 1e-9  # s


class Proportioning(Spec):
    cycle: Annotated[float, Field(ge=0.1, le=3600)] = Field(10.0, description="At most one pulse in this, s.")
    min_on: NonNegative = Field(0.0, description="Shortest pulse, s. An input of 0 cuts it short.")
    min_off: NonNegative = Field(0.0, description="Shortest pause, s.")

    @model_validator(mode="after")
    def _fits_in_a_cycle(self) -> Self:
        if self.min_on + self.min_off > self.cycle:
            raise ValueError("min_on and min_off together must not be longer than cycle")
        return self


class Proportioner:
    """Time that a cycle could not give, or gave too much, carries over, so the mean power is right."""

    def __init__(self, settings: Proportioning) -> None:
        self._settings = settings
        self._is_on = False
        self._duty = 0.0
        self._owed = 0.0  # s of on-time
        self._time = 0.0
        self._switched = -math.inf
        self._cycle_end = -math.inf
        self._has_pulsed = False

    def update(self, now: float, duty: float) -> bool:
        """Whether the relay is on from `now`, for a `duty` from 0 to 1. Call it many times a cycle."""
        cycle = self._settings.cycle
        owed = self._owed + (self._duty - self._is_on) * (now - self._time)
        self._owed = min(max(owed, -cycle), cycle) if duty > 0 else 0.0
        self._time, self._duty = now, duty
        if now >= self._cycle_end - _ROUNDING:
            self._cycle_end, self._has_pulsed = now + cycle, False
        is_on = duty > 0 and self._wants_on(now)
        if is_on != self._is_on:
            self._is_on, self._switched = is_on, now
        self._has_pulsed = duty > 0 and (self._has_pulsed or is_on)
        return is_on

    def _wants_on(self, now: float) -> bool:
        settings, held = self._settings, now - self._switched + _ROUNDING
        due = self._owed + self._duty * (self._cycle_end - now)
        if self._is_on:
            return self._duty >= 1 or held < settings.min_on or due > _ROUNDING
        is_worth_a_pulse = not self._has_pulsed and due > max(settings.min_on - _ROUNDING, _ROUNDING)
        return held >= settings.min_off and (self._duty >= 1 or is_worth_a_pulse)
