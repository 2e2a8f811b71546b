"""How correlated residuals move the estimate, worked out in two independent ways.

`Spectrum` is a sandwich estimate in the cosine domain, where stationary noise is nearly independent.
`Innovations` takes the prediction-error fit with an autoregressive noise model, which feedback does not bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from heatloop.identify.projection import inverse, joined, without
from heatloop.logs.log import Floats

_FIRST_BAND = 8.0  # degrees of freedom
_BAND_GROWTH = 1.7


class Linearised(NamedTuple):
    """One run near the fit."""

    own: Floats  # rows whose weights are the run's own
    shared: Floats  # the prediction's derivatives by the parameters
    residual: Floats


class Scatter(NamedTuple):
    """The truth lies about `shift` from the estimate, with a covariance that is the sum of `parts`."""

    shift: Floats
    parts: Floats
    freedoms: Floats  # of each part's estimate

    def reach(self, gradient: Floats) -> float:
        """Student's 95 % factor along a gradient, with Satterthwaite's degrees of freedom."""
        variances = np.maximum(self.parts @ gradient @ gradient, 0.0)
        shares = variances / variances.sum() if variances.sum() > 0 else 1 / len(variances)
        return float(special.stdtrit(max(1 / (shares**2 / self.freedoms).sum(), 2.0), 0.975))


class Spectrum:
    """The noise's power in bands that widen with frequency, allowing for what the fit has absorbed."""

    def __init__(self, runs: Sequence[Linearised], prior: Floats, floor: float) -> None:
        shared = [_cosines(without(run.shared, run.own)) for run in runs]
        self._inverse = inverse(sum(rows @ rows.T for rows in shared) + np.diag(prior), 1e-14)
        self._bands: list[list[slice]] = []
        powers, freedoms, parts = [], [], []
        for run, rows in zip(runs, shared, strict=True):
            own, influence = _cosines(run.own), self._inverse @ rows
            leverage = np.einsum("ij,ij->j", inverse(own @ own.T) @ own, own)
            leverage += np.einsum("ij,ij->j", influence, rows)
            free = np.maximum(1 - leverage, 1e-6) * len(run.residual) / len(leverage)
            residual = _cosines(run.residual)
            self._bands.append(_bands(free))
            for band in self._bands[-1]:
                freedoms.append(float(free[band].sum()))
                powers.append(max(float(residual[band] @ residual[band]) / freedoms[-1], floor**2))
                parts.append(powers[-1] * influence[:, band] @ influence[:, band].T)
        self._powers = np.array(powers)
        parts[0] += max(powers) * (self._inverse * prior) @ self._inverse  # what the data leave open
        self.scatter = Scatter(np.zeros(len(prior)), np.array(parts), np.array(freedoms))

    def significance(self, effect: Sequence[Floats]) -> float:
        """How many standard deviations of the noise a change of the prediction amounts to."""
        energies = np.array(
            [
                cosines[band] @ cosines[band]
                for cosines, bands in zip(map(_cosines, effect), self._bands, strict=True)
                for band in bands
            ]
        )
        return float(energies.sum() / np.sqrt(energies @ self._powers + 1e-300))


