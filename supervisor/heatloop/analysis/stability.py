"""Stability and margins, read from the frequency response.

Stability comes from the argument principle, not from roots, so it holds for any period, any delay, and
controllers that are themselves unstable.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from heatloop.analysis.loops import Array, ContinuousLoop, Factors, Loop, LoopResponse, closed_loops
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import Dynamics

_POINTS_A_DECADE = 24  # The first grid has this many frequencies in each decade, before it is refined.
_TURN = 0.25  # A response may turn by at most this many radians between two frequencies.
_FAINT = 0.01  # A loop gain below this neither circles −1 nor shows in Ms.
# This many radians of dead time are followed however faint the loop gain is, to find the gain margin.
_FIRST_TURNS = 20.0
_MOST_POINTS = 400_000  # Refinement stops at this many frequencies, which bounds its time and memory.
_MOST_ZOOMS = 12  # At most this many peaks or crossings of one kind are located precisely.
# On a refined grid, the phase moves by less than this many radians from one frequency to the next.
_LARGEST_JUMP = 2
_NO_TURN = 1  # Each unstable pole turns the phase by π in all, so a total below this many radians means none.


@dataclass(frozen=True)
class Margins:
    """A loop's margins. One that nothing limits is infinite, and those of an unstable loop say little."""

    stable: bool
    gain: float  # The plant's gain may rise by this factor.
    gain_down: float  # It may fall to this factor below 1, which is 0 for most loops.
    phase: float  # The phase margin is in degrees.
    delay: float  # The dead time may grow by this many seconds.
    ms: float  # This is the peak of the sensitivity.
    mt: float  # This is the peak of the complementary sensitivity.
    # The phase margin is taken at this frequency in rad/s, which is NaN if the loop gain is never 1.
    crossover: float
    # The gain margin is taken at this frequency in rad/s, which is NaN if there is none.
    phase_crossover: float
    bandwidth: float  # At this frequency in rad/s the complementary sensitivity has fallen by 3 dB.
    # This is the standard deviation of the heater output for 1 K of white noise on the measurement.
    noise_gain: float

    def summary(self) -> dict[str, Any]:
        """Return the margins for JSON, with None for any that is not finite."""
        return {key: value if math.isfinite(value) else None for key, value in asdict(self).items()}


class NoLinearForm(InputError):
    """The law, such as on/off control, has no margins."""


def margins(
    model: Dynamics,
    controller: ControllerSpec,
    *,
    continuous: bool = False,
    factors: Factors = (1.0, 1.0, 1.0),
) -> Margins:
    """Return the margins of any law, each at the operating point where it is worst.

    `factors` multiply the plant's gain, lags and delay, at every operating point.
    """
    loops = closed_loops(model, controller, continuous, factors)
    if not loops:
        raise NoLinearForm(f"a controller of kind {controller.kind} has no linear form, so no margins")
    return worst(map(loop_margins, loops))


def worst(several: Iterable[Margins]) -> Margins:
    each = list(several)
    if unstable := [one for one in each if not one.stable]:
        return min(unstable, key=lambda one: one.gain)
    by_gain, by_phase = min(each, key=lambda one: one.gain), min(each, key=lambda one: one.phase)
    return replace(
        by_phase,
        gain=by_gain.gain,
        phase_crossover=by_gain.phase_crossover,
        gain_down=max(one.gain_down for one in each),
        delay=min(one.delay for one in each),
        ms=max(one.ms for one in each),
        mt=max(one.mt for one in each),
        bandwidth=min(one.bandwidth for one in each),
        noise_gain=max(one.noise_gain for one in each),
    )


@np.errstate(all="ignore")
def loop_margins(loop: Loop) -> Margins:
    frequencies, response = sweep(loop)
    gain = response.loop
    stable = _is_stable(loop, response)

    at_unity, unity = _crossings(loop, frequencies, gain, lambda each: np.abs(each) - 1, np.real(-gain))
    lags = np.angle(-unity)
    nearest = int(np.argmin(np.abs(lags))) if len(lags) else None
    phase = math.inf if nearest is None else math.degrees(lags[nearest])
    up, down, phase_crossover = _gain_margins(loop, frequencies, gain, stable)
    return Margins(
        stable=stable,
        gain=up,
        gain_down=down,
        phase=abs(phase) if stable else phase,
        delay=float(np.min(lags % math.tau / at_unity, initial=math.inf)) if stable else 0.0,
        ms=_peak(loop, frequencies, gain, lambda each: 1 / np.abs(1 + each)),
        mt=_peak(loop, frequencies, gain, lambda each: np.abs(each / (1 + each))),
        crossover=math.nan if nearest is None else float(at_unity[nearest]),
        phase_crossover=phase_crossover,
        bandwidth=_bandwidth(loop, frequencies, gain),
        noise_gain=_noise_gain(loop, frequencies, response) if stable else math.inf,
    )


