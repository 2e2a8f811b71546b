"""What a fit leaves in its residuals beyond sensor noise."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from heatloop.identify import sensor
from heatloop.identify.linear.projection import CandidateFit
from heatloop.identify.linear.runs import Run
from heatloop.logs.log import Floats

NEGLIGIBLE = 1e-3  # of the output's spread


class Misfit:
    """The part of the residuals that is not sensor noise, as shares of the output's movement."""

    def __init__(self, runs: Sequence[Run], residual: Floats, since: float = 0.0) -> None:
        """`residual` holds the runs end to end. Each is judged from the time `since`."""
        time = np.concatenate([run.time for run in runs])
        residual = residual * (time >= since)
        noise, rows = sensor.white_noise([residual]), len(residual)
        excess = float(residual @ residual) / rows - noise**2 * (1 + 3 / math.sqrt(rows))
        self._size = math.sqrt(max(excess, 0.0))
        self._noise = max(noise, *(sensor.quantisation(run.output) / 3 for run in runs))
        self.share = self._size / math.sqrt(sum(len(run) * float(run.output.var()) for run in runs) / rows)
        smooth = np.abs(uniform_filter1d(residual, max(rows // 100, 3)))
        self.peak, worst = float(smooth.max()), int(smooth.argmax())
        self.time = float(time[worst])
        self._span = max(float(np.ptp(run.output)) for run in runs)
        self._stands_out = self.peak > max(0.1 * self._span, 4 * sensor.spread(smooth))

    @classmethod
    def of(cls, trial: CandidateFit) -> "Misfit":
        # The input from before the log is only sketched, so what it leaves is nobody's fault.
        since = 1.2 * trial.channels[0].shape[-1] if trial.runs[0].earlier else 0.0
        return cls(trial.runs, trial.residual, since)

    @property
    def exact(self) -> bool:
        """Whether the model leaves no more than the sensor does."""
        return self._size < self._noise or self.share < NEGLIGIBLE / 10

    @property
    def severe(self) -> bool:
        return self._stands_out or (self.share > 0.3 and self._size > self._noise / 2)

    @property
    def plain(self) -> bool:
        return self.severe or (self.share > 0.06 and self._size > 4 * self._noise)

    @property
    def disturbed(self) -> bool:
        """Beyond what any linear model leaves of a real plant."""
        return self.severe or (self.plain and self.peak > 0.055 * self._span)


def has_structure(trial: CandidateFit) -> bool:
    """Whether the residuals hold anything that a richer model could explain."""
    residual = trial.residual
    if trial.cost < NEGLIGIBLE**2 * trial.spread:
        return False
    for width in (1, 2, 8, 32, 128):
        sums = residual[: len(residual) // width * width].reshape(-1, width).sum(axis=1)
        if len(sums) >= 8 and abs(sums[1:] @ sums[:-1]) > 2.5 * (sums @ sums) / np.sqrt(len(sums)):
            return True
        if len(sums) >= 8 and sums @ sums > trial.cost * (1 + 3 * np.sqrt(2 / len(sums))):
            return True
    return False
