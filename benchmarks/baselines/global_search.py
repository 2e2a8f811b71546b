"""A slow search for the best PID. It shares no code with `optimal`, and works on polynomials and roots."""

import math
import random

import numpy as np
from scipy import optimize, signal

from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel, Resonance

SHAPES = ("one lag", "two lags", "three equal lags", "integrating", "inverse response", "resonant")


def trial_plant(shape: str, ratio: float, seed: int) -> tuple[PlantModel, float]:
    """A plant whose delay is `ratio` times its main lag, and a period that divides the delay."""
    draw = random.Random(seed)
    lag, gain = 10 ** draw.uniform(0.5, 3), draw.choice((1, 1, -1)) * 10 ** draw.uniform(-3, 1)
    lags = {
        "two lags": (lag, lag * draw.uniform(0.05, 0.9)),
        "three equal lags": (lag,) * 3,
        "inverse response": (lag, lag * draw.uniform(0.2, 0.6)),
        "resonant": (),
    }.get(shape, (lag,))
    model = PlantModel(
        gain=gain,
        lags=lags,
        delay=ratio * lag,
        integrators=int(shape == "integrating"),
        lead=-lag * draw.uniform(0.1, 0.5) * (shape == "inverse response"),
        resonance=Resonance(time_constant=lag, damping=draw.uniform(0.3, 0.8))
        if shape == "resonant"
        else None,
    )
    return model, model.delay / draw.randint(2, 6 if ratio < 0.1 else 20)


class Judge:
    """Ms and load IAE of PIDs on one plant whose delay is a whole number of periods."""

    def __init__(self, model: PlantModel, period: float) -> None:
        self.model, self.period = model, period
        below = np.array([1.0] + [0.0] * model.integrators)
        for lag in model.lags:
            below = np.convolve(below, [lag / period, 1])
        if swing := model.resonance:
            time = swing.time_constant / period
            below = np.convolve(below, [time**2, 2 * swing.damping * time, 1])
        above = np.trim_zeros([model.lead / period, 1], "f")
        b, self._a, _ = signal.cont2discrete((above, below), 1.0)
        self._b = (
            np.append(np.zeros(round(model.delay / period)), b[0]) * model.gain * period**model.integrators
        )
        angles = np.append(np.geomspace(1e-4, math.pi, 1200), np.linspace(0.01, math.pi, 800))
        self._back = np.exp(-1j * angles)
        self._plant = np.polyval(self._b[::-1], self._back) / np.polyval(self._a[::-1], self._back)
        self._ones = np.ones(min(round(60 * model.response_time / period), 8000))

    def figures(self, kp: float, ti: float, td: float, tf: float) -> tuple[float, float]:
        """Ms and IAE, both infinite for an unstable loop."""
        smoother = np.array([tf + self.period, -tf])
        r = np.convolve([1, -1], smoother)
        s = kp * (r + np.append(smoother, 0) * self.period / ti + td * np.array([1, -2, 1]))
        closed = np.convolve(self._b, s)
        closed[: len(self._a) + 2] += np.convolve(self._a, r)
        if np.abs(np.roots(closed)).max() >= 1:
            return math.inf, math.inf
        controller = np.polyval(s[::-1], self._back) / np.polyval(r[::-1], self._back)
        output = signal.lfilter(np.convolve(self._b, r), closed, self._ones)
        # Whatever of the signed integral, ti/kp, the run has not reached lies in its tail.
        iae = self.period * np.abs(output).sum() + abs(ti / kp - self.period * output.sum())
        return float(1 / np.abs(1 + self._plant * controller).min()), float(iae)

    def of(self, pid: PidSpec) -> tuple[float, float]:
        return self.figures(pid.kp, pid.ti, pid.td, pid.tf)

    def least_iae(self, ms: float, generations: int = 120) -> float:
        """By differential evolution over kp, ti and td, with tf = td/10."""
        scale = self.model.response_time
        unit = 1 / (self.model.gain * scale**self.model.integrators)
        least = math.inf

        def cost(x: np.ndarray) -> float:
            nonlocal least
            td = scale * x[2] ** 3
            peak, iae = self.figures(unit * math.exp(x[0]), scale * math.exp(x[1]), td, td / 10)
            if peak <= ms:
                least = min(least, iae)
            return (
                math.log(iae) + 100 * max(math.log(peak / ms), 0)
                if math.isfinite(peak)
                else 1e3 + x[0] - x[1]
            )

        bounds = [(-4.5, 5.5), (-4.0, 3.5), (0.0, 1.2)]
        found = optimize.differential_evolution(
            cost,
            bounds,
            maxiter=generations,
            popsize=12,
            tol=0,
            seed=1,
            strategy="rand1bin",
            recombination=0.9,
            polish=False,
        )
        optimize.minimize(cost, found.x, method="Nelder-Mead", bounds=bounds, options={"maxfev": 300})
        return least
