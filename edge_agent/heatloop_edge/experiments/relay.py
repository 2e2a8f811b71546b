"""The relay experiment, with hysteresis and bias correction."""

import math

from heatloop_edge.errors import InputError
from heatloop_edge.experiments.signal import InitialConditions, Signal
from heatloop_edge.experiments.steady import SteadyDetector
from heatloop_edge.protocol.experiments import RelaySpec

_LEAST_ROOM = 0.02  # of the input's range, kept on each side of the centre
_PATIENCE = 5  # a half cycle this many times as long as the last whole one is stuck
_NOISE_WIDTHS = 2.5  # the least hysteresis, or noise alone would switch the relay


class Relay(Signal):
    """After each cycle the centre moves to that cycle's mean input, which is what holds the setpoint."""

    def __init__(self, spec: RelaySpec, outset: InitialConditions) -> None:
        limits = outset.limits
        setpoint = outset.setpoint if spec.setpoint is None else spec.setpoint
        if setpoint is None:
            raise InputError("the relay experiment needs a setpoint, and the loop has none")
        if problem := limits.setpoint_problem(setpoint + spec.hysteresis):
            raise InputError(f"the relay's switching point {problem}")
        if spec.centre is not None and (problem := limits.input_problem(spec.centre)):
            raise InputError(f"the relay's centre {problem}")
        self._spec, self._setpoint, self._limits = spec, setpoint, limits
        self._sign = -1.0 if spec.cooling or outset.cools else 1.0
        middle = (
            outset.input if spec.amplitude and outset.input else (limits.min_input + limits.max_input) / 2
        )
        self._is_high = self._sign * (setpoint - outset.measurement) > 0
        self._centre_on(middle if spec.centre is None else spec.centre)
        self._switches: list[float] = []  # of the present cycle
        self._hysteresis = max(spec.hysteresis, _NOISE_WIDTHS * outset.noise)
        self._has_arrived = False
        self._cycles = 0
        self._lowest = self._highest = setpoint
        self._results: dict[str, float] = {}
        self.phase = "approaching the setpoint"

    def advance(self, now: float, measurement: float) -> bool:
        self._lowest, self._highest = min(self._lowest, measurement), max(self._highest, measurement)
        excess = self._sign * (measurement - self._setpoint)
        if (excess if self._is_high else -excess) > self._hysteresis:
            self._switch(now, measurement)
        elif self._is_stuck(now, measurement):
            self._centre_on(self.level)
            self._switches = [now] if self._has_arrived else []
        return self._cycles < self._spec.cycles

    def results(self) -> dict[str, float]:
        return self._results

    def _is_stuck(self, now: float, measurement: float) -> bool:
        """Whether this level will never bring the plant across the setpoint, and another one could."""
        if self._cycles:
            return now - self._switches[-1] > _PATIENCE * self._results["period"]
        self._detector.add(measurement)
        return self._detector.has_settled and self._limits.min_input < self.level < self._limits.max_input

    def _switch(self, now: float, measurement: float) -> None:
        self._is_high = not self._is_high
        self._switches.append(now)
        if len(self._switches) == 2 and not self._has_arrived:
            # The first half cycle holds the overshoot of the approach.
            self._has_arrived, self._switches = True, [now]
        elif len(self._switches) == 3:
            self._close_cycle(*self._switches)
            self._switches = [now]
        if len(self._switches) == 1:
            self._lowest = self._highest = measurement
            self.phase = f"cycle {self._cycles + 1} of {self._spec.cycles}"
        self._set_level()

    def _close_cycle(self, start: float, middle: float, end: float) -> None:
        self._cycles += 1
        first_share = (middle - start) / (end - start)
        high_share = first_share if self._is_high else 1 - first_share
        swing = (self._highest - self._lowest) / 2
        bias = self._centre + self._amplitude * (2 * high_share - 1)
        self._results = {
            "ultimate_gain": self._sign * 4 * self._amplitude / (math.pi * swing),
            "period": end - start,
            "input_amplitude": self._amplitude,
            "output_amplitude": swing,
            "bias": bias,
        }
        self._centre_on(bias)

    def _centre_on(self, centre: float) -> None:
        low, high = self._limits.min_input, self._limits.max_input
        room = _LEAST_ROOM * (high - low)
        self._centre = min(max(centre, low + room), high - room)
        self._amplitude = min(self._spec.amplitude or math.inf, self._centre - low, high - self._centre)
        self._set_level()

    def _set_level(self) -> None:
        self._detector = SteadyDetector()
        self.level = self._centre + (self._amplitude if self._is_high else -self._amplitude)
