"""Whether a loop is too far from its setpoint, and is not merely on its way there. Pure."""

import math

from heatloop_edge.protocol.telemetry import Sample

_PROGRESS = 0.05  # of the limit


class Deviation:
    """One spell of one loop in auto."""

    def __init__(self) -> None:
        self._held: float | None = None  # the last setpoint that the loop reached
        self._aim = self._mark = math.nan  # the setpoint, and the temperature at the last progress towards it
        self._marked_at = math.inf
        self._error = 0.0

    def exceeds(self, sample: Sample, limit: float, patience: float) -> bool:
        """A loop on its way is excused until it has made no progress for `patience` plant seconds."""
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
        return abs(error) > limit and not (is_on_its_way and now - self._marked_at < patience)