class Innovations:
    """The prediction-error fit of the linearised model and an autoregression of its noise."""

    def __init__(self, runs: Sequence[Linearised], prior: Floats, floor: float) -> None:
        self._runs, self._prior, self._floor = runs, prior, floor
        most = min(10, min(len(run.residual) for run in runs) // 12)
        self._filter = _autoregression([run.residual for run in runs], most)
        self.values = [np.convolve(run.residual, self._filter, "valid") for run in runs]
        self._opening = _opening(
            joined([run.residual for run in runs]), joined(self.values), len(self._filter) - 1
        )

    def scatter(self, rounds: int) -> Scatter:
        """After this many Gauss–Newton steps in the plant and the noise model together."""
        count, order = len(self._prior), len(self._filter) - 1
        shift, taps = np.zeros(count), self._filter
        noises = [run.residual for run in self._runs]
        for _ in range(rounds):
            blocks = []
            for run, noise in zip(self._runs, noises, strict=True):
                past = np.pad(_past(noise, order), ((0, 0), (order, 0)))
                rows = [self._whiten(run.shared, taps), past, self._whiten(noise[None], taps)]
                blocks.append((np.concatenate(rows), self._whiten(run.own, taps)))
            rows = joined([without(*block) for block in blocks])
            gram = rows @ rows.T
            spread = inverse(gram[:-1, :-1] + np.diag(np.append(self._prior, np.zeros(order))), 1e-14)
            step = spread @ gram[:-1, -1]
            shift, taps = shift + step[:count], taps - np.append(0.0, step[count:])
            for index, (run, (block, own)) in enumerate(zip(self._runs, blocks, strict=True)):
                weights = inverse(own @ own.T) @ own @ (block[-1] - step @ block[:-1])
                noises[index] = noises[index] - step[:count] @ run.shared - weights @ run.own
        freedom = max(rows.shape[1] - len(step) - sum(len(run.own) for run in self._runs), 1)
        power = max((gram[-1, -1] - step @ gram[:-1, -1]) / freedom, self._floor**2)
        return Scatter(shift, power * spread[None, :count, :count], np.array([float(freedom)]))

    def _whiten(self, rows: Floats, taps: Floats) -> Floats:
        order, white = len(taps) - 1, np.empty_like(rows)
        white[:, :order] = rows[:, :order] @ self._opening.T
        for index, row in enumerate(rows):
            white[index, order:] = np.convolve(row, taps, "valid")
        return white


def _opening(noise: Floats, innovations: Floats, order: int) -> Floats:
    """Whitens the first rows, which have too short a past for the filter but may be the only ones at rest."""
    covariances = np.array([noise[lag:] @ noise[: len(noise) - lag] for lag in range(order + 1)])
    covariances[0] = covariances[0] * (1 + 1e-9) + 1e-200
    factor = np.linalg.cholesky(linalg.toeplitz(covariances)[:order, :order])
    return np.asarray(np.linalg.inv(factor) * np.sqrt(innovations @ innovations))


def _autoregression(residuals: Sequence[Floats], most: int) -> Floats:
    """The whitening filter, of the order that Akaike's criterion picks."""
    rows = joined([np.concatenate([_past(each, most), each[None, most:]]) for each in residuals])
    gram = rows @ rows.T
    gram += (1e-10 * gram[-1, -1] + 1e-200) * np.eye(most + 1)
    factor = np.linalg.cholesky(gram)
    left = np.cumsum(factor[-1, ::-1] ** 2)[::-1]  # the sum of squares at each order
    order = int(np.argmin(rows.shape[1] * np.log(left) + 2 * np.arange(most + 1)))
    if order == 0:
        return np.ones(1)
    return np.append(1.0, -linalg.solve_triangular(factor[:order, :order].T, factor[-1, :order]))


def _past(values: Floats, order: int) -> Floats:
    """A row for each lag from 1, aligned with values[order:]."""
    rows = [values[order - lag : len(values) - lag] for lag in range(1, order + 1)]
    return np.array(rows).reshape(order, len(values) - order)


def _cosines(rows: Floats) -> Floats:
    return np.asarray(fft.dct(rows, n=fft.next_fast_len(rows.shape[-1], real=True), norm="ortho"))


def _bands(freedom: Floats) -> list[slice]:
    total, bands, first, width = np.cumsum(freedom), [], 0, _FIRST_BAND
    while first < len(total):
        done = total[first - 1] if first else 0.0
        last = total[-1] - done < 2 * width
        end = len(total) if last else int(np.searchsorted(total, done + width)) + 1
        bands.append(slice(first, end))
        first, width = end, max(_FIRST_BAND, (done + width) * (_BAND_GROWTH - 1))
    return bands
