"""How the loops of one agent read each other's signals, for cascade, ratio and feedforward control.

A loop follows a signal when it takes its setpoint from it. In a cascade, the inner loop follows the `input`
of the outer loop, which has no actuator of its own. A signal of another loop is written LOOP.NAME, where
`output` is that loop's temperature and `input` its heater output. Times are seconds of plant time.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from heatloop_edge.control import Law
from heatloop_edge.errors import InputError
from heatloop_edge.loop.regulator import Regulator
from heatloop_edge.loop.settings import Ports
from heatloop_edge.programs import ProgramRun
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.state import Follow
from heatloop_edge.protocol.thermal import TRUSTED_OUTPUT

LOOP_SIGNALS = ("output", "input", "setpoint", TRUSTED_OUTPUT)
# A followed signal may be missing for this many periods, so that one skipped reading stops no heater.
_GRACE_PERIODS = 3
_FIRST_VALUE_WAIT = 30.0  # s without an alarm for a signal's first value, since its device may be opening
# With no max_setpoint, a followed setpoint stays below max_temperature, so that holding it does not trip.
_HEADROOM_SHARE = 0.05  # of max_temperature's distance from 0 °C
_MIN_HEADROOM = 1.0  # K, for a limit near 0 °C


class LoopSignals(NamedTuple):
    """What one loop tells the others after a tick."""

    valid_until: float
    values: Mapping[str, float]
    follow: Follow | None
    is_following: bool  # It is in auto, on the setpoint that it follows.
    saturation: int  # This is +1 if it is at a limit below its setpoint, −1 if above, and otherwise 0.
    is_on_fallback: bool = False  # Its `output` comes from its second sensor.


class SignalBus:
    """Each loop replaces its own signals in one step, so threads share the bus with no lock."""

    def __init__(self) -> None:
        self._offered: dict[str, tuple[str, ...]] = {}
        self._postings: dict[str, LoopSignals] = {}

    def join(self, loop: str, signals: Iterable[str]) -> None:
        """Declare a loop, and the signals that its device has beside those of every loop."""
        # The table is replaced, since a reload adds loops while others are reading it.
        self._offered = self._offered | {loop: (*LOOP_SIGNALS, *signals)}

    def leave(self, loop: str) -> None:
        """Withdraw a loop that has stopped, and its last signals."""
        self._offered = {name: signals for name, signals in self._offered.items() if name != loop}
        self._postings.pop(loop, None)

    def offers(self, signal: str) -> bool:
        loop, _, name = signal.partition(".")
        return name in self._offered.get(loop, ())

    def post(self, loop: str, posting: LoopSignals) -> None:
        self._postings[loop] = posting

    def read(self, signal: str, now: float) -> float | None:
        """Return the signal's value, or None if it has none or is out of date at `now` (s)."""
        loop, _, name = signal.partition(".")
        posting = self._postings.get(loop)
        return posting.values.get(name) if posting and now <= posting.valid_until else None

    def is_live(self, loop: str, now: float) -> bool:
        posting = self._postings.get(loop)
        return posting is not None and now <= posting.valid_until

    def read_measured(self, signal: str, now: float) -> float | None:
        """Like `read`, but with no stand-ins, or two loops could fall back on each other's last value."""
        loop, _, name = signal.partition(".")
        posting = self._postings.get(loop)
        return None if name == "output" and posting and posting.is_on_fallback else self.read(signal, now)

    def follower(self, loop: str, now: float) -> LoopSignals | None:
        """Return the signals at `now` (s) of the inner loop that follows this loop's `input`, if any."""
        signal = f"{loop}.input"
        for name in self._offered:
            posting = self._postings.get(name)
            if posting and posting.follow and posting.follow.signal == signal and now <= posting.valid_until:
                return posting
        return None


