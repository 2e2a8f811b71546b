"""Decides whether a loop is too far from its setpoint, and is not merely on its way there. It does no I/O."""

import math

from heatloop_edge.protocol.telemetry import Sample

_PROGRESS = 0.05  # A move towards the setpoint counts as progress once it is this share of the alarm's limit.


class Deviation:
    """Follows one loop for as long as it stays in auto."""

    def __init__(self) -> None:
        self._held: float | None = None  # This is the last setpoint that the loop reached.
        # These are the setpoint, and the temperature at the last progress towards it.
        self._aim = self._mark = math.nan
        self._marked_at = math.inf
        self._error = 0.0

    def exceeds(self, sample: Sample, limit: float, patience: float, is_cooling: bool = False) -> bool:
        """Say whether the error is over `limit` K.

        A loop on its way to the setpoint is excused until it has made no progress for `patience` plant
        seconds. With `is_cooling`, a program has turned the heater down and can do no more: then the way down
        may take any time, as long as the temperature does not climb by `limit`.
        """
        assert sample.output is not None and sample.setpoint is not None
        output, setpoint, now = sample.output, sample.setpoint, sample.elapsed
        error = setpoint - output
        is_step = not abs(setpoint - self._aim) <= limit / 2
        has_arrived = abs(error) <= limit / 2 or (error * self._error < 0 and not is_step)
        has_advanced = (output - self._mark) * math.copysign(1, error) >= _PROGRESS * limit
        if has_arrived:
            self._held = setpoint
        elif is_step:
            self._held = None
        if has_arrived or is_step or has_advanced or now < self._marked_at:
            self._mark, self._marked_at = output, now
        self._aim, self._error = setpoint, error
        is_on_its_way = self._held is None or abs(setpoint - self._held) > limit / 4
        is_cooling = is_cooling and error < 0 and output <= self._mark + limit
        return abs(error) > limit and not (is_on_its_way and (is_cooling or now - self._marked_at < patience))
