"""The search for the PID with the least load IAE.

A coarse scan over crossover frequency, phase margin and derivative time finds the promising regions, whatever
the plant's time scale. Sequential quadratic programming then finishes the best of each.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from heatloop.analysis.loops import Array
from heatloop.design.requirements import Requirements
from heatloop.design.spectra import FrequencyGrid, Transients, ring_time

# Gains are arrays whose last axis is: |kp|, |kp|/ti, td, tf/td.
USUAL_FILTER = 0.1
# The scan tries these values of td times the crossover frequency.
_LEADS = (0.0, 0.08, 0.18, 0.3, 0.5, 0.8, 1.3, 2.2, 4.0)
_STARTS = 3  # This many of the scan's best candidates are refined.
_REACH = math.log(4.0)  # One round may move the logarithms of kp and of the integral gain by this much.
_BAND = 4  # This many neighbouring frequencies share one constraint.
# If refinement fails, kp is cut to these shares in turn, and the integral gain to their squares.
_EASINGS = (0.999, 0.996, 0.99, 0.97, 0.9)
_NUDGE = 1e-6  # Gradients are differences over this step in the scaled variables.
_TOLERANCE = 1e-4  # A requirement counts as met if it is broken by less than this share.


def pid_terms(gains: Array, frequencies: Array, period: float) -> tuple[Array, Array, Array]:
    """Return the P, I and D terms' responses, with frequency (rad/s) as a new last axis."""
    s = -np.expm1(-1j * period * frequencies) / period
    kp, ki, td, share = (gains[..., index, None] for index in range(4))
    return kp, ki / s, kp * td * s / (share * td * s + 1)


