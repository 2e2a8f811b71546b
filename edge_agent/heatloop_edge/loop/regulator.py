"""What stands between a control law and the heater: output limits, the setpoint ramp and bumpless transfer.

`input` is the heater output in the device's unit. Setpoints and measurements are in °C.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from heatloop_edge.control import Law, Tick
from heatloop_edge.loop.recovery import Recovery
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits

# This is the weight of each new sample in the balance. It averages over about ten samples, so that a restart
# does not bring back the noise of a single one.
_SMOOTHING = 0.1

Preview = Callable[[float], float]  # It returns the setpoint so many seconds ahead.


class Balance(NamedTuple):
    """A heater output and the control error (K) that went with it. Together they fix a law's integral."""

    input: float
    error: float


class Regulator:
    """Call exactly one of `rest`, `hold`, `drive`, `regulate` and `coast` each period."""

    def __init__(self, limits: Limits, period: float) -> None:
        self.setpoint: float | None = None  # This is the ramped setpoint, or None while no law runs.
        self.balance = Balance(0.0, 0.0)
        # The law next starts from this balance. With None, it starts from the present output.
        self.entry: Balance | None = None
        # A law with no integral keeps the bias that it starts with, as a lasting offset.
        self.keeps_bias = False
        self._limits, self._period = limits, period
        self._running: Law | None = None
        self._cap: float | None = None
        self._recovery: Recovery | None = None
        self._tick = Tick(
            0.0,
            0.0,
            min_input=limits.min_input,
            max_input=limits.max_input,
            input_rate=limits.input_rate or math.inf,
        )
        self.rest()

    @property
    def input(self) -> float:
        return self._tick.applied

    @property
    def is_saturated(self) -> bool:
        return self.input == self._cap or not self._limits.min_input < self.input < self._limits.max_input

    @property
    def most(self) -> float | None:
        """This period's cap on the output, if it has one."""
        return self._cap

    @property
    def was_held_back(self) -> bool:
        return self._tick.is_held_back

    def limit_time(self, is_late: Callable[[], bool]) -> None:
        """Let a law that solves a problem each period ask whether its time is used up."""
        self._tick.is_late = is_late

    def cap(self, most: float | None, was_held_back: bool = False) -> None:
        """Keep this period's output from going beyond `most`, whatever the limits on its rate say.

        `was_held_back` says that a machine kept the last output below what the law asked for.
        """
        self._cap, self._tick.is_held_back = most, was_held_back
        if most is None:
            return
        tick, least, highest = self._tick, self._limits.min_input, self._limits.max_input
        # An actuator that has a least output cannot run below it, so it stops.
        self._cap = most = most if least <= most <= highest else 0.0
        nearer = max if most < 0 or highest <= 0 else min
        tick.low, tick.high = nearer(tick.low, most), nearer(tick.high, most)

    def rest(self, input: float = 0.0) -> None:
        """Stop the law and set the output at once, whatever the rate limit says."""
        self._running = self.setpoint = self._recovery = None
        self._is_resting = True
        self._tick.advance(input, self._period)

    def hold(self, input: float, controller: ControllerSpec | None) -> None:
        """Rest, but let a running law come back without windup. One with no integral keeps its bias."""
        recovery = self._recovery
        if self._running and self.keeps_bias:
            self.entry = self.entry or self.balance
        elif self._running:
            recovery = Recovery(controller, self.balance.input, self._tick.measurement)
        self.rest(input)
        self._recovery = recovery

    def drive(self, input: float) -> None:
        """Stop the law and move to a manual output, within the limits on its range and rate."""
        self.entry = None
        self.rest(self._tick.clamp(input))
        self._is_resting = False

    def regulate(
        self,
        law: Law,
        target: float,
        measurement: float,
        signals: Mapping[str, float],
        preview: Preview | None = None,
        blocked: int = 0,
    ) -> None:
        """Step the law. With `blocked` +1 the output may not rise in this period, and with −1 not fall."""
        tick = self._tick
        if self._recovery:
            if self._running is None:
                self.entry = Balance(self._recovery.start(measurement, target), 0.0)
            target = self._recovery.setpoint(target, self._period)
        tick.setpoint = self.setpoint = self._ramp(target, measurement)
        tick.measurement, tick.signals = measurement, signals
        tick.preview = self._ramped(preview, target, tick.setpoint)
        if blocked > 0:
            tick.high = tick.clamp(tick.applied)
        elif blocked < 0:
            tick.low = tick.clamp(tick.applied)
        if law is not self._running or self.entry:
            self._hand_over(law)
        wanted = law.step(tick)
        is_at_bound = not tick.low < wanted < tick.high
        self._apply(wanted)
        if is_at_bound and self.keeps_bias:
            return  # An output at its bound says nothing of the bias, which a restart takes from the balance.
        input, error = self.balance
        self.balance = Balance(
            input + _SMOOTHING * (tick.applied - input),
            error + _SMOOTHING * (tick.setpoint - measurement - error),
        )

    def coast(self, signals: Mapping[str, float]) -> None:
        """Get through a period with no reading. The output stays, unless the law can run on its model."""
        if self._running:
            self._tick.signals = signals
            self._apply(self._running.coast(self._tick))

    def _apply(self, input: float) -> None:
        if not math.isfinite(input):
            raise ArithmeticError(f"it asked for a heater output of {input}")
        self._tick.advance(self._tick.clamp(input), self._period)

    def _ramp(self, target: float, measurement: float) -> float:
        if self._limits.setpoint_rate is None:
            return target
        if self.setpoint is None:
            return measurement + self.entry.error if self.entry else measurement
        max_step = self._limits.setpoint_rate * self._period
        return min(max(target, self.setpoint - max_step), self.setpoint + max_step)

    def _ramped(self, preview: Preview | None, target: float, setpoint: float) -> Preview | None:
        """Preview the setpoint as the rate limit will pass it, so that those ramps are fed forward too."""
        rate = self._limits.setpoint_rate
        if rate is None or (preview is None and setpoint == target):
            return preview

        def coming(ahead: float) -> float:
            wanted = preview(ahead) if preview else target
            return min(max(wanted, setpoint - rate * ahead), setpoint + rate * ahead)

        return coming

    def _hand_over(self, law: Law) -> None:
        tick = self._tick
        if self.keeps_bias and self._is_resting and not self.entry:
            self.entry = Balance(0.0, 0.0)
        self.balance = self.entry or Balance(tick.applied, tick.setpoint - tick.measurement)
        if self.entry:
            tick = replace(tick, setpoint=tick.measurement + self.entry.error)
            tick.advance(self.entry.input, self._period)
        law.start(tick)
        self._running, self.entry, self._is_resting = law, None, False
