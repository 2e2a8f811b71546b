"""The share of full power in a heat-up: low at first, and within the loop's `setpoint_rate`."""

from heatloop_edge.experiments.pulse import Pulse
from heatloop_edge.experiments.trace import Trace

_FIRST_SHARE = 1 / 16
_STEP_PERIODS, _LEAST_STEP = 4, 2.0  # and s between doublings
_ROOM = 12.0  # lags at the present slope that must fit below the goal, for the power to double
_AIM = 0.8  # of the allowed rate, since a change of the power shows only later
_WAIT = 3.0  # lags between changes
_CLEAR_RISE = 6.0  # resolutions that the allowed rate covers between changes


class Pace:
    """It starts low, so that a heater which is far too strong shows it before it has had much heat."""

    def __init__(self, trace: Trace, sign: float, allowed: float | None) -> None:
        self._trace, self._sign, self._allowed = trace, sign, allowed
        self.share = _FIRST_SHARE
        self.changed_at = trace.now
        self._rate = 0.0  # K/s at full power

    def follow(self, pulse: Pulse, goal: float) -> None:
        since = self._trace.now - max(self.changed_at, pulse.started)
        step = max(_STEP_PERIODS * self._trace.period, _LEAST_STEP)
        if self._allowed is not None:
            self._keep_rate(pulse, since, self._allowed)
        elif since >= step and pulse.level + _ROOM * pulse.slope * pulse.lag < goal:
            self._change(min(2 * self.share, 1.0))

    def _keep_rate(self, pulse: Pulse, since: float, allowed: float) -> None:
        """The power changes only once the last change has shown."""
        trace = self._trace
        lag = pulse.lag or (pulse.age - since) / _WAIT
        wait = max(_WAIT * lag, _CLEAR_RISE * trace.resolution / allowed, 20 * trace.period)
        slope = self._sign * trace.slope(wait / 2)
        if since < (wait / 2 if slope > allowed else wait):
            return
        self._rate = max(self._rate, slope / self.share)
        wanted = self.share + (_AIM * allowed - slope) / self._rate if self._rate > 0 else 1.0
        self._change(min(max(wanted, self.share / 2), 2 * self.share, 1.0))

    def _change(self, share: float) -> None:
        if share != self.share:
            self.share, self.changed_at = share, self._trace.now