class Coupling:
    """One loop's side of the bus: the signal that it follows, and the inner loop that follows it."""

    def __init__(self, loop: str, ports: Ports, bus: SignalBus, period: float) -> None:
        self.follow: Follow | None = None
        self.alarm: str | None = None
        self._loop, self._ports, self._bus, self._period = loop, ports, bus, period
        self._followed: float | None = None
        self._followed_at = -math.inf
        self._missing_since = math.inf
        self._clipped = 0  # This is +1 if the limits hold the followed setpoint down, and −1 if up.
        bus.join(loop, ports.signals)

    def require(self, signal: str) -> None:
        """Raise InputError unless the loop's own device or another loop has this signal."""
        if signal not in self._ports.signals and not self._bus.offers(signal):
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
        self,
        now: float,
        own: Mapping[str, float],
        law: Law | None,
        program: ProgramRun | None,
        also: tuple[str, ...] = (),
    ) -> Mapping[str, float]:
        """Return the device's own signals, with those of other loops that this one reads."""
        wanted = (*law.signals, *also) if law else also
        if self.follow:
            wanted = (*wanted, self.follow.signal)
        if program and program.step.until:
            wanted = (*wanted, program.step.until.signal)
        if not wanted:
            return own
        others = ((signal, self._bus.read(signal, now)) for signal in wanted if "." in signal)
        return {**own, **{signal: value for signal, value in others if value is not None}}

    def measured(self, now: float, own: Mapping[str, float], signal: str) -> float | None:
        """Return the value of a signal that protection relies on, or None if it is missing."""
        return self._bus.read_measured(signal, now) if "." in signal else own.get(signal)

    def followed_setpoint(self, now: float, signals: Mapping[str, float], limits: Limits) -> float | None:
        """Return the followed setpoint in °C, within the loop's limits, or None once the signal is gone."""
        assert self.follow
        value = signals.get(self.follow.signal)
        if value is not None:
            highest = limits.max_setpoint
            if highest is None:
                headroom = max(_HEADROOM_SHARE * abs(limits.max_temperature), _MIN_HEADROOM)
                highest = limits.max_temperature - headroom
            wanted = self.follow.ratio * value + self.follow.bias
            self._followed, self._followed_at = min(max(wanted, limits.min_temperature), highest), now
            self._clipped = (wanted > self._followed) - (wanted < self._followed)
        elif now - self._followed_at > _GRACE_PERIODS * self._period:
            self._followed = None
        # A leader that holds no setpoint stops its zones by design, and raises its own alarm if it must.
        leader, _, name = self.follow.signal.partition(".")
        if self._followed is not None or (name == "setpoint" and self._bus.is_live(leader, now)):
            self._missing_since = math.inf
        else:
            self._missing_since = min(self._missing_since, now)
        # At a start, the other loop may not have ticked yet.
        is_gone = now - self._missing_since >= (0 if self._followed_at > -math.inf else _FIRST_VALUE_WAIT)
        self.alarm = f"{self.follow.signal} has no value, so the heater stands by at 0." if is_gone else None
        return self._followed

    def blocked_direction(self, now: float) -> int | None:
        """Return the direction in which a saturated inner loop cannot follow: +1 up, −1 down, 0 neither.

        This keeps an outer loop from winding up. The result is None if no inner loop follows it in auto.
        """
        if self._ports.has_actuator:
            return 0
        inner = self._bus.follower(self._loop, now)
        if inner is None or inner.follow is None or not inner.is_following:
            self.alarm = "No inner loop follows in auto, so this loop only tracks."
            return None
        self.alarm = None
        return inner.saturation if inner.follow.ratio > 0 else -inner.saturation

    def resting_input(self, now: float, limits: Limits) -> float:
        """Return the output while the law is not running, which is 0 for a heater.

        An outer loop tracks its inner loop's temperature, so that closing the cascade is bumpless.
        """
        if self._ports.has_actuator:
            return 0.0
        inner = self._bus.follower(self._loop, now)
        if inner is None or inner.follow is None or "output" not in inner.values:
            return limits.min_input
        tracked = (inner.values["output"] - inner.follow.bias) / inner.follow.ratio
        return min(max(tracked, limits.min_input), limits.max_input)

    def post(
        self,
        now: float,
        valid_for: float,
        own: Mapping[str, float],
        measurement: float | None,
        regulator: Regulator | None,
        is_on_fallback: bool = False,
        is_doubted: bool = False,
    ) -> None:
        """Publish this tick's signals for `valid_for` seconds. `regulator` is None while it is at rest."""
        values = dict(own)
        # A setpoint is published only while it is held, so zones that follow it stop when this loop does.
        setpoint = regulator.setpoint if regulator else None
        if measurement is not None:
            values["output"] = measurement
            if not is_doubted:
                values[TRUSTED_OUTPUT] = measurement
        if regulator:
            values["input"] = regulator.input
        elif self._ports.has_actuator:
            values["input"] = 0.0
        if setpoint is not None:
            values["setpoint"] = setpoint
        is_following = self._followed_at == now and regulator is not None
        saturation = self._clipped
        if regulator and regulator.is_saturated and setpoint is not None and measurement is not None:
            saturation = 1 if setpoint > measurement else -1
        self._bus.post(
            self._loop,
            LoopSignals(now + valid_for, values, self.follow, is_following, saturation, is_on_fallback),
        )
