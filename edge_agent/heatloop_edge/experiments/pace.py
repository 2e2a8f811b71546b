"""The share of full power at which a heat-up keeps to the loop's `setpoint_rate`."""

from heatloop_edge.experiments.pulse import Pulse
from heatloop_edge.experiments.trace import Trace

_FIRST_SHARE = 1 / 16
_AIM = 0.8  # of the allowed rate, since a change of the power shows only later
_WAIT = 3.0  # lags between changes
_CLEAR_RISE = 6.0  # resolutions that the allowed rate covers between changes


class Pace:
    """It starts low, and changes the power only once the last change has shown."""

    def __init__(self, trace: Trace, sign: float, allowed: float | None) -> None:
        self._trace, self._sign, self._allowed = trace, sign, allowed
        self.share = 1.0 if allowed is None else _FIRST_SHARE
        self.changed_at = trace.now
        self._rate = 0.0  # K/s at full power

    def follow(self, pulse: Pulse) -> None:
        trace, allowed = self._trace, self._allowed
        if allowed is None:
            return
        since = trace.now - max(self.changed_at, pulse.started)
        lag = pulse.lag or (pulse.age - since) / _WAIT
        wait = max(_WAIT * lag, _CLEAR_RISE * trace.resolution / allowed, 20 * trace.period)
        slope = self._sign * trace.slope(wait / 2)
        if since < (wait / 2 if slope > allowed else wait):
            return
        self._rate = max(self._rate, slope / self.share)
        wanted = self.share + (_AIM * allowed - slope) / self._rate if self._rate > 0 else 1.0
        share = min(max(wanted, self.share / 2), 2 * self.share, 1.0)
        if share != self.share:
            self.share, self.changed_at = share, trace.now
