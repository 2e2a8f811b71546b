"""A loop's ties to other signals: what it follows, and the inner loop that follows it."""

import math
from collections.abc import Mapping

from heatloop_edge.control import Law
from heatloop_edge.errors import InputError
from heatloop_edge.loop.board import Board, Posting
from heatloop_edge.loop.regulator import Regulator
from heatloop_edge.loop.settings import Ports
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.state import Follow

_GRACE_PERIODS = 3  # a followed signal may be missing for this long before the heater stands by
_HEADROOM = 0.05  # of max_temperature's distance from 0 °C, at least 1 K: a followed setpoint stays below it


class Neighbours:
    def __init__(self, loop: str, ports: Ports, board: Board, period: float) -> None:
        self.follow: Follow | None = None
        self.alarm: str | None = None
        self._loop, self._ports, self._board, self._period = loop, ports, board, period
        self._followed: float | None = None
        self._followed_at = -math.inf
        self._clipped = 0  # +1 if the followed setpoint is held down by the limits, −1 if up
        board.join(loop, ports.signals)

    def require(self, signal: str) -> None:
        if signal not in self._ports.signals and not self._board.offers(signal):
            known = ", ".join(self._ports.signals) or "none"
            raise InputError(
                f"there is no signal {signal!r}: the loop's own are {known}, and another loop's are written "
                "LOOP.output, LOOP.input, LOOP.setpoint or LOOP.SIGNAL"
            )

    def set_follow(self, follow: Follow | None) -> None:
        if follow:
            self.require(follow.signal)
            if follow.signal.startswith(f"{self._loop}."):
                raise InputError("a loop cannot follow itself")
            if follow.ratio == 0:
                raise InputError("follow.ratio must not be 0")
        self.follow, self._followed, self.alarm = follow, None, None

    def gather(
        self, now: float, own: Mapping[str, float], law: Law | None, program: ProgramRun | None
    ) -> Mapping[str, float]:
        """The device's signals, with those of other loops that this one reads."""
        wanted = law.signals if law else ()
        if self.follow:
            wanted = (*wanted, self.follow.signal)
        if program and program.step.until:
            wanted = (*wanted, program.step.until.signal)
        if not wanted:
            return own
        others = ((signal, self._board.read(signal, now)) for signal in wanted if "." in signal)
        return {**own, **{signal: value for signal, value in others if value is not None}}

    def followed_setpoint(self, now: float, signals: Mapping[str, float], limits: Limits) -> float | None:
        """Within the loop's limits; None once the signal is gone."""
        assert self.follow
        value = signals.get(self.follow.signal)
        if value is not None:
            highest = limits.max_setpoint
            if highest is None:
                highest = limits.max_temperature - max(_HEADROOM * abs(limits.max_temperature), 1.0)
            wanted = self.follow.ratio * value + self.follow.bias
            self._followed, self._followed_at = min(max(wanted, limits.min_temperature), highest), now
            self._clipped = (wanted > self._followed) - (wanted < self._followed)
        elif now - self._followed_at > _GRACE_PERIODS * self._period:
            self._followed = None
        is_gone = self._followed is None
        self.alarm = f"{self.follow.signal} has no value, so the heater stands by at 0." if is_gone else None
        return self._followed

    def blocked(self, now: float) -> int | None:
        """For an outer loop: the way its input is of no use (+1 up, −1 down); None if nothing follows."""
        if self._ports.has_actuator:
            return 0
        inner = self._board.follower(self._loop, now)
        if inner is None or inner.follow is None or not inner.is_following:
            self.alarm = "No inner loop follows in auto, so this loop only tracks."
            return None
        self.alarm = None
        return inner.stuck if inner.follow.ratio > 0 else -inner.stuck

    def resting_input(self, now: float, limits: Limits) -> float:
        """0 for a heater. An outer loop tracks its inner one, so that closing the cascade is no bump."""
        if self._ports.has_actuator:
            return 0.0
        inner = self._board.follower(self._loop, now)
        if inner is None or inner.follow is None or "output" not in inner.values:
            return limits.min_input
        tracked = (inner.values["output"] - inner.follow.bias) / inner.follow.ratio
        return min(max(tracked, limits.min_input), limits.max_input)

    def post(
        self,
        now: float,
        life: float,
        own: Mapping[str, float],
        measurement: float | None,
        regulator: Regulator | None,
    ) -> None:
        """Tell the other loops. `regulator` is None while the heater rests."""
        values = dict(own)
        # Only a setpoint that is being held: zones that follow it must stop when this loop does.
        setpoint = regulator.setpoint if regulator else None
        if measurement is not None:
            values["output"] = measurement
        if regulator:
            values["input"] = regulator.input
        elif self._ports.has_actuator:
            values["input"] = 0.0
        if setpoint is not None:
            values["setpoint"] = setpoint
        is_following = self._followed_at == now and regulator is not None
        stuck = self._clipped
        if regulator and regulator.is_saturated and setpoint is not None and measurement is not None:
            stuck = 1 if setpoint > measurement else -1
        self._board.post(self._loop, Posting(now + life, values, self.follow, is_following, stuck))
