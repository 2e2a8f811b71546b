"""Quick figures for many candidate controllers at once, from frequency responses worked out beforehand.

A search uses these; `heatloop.analysis` has the last word on what it finds.
"""

import math
from collections.abc import Sequence

import numpy as np

from heatloop.analysis.loops import Array, sampled_response
from heatloop_edge.protocol.models import Dynamics

_POINTS_A_DECADE = 40
_DELAY_STEP = 0.15  # Neighbouring frequencies are this many radians of dead time apart.
# Beyond this many radians of dead time, the loop gain is taken to have the worst phase.
_DELAY_FOLLOWED = 25.0


class FrequencyGrid:
    """The plants' responses from `lowest` (rad/s) to the Nyquist frequency.

    Loop gains have frequency last.
    """

    def __init__(self, plants: Sequence[Dynamics], period: float, lowest: float) -> None:
        highest, delay = math.pi / period, max(plant.delay for plant in plants) + period
        parts = [
            np.geomspace(lowest, highest, round(_POINTS_A_DECADE * math.log10(highest / lowest))),
            np.arange(2.0, _DELAY_FOLLOWED, _DELAY_STEP) / delay,
        ]
        if (swing := plants[0].resonance) and swing.damping < 0.5:
            width = np.linspace(-1.5, 1.5, 61)
            parts.append(np.exp(swing.damping * np.tan(width)) / swing.time_constant)
        frequencies = np.unique(np.concatenate(parts))
        self.frequencies = frequencies[(frequencies >= lowest) & (frequencies <= highest)]
        self.followed = self.frequencies * delay <= _DELAY_FOLLOWED
        self.plants = np.array([sampled_response(plant, period, self.frequencies) for plant in plants])
        self._integrators = plants[0].integrators + 1

    def thinned(self, plants: Array, stride: int) -> "FrequencyGrid":
        """Return a grid of only these plants, at every `stride`-th frequency."""
        coarse = object.__new__(FrequencyGrid)
        keep = np.unique(np.append(np.arange(0, len(self.frequencies), stride), len(self.frequencies) - 1))
        coarse.frequencies, coarse.followed = self.frequencies[keep], self.followed[keep]
        coarse.plants, coarse._integrators = self.plants[plants][:, keep], self._integrators
        return coarse

    def clearance(self, loop: Array) -> Array:
        """Return the distance from −1 at each frequency. Its least value is 1/Ms."""
        return np.where(self.followed, np.abs(1 + loop), 1 - np.abs(loop))

    def is_stable(self, loop: Array) -> Array:
        """Judge stability from the turns of 1 + L.

        The controller must be stable, apart from one integrator.
        """
        distance = 1 + loop[..., self.followed]
        first = np.angle(distance[..., 0] * 1j**self._integrators) - self._integrators * math.pi / 2
        last = first + np.angle(distance[..., 1:] * distance[..., :-1].conj()).sum(axis=-1)
        stable: Array = (np.abs(last) < math.pi / 2) & (np.abs(loop[..., ~self.followed]) < 1).all(axis=-1)
        return stable

    def noise_gain(self, controller: Array, loop: Array) -> Array:
        """Return the RMS of the heater output for 1 K of white noise on the measurement."""
        power = np.trapezoid(np.abs(controller / (1 + loop)) ** 2, self.frequencies)
        gain: Array = np.sqrt(power / self.frequencies[-1])
        return gain

    def phase_margin(self, loop: Array) -> Array:
        """Return the phase margin at the first crossover, in degrees."""
        after = np.maximum(np.argmax(np.abs(loop) < 1, axis=-1), 1)[..., None]
        ends = np.take_along_axis(loop, np.concatenate([after - 1, after], axis=-1), axis=-1)
        sizes, angles = np.log(np.abs(ends)), np.angle(-ends)
        share = np.clip(sizes[..., 0] / (sizes[..., 0] - sizes[..., 1]), 0, 1)
        margin: Array = np.degrees(angles[..., 0] + share * (angles[..., 1] - angles[..., 0]))
        return margin

    def crossover(self, loop: Array) -> float:
        """Return the first frequency at which the loop gain is below 1, in rad/s."""
        return float(self.frequencies[np.argmax(np.abs(loop) < 1)])


class Transients:
    """Step responses over `horizon` seconds by inverse FFT, at a cost that no period or delay changes.

    At a short period it leaves out the frequencies above those of `samples` points, where a plant passes next
    to nothing. A tail beyond the horizon folds back onto the start, and so still counts in the IAE.
    """

    def __init__(self, plant: Dynamics, period: float, horizon: float, samples: int = 2048) -> None:
        self._samples = min(samples, 2 ** max(math.ceil(math.log2(horizon / period)), 7))
        self.step = max(period, horizon / self._samples)
        self.frequencies = math.tau * np.fft.rfftfreq(self._samples, self.step)
        # The first frequency is moved off 0, where an integrator is infinite.
        self.frequencies[0] = 1e-6 * self.frequencies[1]
        self.plant = sampled_response(plant, period, self.frequencies)
        self.difference = -np.expm1(-1j * period * self.frequencies) / period

    def load_iae(self, controller: Array) -> Array:
        """Return the IAE in K·s after a load step of one unit of heater output."""
        spectrum = self.plant / ((1 + self.plant * controller) * self.difference)
        iae: Array = np.abs(np.fft.irfft(spectrum, self._samples)).sum(axis=-1)
        return iae

    def setpoint_step(self, feedforward: Array, controller: Array) -> Array:
        """Return the temperature after a unit setpoint step, for u = feedforward·setpoint − controller·y."""
        spectrum = self.plant * feedforward / (1 + self.plant * controller)
        output: Array = np.cumsum(np.fft.irfft(spectrum, self._samples), axis=-1)
        return output


def ring_time(plant: Dynamics) -> float:
    """Return the time constant with which a resonance dies away, in seconds."""
    swing = plant.resonance
    return swing.time_constant / swing.damping if swing and swing.damping < 1 else 0.0