@np.errstate(all="ignore")
def sweep(loop: Loop) -> tuple[Array, LoopResponse]:
    """Return frequencies (rad/s) and the response there, spaced finely wherever it moves and matters."""
    decades = math.log10(loop.highest / loop.lowest)
    frequencies = np.geomspace(loop.lowest, loop.highest, round(_POINTS_A_DECADE * decades))
    response = loop.response(frequencies)
    for _ in range(30):
        widths, gain = np.diff(frequencies), response.loop
        size = np.abs(gain)
        matters = np.maximum(size[1:], size[:-1]) > _FAINT
        followed = matters | (frequencies[:-1] * loop.plant.delay < _FIRST_TURNS)
        turns = widths * (loop.controller_span + followed * loop.plant.delay)
        moves = np.maximum(_change(response.characteristic), matters * _change(gain))
        pieces = np.maximum(np.ceil(turns / _TURN), np.where(moves > _TURN, 4, 1))
        pieces[widths < 1e-10 * frequencies[1:]] = 1
        if pieces.sum() > _MOST_POINTS:
            pieces[np.cumsum(pieces) > _MOST_POINTS] = 1
        if pieces.max() == 1:
            break
        places = np.append(0, np.cumsum(pieces))
        frequencies = np.interp(np.arange(places[-1] + 1), places, frequencies)
        response = loop.response(frequencies)
    return frequencies, response


def _change(values: Array) -> Array:
    change: Array = np.nan_to_num(np.abs(values[1:] / values[:-1] - 1))
    return change


def _is_stable(loop: Loop, response: LoopResponse) -> bool:
    if isinstance(loop, ContinuousLoop) and loop.plant.delay and abs(response.loop[-1]) >= 1:
        return False
    steps = np.angle(response.characteristic[1:] / response.characteristic[:-1])
    # A jump that no refinement has resolved is a pole on the edge, or a response too wild to follow.
    return bool(np.abs(steps).max() < _LARGEST_JUMP and abs(steps.sum()) < _NO_TURN)


def _gain_margins(loop: Loop, frequencies: Array, gain: Array, stable: bool) -> tuple[float, float, float]:
    followed = np.diff(frequencies, append=frequencies[-1]) * loop.plant.delay <= 2 * _TURN
    closeness = np.where(followed & (gain.real < 0), -np.abs(np.log(np.abs(gain))), -math.inf)
    places, values = _crossings(loop, frequencies, gain, np.imag, closeness)
    places, values = np.append(frequencies[0], places), np.append(gain[0] if abs(gain[0]) < 1 else 0, values)
    if loop.period:
        places, values = np.append(places, frequencies[-1]), np.append(values, gain[-1])
    on_axis = (values.real < 0) & (np.abs(values.imag) < 1e-3 * np.abs(values)) & (np.abs(values) < 1e9)
    places, factors = places[on_axis], -1 / values.real[on_axis]
    down = float(np.max(factors[factors < 1], initial=0.0))
    if not stable and down:
        return down, 0.0, float(places[factors == down][0])
    up = float(np.min(factors[factors >= 1], initial=math.inf))
    return up, down, float(places[factors == up][0]) if math.isfinite(up) else math.nan


def _crossings(
    loop: Loop, frequencies: Array, gain: Array, level: Callable[[Array], Array], rank: Array
) -> tuple[Array, Array]:
    """Return the frequencies and loop gains at which `level` of the gain passes 0, highest `rank` first."""
    above = level(gain) > 0
    found = np.flatnonzero((above[1:] != above[:-1]) & (rank[:-1] > -math.inf))
    found = found[np.argsort(-rank[found])][:_MOST_ZOOMS]
    if not len(found):
        return frequencies[:0], gain[:0]
    left, right = frequencies[found], frequencies[found + 1]
    rows = np.arange(len(found))
    for _ in range(2):
        grid = np.linspace(left, right, 33, axis=1)
        levels = level(loop.response(grid.ravel()).loop).reshape(grid.shape)
        first = np.argmax((levels[:, 1:] > 0) != (levels[:, :-1] > 0), axis=1)
        left, right = grid[rows, first], grid[rows, first + 1]
    share = np.nan_to_num(levels[rows, first] / (levels[rows, first] - levels[rows, first + 1]))
    places = left + (right - left) * np.clip(share, 0, 1)
    return places, loop.response(places).loop


def _peak(loop: Loop, frequencies: Array, gain: Array, size: Callable[[Array], Array]) -> float:
    sizes = np.nan_to_num(size(gain), posinf=math.inf)
    tops = 1 + np.flatnonzero((sizes[1:-1] >= sizes[:-2]) & (sizes[1:-1] > sizes[2:]))
    tops = tops[np.argsort(-sizes[tops])][:_MOST_ZOOMS]
    if len(tops):
        grid = np.linspace(frequencies[tops - 1], frequencies[tops + 1], 65)
        sizes = np.append(sizes, size(loop.response(grid.ravel()).loop))
    return float(np.nanmax(sizes))


def _bandwidth(loop: Loop, frequencies: Array, gain: Array) -> float:
    level = abs(gain[0] / (1 + gain[0])) * 10 ** (-3 / 20)
    places, _ = _crossings(
        loop, frequencies, gain, lambda each: np.abs(each / (1 + each)) - level, -frequencies
    )
    return float(places[0]) if len(places) else math.inf


def _noise_gain(loop: Loop, frequencies: Array, response: LoopResponse) -> float:
    passed = np.abs(response.controller / (1 + response.loop))
    # A continuous loop takes the limit of the sampled figure as the period shrinks.
    if isinstance(loop, ContinuousLoop):
        return math.inf if loop.pid.td and not (loop.pid.tf or loop.pid.filter) else float(passed[-1])
    return math.sqrt(np.trapezoid(passed**2, frequencies) / loop.highest)
