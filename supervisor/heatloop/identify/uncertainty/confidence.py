"""The 95 % confidence region of a fit, and the intervals and corner plants that lie on its edge."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from heatloop.identify.linear.projection import CandidateFit, without
from heatloop.identify.linear.structures import Numbers
from heatloop.identify.uncertainty.noise import Innovations, LinearisedRun, Scatter, Spectrum
from heatloop.logs.log import Floats
from heatloop_edge.protocol.models import Dynamics

Interval = tuple[float, float]

_FLOOR = 1e-6  # of the output's spread: simulated data without noise still has rounding
_CROSSOVER_PHASE = math.radians(120)


class Confidence:
    """A `point` holds all the weights, all the shapes, and last a change of the first run's level."""

    def __init__(self, trial: CandidateFit) -> None:
        self.trial = trial
        self._centre = np.concatenate([trial.flat_weights, trial.shapes, [0.0]])
        self._weights = len(trial.flat_weights)
        self._runs = list(_linearise(trial))
        self._floor = _FLOOR * max(float(run.output.std()) for run in trial.runs) + 1e-12
        matrix, low, high = trial.constraints()
        self._limits = (
            np.pad(np.vstack([matrix, -matrix]), ((0, 0), (self._weights, 1))),
            np.append(high, -low),
        )
        # Keeps a parameter that the data say nothing about finite, and no narrower than its bounds.
        widths = np.pad((high - low)[: len(trial.shapes)], (self._weights, 1), constant_values=np.inf)
        self._prior = max(trial.cost / len(trial.residual), self._floor**2) / widths**2
        self.spectrum = Spectrum(self._runs, self._prior, self._floor)

    @cached_property
    def _innovations(self) -> Innovations:
        return Innovations(self._runs, self._prior, self._floor)

    @cached_property
    def feedback(self) -> float:
        """How the input's moves follow the noise: 0 in open loop, down to −1 under reverse action."""
        strongest = 0.0
        for lag in (0, 1):
            products, surprises = [], []
            for run, values in zip(self.trial.runs, self._innovations.values, strict=True):
                moves = np.sign(np.diff(run.signals[0]))[1 - len(values) + lag :]
                surprises.append(values[1 : len(values) - lag][moves != 0])
                products.append(surprises[-1] * moves[moves != 0])
            met = np.concatenate(surprises)
            size = float(np.sqrt(met @ met))
            total = float(np.concatenate(products).sum())
            if abs(total) > 3.5 * size and abs(total) > abs(strongest) * size * math.sqrt(len(met)):
                strongest = total / (size * math.sqrt(len(met)))
        return strongest

    @cached_property
    def _scatters(self) -> list[tuple[Scatter, Floats]]:
        """Each with the square root of its covariance. The region is their union."""
        if self.feedback:
            second = self._innovations.scatter(rounds=4)
        else:
            # Least squares is then unbiased, but it cannot be surer than the efficient estimate.
            second = self._innovations.scatter(rounds=1)._replace(shift=np.zeros(len(self._centre)))
        return [(each, _root(each.parts.sum(axis=0))) for each in (self.spectrum.scatter, second)]

    def figures(
        self, names: Sequence[str], level: float, before: float, point: Floats | None = None
    ) -> dict[str, float]:
        """By name. `names` are the disturbances'; `level` is the steady output at the input `before`."""
        point = self._centre if point is None else point
        found: dict[str, float] = {}
        for name, (weights, (structure, shape)) in zip(["", *names], self.trial.unpack(point), strict=True):
            each = structure.figures(weights.tolist(), structure.clip(shape, self.trial.scale))
            found |= {f"{name}.{key}" if name else key: value for key, value in each.items()}
        if not self.trial.structure.integrating:
            found["offset"] = level + float(point[-1]) - found["gain"] * before
        return found

    def intervals(self, names: Sequence[str], level: float, before: float) -> dict[str, Interval]:
        """For each of the `figures`."""
        figures = partial(self.figures, names, level, before)
        points = [self._centre, *self._edge(lambda point: np.array([*figures(point).values()]))]
        table = np.array([[*figures(point).values()] for point in points])
        endless = not self.trial.structure.integrating and any(
            point[self._weights] * self.trial.scale.duration < 2e-4 for point in points
        )
        intervals = {}
        for name, column in zip(figures(self._centre), table.T, strict=True):
            low, high = float(column.min()), float(column.max())
            if endless and name in ("gain", "lag1"):
                low, high = (low, math.inf) if column[0] > 0 else (-math.inf, high)
            intervals[name] = low, high
        return intervals

    @cached_property
    def gain_doubt(self) -> float:
        """The gain's 95 % half-width as a share of it, to first order."""
        gradient = np.zeros(len(self._centre))
        gradient[0] = 1 / (self._centre[0] or 1e-100)
        if not self.trial.structure.integrating:
            gradient[self._weights] = -1 / self._centre[self._weights]
        return max(
            each.reach(gradient) * float(np.linalg.norm(gradient @ root)) for each, root in self._scatters
        )

    @cached_property
    def crossover(self) -> float:
        """Where a PID would work, rad/s: at 120° of lag, or as fast as is sensible if that never comes."""
        step, duration = self.trial.scale
        fastest = min(1 / step, 40 / min(self.trial.dynamics().response_time or duration, duration))
        if self.trial.structure.integrating:
            fastest = min(1 / step, 60 / duration)
        return self._lagging(fastest)

    def _lagging(self, fastest: float) -> float:
        """The frequency of 120° of lag, or else `fastest`."""
        step, duration = self.trial.scale
        frequencies = np.geomspace(min(0.1 / duration, fastest / 100), fastest, 200)
        delay = self.trial.channels[0].shape[-1]
        rational = self._response(self._centre, frequencies) * np.exp(1j * frequencies * delay)
        lag = frequencies * (delay + step / 2) - np.unwrap(np.angle(rational * np.sign(self._centre[0])))
        past = np.flatnonzero(lag > _CROSSOVER_PHASE)
        return float(frequencies[past[0]] if len(past) else fastest)

    @cached_property
    def response_doubt(self) -> float:
        """The largest relative error of the frequency response, from a quarter of the crossover up to it."""
        return self.doubt(self.crossover * np.array([0.25, 1.0]))

    @cached_property
    def quick_doubt(self) -> float:
        """The relative error at 120° of lag, however fast that is: a tuner may go so far."""
        return self.doubt(np.array([self._lagging(1 / self.trial.scale.step)]))

    def tuned_crossover(self, most_gain: float) -> float:
        """Where a PID works whose gain the sensor's noise bounds to `most_gain`, rad/s."""
        frequencies = np.geomspace(self.crossover, self._lagging(1 / self.trial.scale.step), 100)
        is_reached = np.abs(self._response(self._centre, frequencies)) > 1 / most_gain
        return float(frequencies[is_reached].max(initial=self.crossover))

    def doubt(self, frequencies: Floats) -> float:
        """The largest relative error of the response at these frequencies."""
        nominal = self._response(self._centre, frequencies)

        def ratio(point: Floats) -> Numbers:
            return np.asarray(self._response(point, frequencies) / nominal)

        points = self._edge(lambda point: ratio(point).view(np.float64))
        return max(float(np.abs(ratio(point) - 1).max()) for point in points)

    def corners(self) -> list[Dynamics]:
        """The most and least of the gain, and of the magnitude and phase at the crossover."""
        frequency = np.array([self.crossover])
        nominal = self._response(self._centre, frequency)

        def traits(point: Floats) -> Floats:
            ratio = complex((self._response(point, frequency) / nominal)[0])
            rate = 1.0 if self.trial.structure.integrating else point[self._weights]
            return np.array([ratio.real, math.atan2(ratio.imag, ratio.real), point[0] / max(rate, 1e-30)])

        points = self._edge(traits)
        table = np.array([traits(point) for point in points])
        picks = dict.fromkeys([*table.argmin(axis=0), *table.argmax(axis=0)])
        return [self._plant(points[index]) for index in picks]

    def _plant(self, point: Floats) -> Dynamics:
        """A plant that can be tuned for: neither its slope nor its rate comes near 0."""
        point = point.copy()
        for index in [0] if self.trial.structure.integrating else [0, self._weights]:
            point[index] = self._centre[index] * max(point[index] / self._centre[index], 0.2)
        weights, (structure, shape) = self.trial.unpack(point)[0]
        return structure.dynamics(weights.tolist(), structure.clip(shape, self.trial.scale))

    def _response(self, point: Floats, frequencies: Floats) -> Numbers:
        weights, (structure, shape) = self.trial.unpack(point)[0]
        rate, fast, third, delay = structure.expand(shape)
        s = 1j * frequencies
        numerator = weights[0] + (weights[1] * s if structure.zero else 0.0)
        return np.asarray(numerator * np.exp(-delay * s) / (((fast * s + 1) * s + rate) * (third * s + 1)))

    def _edge(self, function: Callable[[Floats], Floats]) -> list[Floats]:
        """The points of the region at which each value of `function` is least and most."""
        nudges = -1e-6 * (np.abs(self._centre) + 1e-30)  # downwards, away from the limit of the damping
        delays = self._weights - 1 + np.cumsum([len(shape) for _, shape in self.trial.channels])
        nudges[delays], nudges[-1] = 1e-6 * self.trial.scale.step, 1e-3
        base = function(self._centre)
        gradients = np.array([function(self._centre + row) - base for row in np.diag(nudges)]).T / nudges
        return [
            self._centre + self._furthest(sign * gradient, scatter, root)
            for scatter, root in self._scatters
            for gradient in gradients
            for sign in (1, -1)
        ]

    def _furthest(self, gradient: Floats, scatter: Scatter, root: Floats) -> Floats:
        """The step that goes furthest along a gradient, within the ellipsoid and the bounds."""
        matrix, limits = self._limits
        centre, room = scatter.shift, scatter.reach(gradient) ** 2
        for _ in range(len(centre)):
            direction = gradient @ root
            step = centre + root @ direction * math.sqrt(room / (direction @ direction + 1e-300))
            normals = matrix @ root
            sizes = np.sqrt((normals**2).sum(axis=1)) + 1e-100
            excess = np.where(matrix @ step - limits > 1e-9 * np.abs(matrix) @ np.abs(self._centre), 1.0, 0.0)
            if not excess.any():
                break
            # Go on in the slice of the ellipsoid that the nearest broken bound cuts.
            distances = (limits - matrix @ centre) / sizes
            worst = int(np.argmin(np.where(excess > 0, distances, np.inf)))
            normal, distance = normals[worst] / sizes[worst], float(distances[worst])
            centre, room = centre + root @ normal * distance, max(room - max(distance, 0.0) ** 2, 0.0)
            root = root - np.outer(root @ normal, normal)
            matrix, limits = np.delete(matrix, worst, axis=0), np.delete(limits, worst)
        return np.asarray(step)


def _linearise(trial: CandidateFit) -> Iterator[LinearisedRun]:
    for index, (part, residual) in enumerate(zip(trial.parts, trial.residuals, strict=True)):
        # A level that was taken from the lead-in is no surer than one that was fitted.
        own, level = np.vstack([np.ones(len(residual)), part.own[1:]]), np.zeros((1, len(residual)))
        if index == 0 and len(own) > 1 and not trial.structure.integrating:
            own, level = own[1:] - part.settled[1:, None], own[:1]
        elif index == 0 and not trial.structure.integrating:
            own, level = np.zeros_like(level), own
        yield LinearisedRun(own, without(np.concatenate([trial.jacobian(part), level]), own), residual)


def _root(covariance: Floats) -> Floats:
    size = np.sqrt(np.abs(covariance.diagonal())) + 1e-100
    values, vectors = np.linalg.eigh(covariance / size[:, None] / size)
    return np.asarray(size[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)))
