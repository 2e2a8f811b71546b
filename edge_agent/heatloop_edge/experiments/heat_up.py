"""The heat-up test: one rise to the working temperature, in pulses that each learn from the last coast.

A `level` is a temperature that grows as the heater works: the reading, negated for a cooler.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

from heatloop_edge.dynamics.rooms import HOTTEST_ROOM, USUAL_ROOM, WARM_ROOM
from heatloop_edge.errors import InputError
from heatloop_edge.experiments.pace import Pace
from heatloop_edge.experiments.pulse import Coast, Pulse
from heatloop_edge.experiments.reach import ReachJudge, patience, time_to_rise
from heatloop_edge.experiments.signal import InitialConditions, Signal
from heatloop_edge.experiments.trace import Trace
from heatloop_edge.protocol.experiments import HeatUpSpec

_LEAST_GAP = 3  # resolutions from the start to the target
_REST_SAMPLES, _LONGEST_REST = 12, 60.0  # and s
# The least rise that shows a heater well: a share of the way from the room, and a number of resolutions.
_LEAST_SHARE, _LEAST_RESOLUTIONS = 0.2, 25
_AMPLE_SHARE = 0.6  # a heater that falls back quickly also coasts far, so it gets more room
_WRONG_WAY = 2.0  # K
# Shares of the rise. Two peaks must come this near to the target, and one of them this close.
_NEAR, _CLOSE = 0.1, 0.06
_LONGEST_FORECAST = 20.0  # times the test so far; a rise that is slower gives no time left
_MOST_PULSES = 4
_DIP = 5.0  # resolutions by which it cools between the pulses at the target
_LONGEST_DIP, _LONGEST_LAST_PULSE, _LONGEST_LAST_COAST = 4.0, 3.0, 1.5  # lags


class _Certainty(Enum):
    """How well the test knows whether its output heats or cools."""

    TOLD = auto()  # by the user, the loop's model or controller, or a split range
    PRESUMED = auto()  # the plant starts warm, so it is a heater unless it comes to rest above the target
    GUESSED = auto()  # from the side that the target is on; a drift or the first answer may overturn it
    SHOWN = auto()  # the first answer has overturned the guess


class HeatUp(Signal):
    def __init__(self, spec: HeatUpSpec, outset: InitialConditions) -> None:
        limits = outset.limits
        if problem := limits.setpoint_problem(spec.target):
            raise InputError(f"the target {problem}")
        self._target, self._limits, self._noise = spec.target, limits, outset.noise
        self._off = min(max(0.0, limits.min_input), limits.max_input)
        self._on, self._sign, self._certainty = _direction(spec, outset)
        self._first = outset.measurement
        self._step: Callable[[], None] = self._rest
        self.level, self.phase = self._off, "resting"
        self._trace: Trace
        self._pulses: list[Pulse] = []
        self._coast: Coast | None = None
        self._began = self._entered = 0.0
        self._judge = ReachJudge()
        self._samples = 0
        self._is_over = False

    @property
    def _goal(self) -> float:
        return self._sign * self._target

    @property
    def _gap(self) -> float:
        return self._goal - self._sign * self._trace.reading

    @property
    def _patience(self) -> float:
        return patience(self._trace.period)

    @property
    def _may_be_a_cooler(self) -> bool:
        is_open = self._certainty in (_Certainty.PRESUMED, _Certainty.GUESSED)
        return is_open and self._sign > 0 and self._limits.min_input >= 0

    def advance(self, now: float, measurement: float) -> bool:
        if self._samples:
            self._trace.add(now, measurement)
        else:
            self._trace, self._began = Trace(now, measurement, self._noise), now
        self._samples += 1
        self._step()
        return not (self._is_over or self.failure)

    def results(self) -> dict[str, float]:
        if not self._pulses:
            return {}
        found = {"pulses": len(self._pulses), "lag": self._pulses[-1].lag}
        found["peak"] = self._sign * max(pulse.peak for pulse in self._pulses)
        return found | ({"coast": self._coast.rise} if self._coast else {})

    def remaining(self) -> float | None:
        if not self._pulses or not (steepest := self._pulses[0].steepest):
            return None
        first, pulse, trace = self._pulses[0], self._pulses[-1], self._trace
        coast = self._coast.duration if self._coast else 3 * pulse.lag
        to_come = max(3 - len(self._pulses), 0) * 2 * coast
        if self._step != self._heat:
            to_come += max(coast - (trace.now - self._entered), 0.0)
        else:
            to_come += coast
        if self._gap <= _NEAR * (self._goal - first.start) and self._step != self._heat:
            return to_come
        is_settled = self._step == self._heat and pulse.age > 3 * pulse.lag
        slope = pulse.slope if is_settled else self._coast.rate if self._coast else steepest
        if slope * _LONGEST_FORECAST * (trace.now - self._began) <= max(self._gap, 0.0):
            return None
        slowing = (steepest - slope) / max(pulse.level - first.start, trace.resolution, 1e-9)
        return to_come + time_to_rise(max(self._gap, 0.0), slope, slowing)

    def _enter(self, step: Callable[[], None], phase: str) -> None:
        self._step, self.phase, self._entered, self.level = step, phase, self._trace.now, self._off

    def _rest(self) -> None:
        waited = self._trace.now - self._began
        if self._samples > _REST_SAMPLES or (self._samples > 4 and waited >= _LONGEST_REST):
            self._enter(self._make_room, "drifting back from the target")
            self._make_room()

    def _make_room(self) -> None:
        """A heater that is at its target or near it has first to drift back."""
        trace = self._trace
        waited = trace.now - self._entered
        share = _LEAST_SHARE if waited > self._patience / 4 else _AMPLE_SHARE
        way, clear = self._goal - self._sign * USUAL_ROOM, _LEAST_RESOLUTIONS * trace.resolution
        # It cannot drift back past the room's temperature, however coarse its sensor is.
        least = max(share * way, min(clear, 0.9 * way), _LEAST_GAP * trace.resolution) if way > 0 else clear
        is_still = waited > self._patience / 2 and (
            -self._sign * trace.slope(waited / 2) * 10 * waited < least - self._gap
        )
        # Heat from before the test would be taken for an instant answer to the first pulse.
        span = max(waited / 2, _REST_SAMPLES * trace.period)
        is_coasting = (
            not self._off
            and waited < self._patience / 2
            and self._sign * trace.slope(span) * span > trace.resolution
        )
        drift = self._sign * (trace.reading - self._first)
        if (self._gap >= least and not is_coasting) or (
            is_still and self._gap > _LEAST_GAP * trace.resolution
        ):
            self._pace = Pace(trace, self._sign, self._limits.setpoint_rate)
            self._begin_pulse()
        elif self._off and self._sign * self._first < self._goal < self._sign * trace.reading:
            self.failure = self._least_output_is_too_much()
        elif self._certainty is _Certainty.GUESSED and min(-self._gap, drift) > least:
            # With no output it drifts the way that the output was thought to take it.
            self._sign = -self._sign
        elif is_still and self._may_be_a_cooler and self._gap < -clear and trace.reading <= HOTTEST_ROOM:
            # Only a cooler can reach a target below where it rests. A heater's first answer turns this back.
            self._sign, self._certainty = -1.0, _Certainty.GUESSED
        elif is_still:
            side, other = ("above", "cools") if self._sign > 0 else ("below", "heats")
            self.failure = (
                f"with the output off it stays at {trace.reading:.1f} °C, and the target, "
                f"{self._target:g} °C, must be clearly {side} that"
            )
            if self._certainty is not _Certainty.SHOWN:
                self.failure += f". If more output {other}, say so with `cooling` (`--cooling`)"
            elif self._sign < 0 < self._target - trace.reading:
                self.failure += ". If this is a heater, its reading falls as a reversed thermocouple's does"

    def _least_output_is_too_much(self) -> str:
        return (
            f"even the least output, {self._off:g}, takes it past the target, {self._target:g} °C. "
            "Widen the limits of the heater output to include 0, or choose a farther target"
        )

    def _begin_pulse(self) -> None:
        verb = "heating" if self._sign > 0 else "cooling"
        aim = ("half way", "to the target", "at the target")[min(len(self._pulses), 2)]
        lag = self._pulses[-1].lag if self._pulses else 0.0
        swing = self._pace.share * abs(self._on - self._off) / (self._limits.input_rate or math.inf)
        self._pulses.append(Pulse(self._trace, self._sign, lag, swing))
        self._enter(self._heat, f"{verb} {aim}")
        self._judge = ReachJudge()
        self.level = self._off + self._pace.share * (self._on - self._off)

    def _heat(self) -> None:
        pulse = self._pulses[-1]
        pulse.follow(self._pace.share)
        self._pace.follow(pulse, self._goal)
        self.level = self._off + self._pace.share * (self._on - self._off)
        is_half_way = self._coast is None and pulse.level >= (pulse.start + self._goal) / 2
        has_shown_enough = self._is_close(self._pulses[:-1]) and pulse.age >= _LONGEST_LAST_PULSE * pulse.lag
        if (
            is_half_way
            or has_shown_enough
            or max(pulse.expected_peak(self._coast), pulse.level) >= self._goal
        ):
            pulse.cut()
            self._enter(self._await_peak, "coasting to the peak")
        elif not (pulse.has_risen or self._coast):
            self._await_answer(pulse)
        elif self._pace.share == 1.0:
            self._judge_reach(pulse)

    def _is_close(self, pulses: list[Pulse]) -> bool:
        """Whether one of these has peaked at the target."""
        close = max(_CLOSE * (self._goal - self._pulses[0].start), 2 * self._trace.resolution)
        return any(self._goal - each.peak <= close for each in pulses)

    def _await_answer(self, pulse: Pulse) -> None:
        trace = self._trace
        is_wrong_way = pulse.start - pulse.level > max(_WRONG_WAY, 4 * trace.resolution)
        if is_wrong_way and self._certainty is _Certainty.GUESSED:
            self._sign, self._certainty, self._pulses = -self._sign, _Certainty.SHOWN, []
            self._enter(self._make_room, "drifting back from the target")
        elif trace.now - max(pulse.started, self._pace.changed_at) > self._patience and self._pace.share == 1:
            self.failure = (
                f"after {pulse.age:.0f} s at full output the reading has gone from "
                f"{self._sign * pulse.start:.1f} to {trace.reading:.1f} °C. Check that the sensor is in "
                "place, then the heater, its fuse and its supply"
            )

    def _judge_reach(self, pulse: Pulse) -> None:
        since = max(pulse.started, self._pace.changed_at)
        end = self._judge.hopeless_level(self._trace, self._sign, since, self._goal, pulse.lag)
        if end is not None:
            self.failure = (
                f"{self._target:g} °C is out of reach: at full output, {self._on:g}, the temperature is "
                f"{self._trace.reading:.1f} °C and levels off near {self._sign * end:.0f} °C. Choose a "
                "nearer target, or look for an open door, a weak element, a boiling liquid or a low max_input"
            )

    def _await_peak(self) -> None:
        pulse = self._pulses[-1]
        pulse.follow()
        since_cut = self._trace.now - pulse.cut_at
        if self._off and -self._gap > _NEAR * (self._goal - self._pulses[0].start):
            self.failure = self._least_output_is_too_much()
        elif self._is_close(self._pulses[:-1]) and since_cut > _LONGEST_LAST_COAST * pulse.lag:
            self._is_over = True
        elif coast := pulse.coast(self._coast):
            self._coast = coast
            near = self._goal - _NEAR * (self._goal - self._pulses[0].start)
            arrivals = sum(each.peak >= near for each in self._pulses)
            is_done = self._is_close(self._pulses[:-1]) or (arrivals >= 2 and self._is_close([pulse]))
            if is_done or len(self._pulses) >= _MOST_PULSES:
                self._is_over = True
            elif self._is_close([pulse]):
                self._enter(self._dip, "drifting back from the target")
            else:
                self._begin_pulse()

    def _dip(self) -> None:
        """The fall shows the loss at the working temperature, and makes room for one more pulse."""
        assert self._coast
        trace, pulse = self._trace, self._pulses[-1]
        depth, waited = _DIP * trace.resolution, trace.now - self._entered
        has_dipped = pulse.peak - pulse.level > depth and self._gap > depth
        if has_dipped and waited > self._coast.duration / 2:
            self._begin_pulse()
        elif trace.now - pulse.cut_at > _LONGEST_DIP * pulse.lag:
            if self._gap > trace.resolution:
                self._begin_pulse()
            else:
                self._is_over = True


def _direction(spec: HeatUpSpec, outset: InitialConditions) -> tuple[float, float, _Certainty]:
    """The input at full power, +1 if that heats or −1 if it cools, and how sure that is."""
    limits, reading = outset.limits, outset.measurement
    is_told = spec.cooling is not None or outset.is_sign_known
    more_cools = outset.cools if spec.cooling is None else spec.cooling
    # A target below a reading that is no warmer than a room can only be reached by cooling.
    guess = -1.0 if spec.target < reading <= WARM_ROOM else 1.0
    if limits.min_input < 0 < limits.max_input:
        return (limits.min_input if (guess < 0) != more_cools else limits.max_input), guess, _Certainty.TOLD
    full = limits.max_input if limits.max_input > 0 else limits.min_input
    if is_told:
        return full, -1.0 if more_cools == (full > 0) else 1.0, _Certainty.TOLD
    return full, guess, _Certainty.GUESSED if reading <= WARM_ROOM else _Certainty.PRESUMED
