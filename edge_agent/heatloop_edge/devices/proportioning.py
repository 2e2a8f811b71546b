"""Time-proportioning: a share of full power from a relay that is either on or off."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import NonNegative, Spec

_ROUNDING = 1e-9  # s


class Proportioning(Spec):
    cycle: Annotated[float, Field(ge=0.1, le=3600)] = Field(10.0, description="At most one pulse in this, s.")
    min_on: NonNegative = Field(0.0, description="Shortest pulse, s. Only off and a trip cut it short.")
    min_off: NonNegative = Field(0.0, description="Shortest pause, s. It also holds at the start.")

    @model_validator(mode="after")
    def _fits_in_a_cycle(self) -> Self:
        if self.min_on + self.min_off > self.cycle:
            raise ValueError("min_on and min_off together must not be longer than cycle")
        return self


class Proportioner:
    """Keeps an account of the on-time that is owed, so the mean power is right however the duty moves.

    A cycle begins with its pulse, and the next pulse waits for its end. No pulse starts at a duty of 0, but
    one that is running lasts until `min_on` has passed and nothing is owed. Times are in seconds.
    firmware/core/relay.c follows the same rules.
    """

    def __init__(self, settings: Proportioning) -> None:
        self._settings = settings
        self.is_on = False
        self._duty = 0.0
        self._owed = 0.0  # It is negative while a pulse is ahead of the demand.
        self._time = 0.0
        self._switched_at = self._duty_changed_at = self._cycle_end = -math.inf

    def update(self, now: float, duty: float) -> bool:
        """Whether the relay is on from `now`, for a `duty` from 0 to 1. Call it many times a cycle."""
        self._account(now, duty)
        settings, held = self._settings, now - self._switched_at + _ROUNDING
        is_cycle_over = now >= self._cycle_end - _ROUNDING
        cycle_end = now + settings.cycle if is_cycle_over else self._cycle_end
        due = self._owed + duty * (cycle_end - now)
        if self.is_on:
            is_on = duty >= 1 or held < settings.min_on or due > _ROUNDING
        else:
            is_worth_a_pulse = duty > 0 and due > max(settings.min_on - _ROUNDING, _ROUNDING)
            is_on = is_cycle_over and held >= settings.min_off and is_worth_a_pulse
        if is_on:
            self._cycle_end = cycle_end
        if is_on != self.is_on:
            self.is_on, self._switched_at = is_on, now
        return is_on

    def stop(self, now: float) -> None:
        """End a pulse at once, and forget what is owed. The pause and the cycle still run their course."""
        self._account(now, 0.0)
        self._owed = min(self._owed, 0.0)
        if self.is_on:
            self.rest(now)

    def rest(self, now: float) -> None:
        """Count `min_off` from `now`, for a relay that may have been on until then."""
        self.is_on, self._switched_at = False, now

    def _account(self, now: float, duty: float) -> None:
        cycle = self._settings.cycle
        owed = self._owed + (self._duty - self.is_on) * (now - self._time)
        # At no power or full power a debt cannot be paid, and after a whole cycle it would come too late.
        # Less than one shortest pulse is kept at no power, or small demands with gaps would never add up.
        is_stale = self._duty in (0, 1) and now - self._duty_changed_at >= cycle
        most = cycle if not is_stale else 0.0 if self._duty else self._settings.min_on
        self._owed = min(max(owed, -cycle), most)
        if duty != self._duty:
            self._duty_changed_at = now
        self._time, self._duty = now, duty
