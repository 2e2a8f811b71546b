"""The extended Kalman filter, which also learns the plant's gain, lags and timing."""

import math
from collections import deque
from itertools import islice, pairwise

from heatloop_edge.control import matrices
from heatloop_edge.control.matrices import Vector, dot
from heatloop_edge.control.observer import LoadObserver, NoiseLevels, advance, without_delay
from heatloop_edge.protocol.models import PlantModel

# However odd the readings, the model keeps its sign and stays stable.
_STRENGTH_RANGE = (0.25, 4.0)
_LOSS_RANGE = (-0.75, 0.9)
_PACE_RANGE = (0.6, 1.6)
_PARAMETERS = 4
_PIECES = 6  # The dead time is cut into this many pieces, to work out what another pace changes within it.
_BLUR = 0.25  # A change of the heater output may arrive early or late by this share of the dead time.
_HASTE = 0.0001  # While `is_in_haste`, only this share of the variance from that timing error is allowed for.


class LearningObserver(LoadObserver):
    """The dynamics are driven by u₀ + strength·(u − u₀) − loss·(x − x₀) + load, and are read `lateness` late.

    x is the state of the main lag, and u₀ and x₀ are where learning began. So the gain is the model's
    times strength/(1 + loss), and the main lag is the model's over (1 + loss).
    All the lags run `pace` times as fast besides, which moves the time of a peak but not its height.
    The covariance is of the state, the load, the pace, the strength, the loss and the lateness, in order.
    Until something is doubted, and again after `forget`, this is the cheaper steady filter.
    """

    def __init__(self, model: PlantModel, period: float, noises: NoiseLevels) -> None:
        super().__init__(model, period, noises)
        self.pace, self.strength, self.loss, self.lateness = 1.0, 1.0, 0.0, 0.0
        self._covariance: list[list[float]] = []  # The covariance is empty while this is the steady filter.
        # This is set when the gain is needed at once, even at the risk of mistaking a timing error for it.
        self.is_in_haste = False
        self._has_main_lag = bool(model.lags) and not model.integrators
        # A change may arrive this many periods early or late.
        self._blur = round(_BLUR * model.delay / period)
        early = without_delay(self.model, self._blur * period)
        self._blur_variance = dot(early.c, early.b_new) ** 2 * self._blur
        ends = sorted({round(self.system.delay * piece / _PIECES) for piece in range(_PIECES + 1)})
        self._pieces = [
            (end - first, without_delay(self.model, (end - first) * period)) for first, end in pairwise(ends)
        ]
        self.start(model.offset, 0.0)

    def start(self, measurement: float, applied: float) -> None:
        super().start(measurement, applied)
        self._arrived = deque([self._queue[0]] * (self._blur + 1), maxlen=self._blur + 1)
        self._slope = 0.0
        self._begin_here()

    def forget(self) -> None:
        """Go back to the model's gain and lag, and let the load stand for the difference."""
        self.load = self.felt(self._queue[0], self.state) - self._queue[0]
        self._begin_here()

    def doubt(self, direction: Vector) -> None:
        """Add the uncertainty of an error along `direction`, in the state, the load and the parameters."""
        size = len(self.state) + 1 + _PARAMETERS
        if not self._covariance:
            self._covariance = [[*row] + [0.0] * _PARAMETERS for row in self._steady_covariance]
            self._covariance += [[0.0] * size for _ in range(_PARAMETERS)]
        padded = [*direction] + [0.0] * (size - len(direction))
        self._covariance = matrices.total(self._covariance, matrices.outer(padded))

    def doubt_model(self, gain: float, lag: float, seconds: float = 0.0, pace: float = 0.0) -> None:
        """Add uncertainty to the model. Each argument is a standard deviation.

        `gain`, `lag` and `pace` are shares of those figures, and `seconds` is that of the dead time.
        """
        before = [0.0] * (len(self.state) + 2)
        if pace:
            self.doubt([*before[1:], pace])
        self.doubt([*before, gain])
        if self._has_main_lag:
            self.doubt([*before, lag, lag])
            self.doubt([*before, 0.0, lag])
        if seconds:
            self.doubt([*before, 0.0, 0.0, seconds])

    @property
    def strength_doubt(self) -> float:
        """The standard deviation of the strength, as a share of it."""
        return math.sqrt(abs(self._covariance[-3][-3])) / self.strength if self._covariance else 0.0

    def fade(self, share: float) -> None:
        """Let what was learnt decay towards the model by this share."""
        self.strength += share * (1 - self.strength)
        self.loss -= share * self.loss
        self.lateness -= share * self.lateness
        keep = [1.0] * (len(self.state) + 1) + [1 - share] * _PARAMETERS
        self._covariance = [
            [value * left * right for value, right in zip(row, keep, strict=True)]
            for row, left in zip(self._covariance, keep, strict=False)
        ]

    def felt(self, drive: float, state: Vector) -> float:
        """Return the drive under which the model does what the plant does with `drive` in this state."""
        change = self.strength * (drive - self._first_drive) - self.loss * (state[0] - self._first_state)
        return self._first_drive + change + self.load

    def holding_drive(self, output: float) -> float:
        """Return the drive that holds the plant at this temperature, in °C."""
        state, needed = self.rest(output)
        return (needed - self.felt(0.0, state)) / self.strength

    def predict(self, applied: float) -> None:
        new, old = self._enqueue(self.model.drive(applied))
        self._arrived.append(new)
        if not self._covariance:
            self._move(new + self.load, old + self.load)
            return
        change, rise = new - self._first_drive, self.state[0] - self._first_state
        before, state = self.output, self.state
        self._move(self.felt(new, state), self.felt(old, state))
        # Only the state's rows of the Jacobian differ from the identity.
        rows = []
        for index, (a, push) in enumerate(zip(self.system.a, self._push, strict=True)):
            by_strength = push * change + self.system.b_old[index] * (old - new)
            row = [
                self.pace * each
                for each in (a[0] - push * self.loss, *a[1:], push, 0, by_strength, -push * rise)
            ]
            row[index] += 1 - self.pace
            row[-3] = self.state[index] - state[index]
            rows.append(row)
        self.state = _paced(state, self.state, self.pace)
        self._slope = (self.output - before) / self.period
        order = len(rows)
        half = [[dot(row, column) for column in self._covariance] for row in rows] + self._covariance[order:]
        self._covariance = [[dot(line, row) for row in rows] + line[order:] for line in half]
        for i, wander in enumerate(self._wander):
            # Both halves get one value, because rounding must not make the covariance asymmetric.
            for j in range(i + 1):
                self._covariance[i][j] = self._covariance[j][i] = self._covariance[j][i] + wander[j]

    def correct(self, measurement: float) -> None:
        if not self._covariance:
            super().correct(measurement)
            return
        sensing = [*self.system.c, 0.0, 0.0, 0.0, 0.0, -self._slope]
        spread = [dot(row, sensing) for row in self._covariance]
        variance = abs(dot(spread, sensing)) + self._sensor_variance
        if self._covariance[-1][-1]:
            # While a change of the input is about due, a reading tells more of the timing than of the gain.
            turn = self._queue[self._blur] - self._arrived[0]
            variance += self._blur_variance * turn * turn * (_HASTE if self.is_in_haste else 1.0)
        surprise = (measurement - self.output + self.lateness * self._slope) / variance
        self._shift(spread, surprise)
        self.pace = min(max(self.pace + spread[-4] * surprise, _PACE_RANGE[0]), _PACE_RANGE[1])
        self.strength = min(
            max(self.strength + spread[-3] * surprise, _STRENGTH_RANGE[0]), _STRENGTH_RANGE[1]
        )
        self.loss = min(max(self.loss + spread[-2] * surprise, _LOSS_RANGE[0]), _LOSS_RANGE[1])
        self.lateness += spread[-1] * surprise
        self._covariance = [
            [value - left * right / variance for value, right in zip(row, spread, strict=True)]
            for row, left in zip(self._covariance, spread, strict=True)
        ]

    def ahead(self) -> list[float]:
        def state_after(typical: Vector) -> list[float]:
            free = advance(self._dead_time, self.state, self.felt(0.0, typical))
            return [value + self.strength * queued for value, queued in zip(free, self._queued, strict=True)]

        # The extra loss is taken at the middle of the dead time.
        state = state_after([(self.state[0] + state_after(self.state)[0]) / 2])
        if self.pace == 1:
            return state
        usual = paced = self.state
        queue = islice(self._queue, 1, None)
        for count, system in self._pieces:
            drive = sum(islice(queue, count)) / count
            usual = advance(system, usual, self.felt(drive, usual))
            paced = _paced(paced, advance(system, paced, self.felt(drive, paced)), self.pace)
        return [value + one - other for value, one, other in zip(state, paced, usual, strict=True)]

    def report(self) -> dict[str, float]:
        learnt = {"gain": self.model.gain * self.strength / (1 + self.loss)}
        if self._has_main_lag:
            learnt["lag"] = self.model.lags[0] / (1 + self.loss)
        return super().report() | learnt

    def _pass_through_queue(self, drives: Vector) -> tuple[Vector, Vector]:
        assert not self._covariance, "only the steady filter can follow a run at once"
        new, old = super()._pass_through_queue(drives)
        self._arrived.extend(new)
        return new, old

    def _begin_here(self) -> None:
        self.pace, self.strength, self.loss, self.lateness = 1.0, 1.0, 0.0, 0.0
        self._first_drive, self._first_state = self._queue[0], self.state[0]
        self._covariance = []


def _paced(before: Vector, after: Vector, pace: float) -> list[float]:
    return [new + (pace - 1) * (new - old) for old, new in zip(before, after, strict=True)]