class PidSearch:
    """Searches for a PID. `demands.plants` must have positive gains.

    The caller may tighten `demands` between calls to `refine`.
    """

    def __init__(self, demands: Requirements, period: float, derivative: bool) -> None:
        self.demands, self._period, self._derivative = demands, period, derivative
        self._plant = plant = demands.plants[0]
        slowest = 1 / (max(each.response_time for each in demands.plants) + ring_time(plant) + period)
        # A tight bound on noise can hold the crossover far below the plant's own frequencies.
        reach = demands.noise_gain * plant.gain
        slowest = min(
            slowest, reach ** (1 / plant.integrators) if plant.integrators else reach * reach * slowest
        )
        self.grid = FrequencyGrid(demands.plants, period, 1e-3 * slowest)

    def controller(self, gains: Array, frequencies: Array) -> Array:
        """Return the controller's response at these frequencies, in rad/s."""
        proportional, integral, derivative = pid_terms(gains, frequencies, self._period)
        response: Array = proportional + integral + derivative
        return response

    def loops(self, gains: Array) -> Array:
        """Return the loop gain with each plant."""
        loops: Array = self.controller(gains, self.grid.frequencies)[..., None, :] * self.grid.plants
        return loops

    def horizon(self, gains: Array) -> float:
        """Return the seconds in which the loop's responses are all but over."""
        crossover = self.grid.crossover(self.loops(gains)[0])
        tails = max(10 * gains[0] / gains[1], 6 * ring_time(self._plant), 20 * self._plant.delay)
        return float(np.clip(tails, 50 / crossover, 400 / crossover))

    def best(self) -> Array | None:
        """Return the best gains that meet the requirements, if any do."""
        found = [each for start in self._starts() if (each := self.refine(start)) is not None]
        if not found:
            return None
        transients = Transients(self._plant, self._period, max(map(self.horizon, found)), 8192)
        best: Array = found[
            np.argmin(transients.load_iae(self.controller(np.array(found), transients.frequencies)))
        ]
        return best

    def refine(self, gains: Array) -> Array | None:
        """Return the nearest optimum that meets the requirements, or None if there is none."""
        start, best = gains, gains if self._meets_demands(gains) else None
        for _ in range(6):
            gains, is_inside = self._descend(gains)
            if self._meets_demands(gains):
                best = gains
                if is_inside:
                    break
            elif not self.grid.is_stable(self.loops(gains)).all():
                break
        if best is None:
            # SLSQP now and then leaps away from a start just outside the bounds, where less gain would do.
            eased = (start * (share, share**2, 1.0, 1.0) for share in _EASINGS)
            return next(filter(self._meets_demands, eased), None)
        return best

    def _meets_demands(self, gains: Array) -> bool:
        transients = Transients(self._plant, self._period, self.horizon(gains))
        is_stable = self.grid.is_stable(self.loops(gains)).all()
        return bool(is_stable and self._slack(gains, self.grid, transients).min() > -_TOLERANCE)

    def _slack(self, gains: Array, grid: FrequencyGrid, transients: Transients | None = None) -> Array:
        """Return the room that each requirement has left, as a share. It is negative where one is broken."""
        demands, controller = self.demands, self.controller(gains, grid.frequencies)
        loops = controller[..., None, :] * grid.plants
        clearance = grid.clearance(loops).min(axis=-2)
        bands = np.minimum.reduceat(clearance, np.arange(0, clearance.shape[-1], _BAND), axis=-1)
        others = []
        if math.isfinite(demands.noise_gain):
            others.append(-np.log(grid.noise_gain(controller, loops[..., 0, :]) / demands.noise_gain))
        if demands.phase_margin:
            others.append(grid.phase_margin(loops).min(axis=-1) / demands.phase_margin - 1)
        if transients and math.isfinite(demands.overshoot):
            terms = pid_terms(gains, transients.frequencies, self._period)
            peak = transients.setpoint_step(terms[1], terms[0] + terms[1] + terms[2]).max(axis=-1)
            others.append(5 * (1 + demands.overshoot / 100 - peak))
        rooms = [np.minimum(bands * demands.ms - 1, 1.0), *(each[..., None] for each in others)]
        return np.concatenate(rooms, axis=-1)

    def _starts(self) -> list[Array]:
        """Return the most promising candidate for each of the best few derivative times."""
        middle = self.grid.plants[:, np.searchsorted(self.grid.frequencies, self._time_scale())]
        extremes = [
            0,
            np.abs(middle).argmax(),
            np.abs(middle).argmin(),
            np.angle(middle / middle[0]).argmin(),
        ]
        grid = self.grid.thinned(np.unique(extremes), 3)
        gains, leads = self._candidates(grid)
        controller = self.controller(gains, grid.frequencies)
        # The peak of the error's spectrum is a lower bound on the IAE, and close to it for a damped loop.
        plant = grid.plants[0]
        bound = np.abs(plant / (1 + plant * controller) / grid.frequencies).max(axis=-1)
        breach = np.maximum(-self._slack(gains, grid).min(axis=-1), 0.0)
        merit = np.log(bound) + 6 * breach + 200 * breach**2
        chosen: dict[float, Array] = {}
        for batch in np.array_split(np.argsort(merit), len(merit) // 100 + 1):
            for index in batch[grid.is_stable(controller[batch, None] * grid.plants).all(axis=-1)]:
                chosen.setdefault(leads[index], gains[index])
            if len(chosen) >= (_STARTS if self._derivative else 1):
                break
        return list(chosen.values())[:_STARTS]

    def _time_scale(self) -> float:
        return 1 / (self._plant.delay + min(self._plant.lags, default=0.0) + self._period)

    def _candidates(self, grid: FrequencyGrid) -> tuple[Array, Array]:
        """Return the PIDs that cross over at a frequency of the grid, with each phase margin and lead."""
        places = np.unique(
            np.searchsorted(grid.frequencies, grid.frequencies[0] * 10 * 1.3 ** np.arange(200))
        )
        places = places[places < grid.followed.sum() - 1]
        least = max(2 * math.asin(0.5 / self.demands.ms), math.radians(self.demands.phase_margin))
        margins = np.linspace(least, math.radians(100), 10)
        mesh = np.meshgrid(places, margins, _LEADS if self._derivative else _LEADS[:1])
        place, margin, lead = (each.ravel() for each in mesh)
        crossover = grid.frequencies[place]
        s, td = -np.expm1(-1j * self._period * crossover) / self._period, lead / crossover
        direct, wanted = (
            1 + td * s / (USUAL_FILTER * td * s + 1),
            -np.exp(1j * margin) / grid.plants[0, place],
        )
        kp, ki = (wanted * s).imag / (direct * s).imag, (wanted / direct).imag / (1 / (s * direct)).imag
        gains = np.stack([kp, ki, td, np.full_like(td, USUAL_FILTER)], axis=-1)
        is_usable = (kp > 0) & (ki > 0)
        return gains[is_usable], lead[is_usable]

    def _descend(self, start: Array) -> tuple[Array, bool]:
        """Optimise within a box around `start`.

        Return the gains, and whether they are clear of the box's sides.
        """
        transients = Transients(self._plant, self._period, self.horizon(start))
        td_scale = max(start[2], 0.2 / self.grid.crossover(self.loops(start)[0]))

        def gains_at(x: Array) -> Array:
            return np.concatenate([start[:2] * np.exp(x[..., :2]), x[..., 2:] * (td_scale, 1.0)], axis=-1)

        @lru_cache(maxsize=2)
        def figures(*x: float) -> tuple[Array, Array]:
            """Return the cost followed by the slacks, and the gradients of those."""
            gains = gains_at(np.vstack([np.zeros(4), _NUDGE * np.eye(4)]) + x)
            cost = np.log(transients.load_iae(self.controller(gains, transients.frequencies)))
            rows = np.column_stack([cost, self._slack(gains, self.grid, transients)])
            return rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T) / _NUDGE

        # A slower derivative filter is only ever worth its lag where noise is what bounds the gains.
        noise_gain = self.grid.noise_gain(self.controller(start, self.grid.frequencies), self.loops(start)[0])
        slowest_filter = 1.0 if noise_gain > 0.5 * self.demands.noise_gain else start[3]
        x = minimize(
            lambda x: figures(*x)[0][0],
            np.array([0.0, 0.0, start[2] / td_scale, start[3]]),
            jac=lambda x: figures(*x)[1][0].copy(),
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * 2 + [(0.0, 3.0 * self._derivative), (USUAL_FILTER, slowest_filter)],
            constraints={
                "type": "ineq",
                "fun": lambda x: figures(*x)[0][1:],
                "jac": lambda x: figures(*x)[1][1:],
            },
            options={"maxiter": 30, "ftol": 1e-6},
        ).x
        x = np.nan_to_num(x)
        return gains_at(x), bool(np.abs(x[:2]).max() < 0.5 * _REACH and x[2] < 2.0)
