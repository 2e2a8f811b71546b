"""How correlated residuals move the estimate, worked out in two independent ways.

`Spectrum` is a sandwich estimate in the cosine domain, where stationary noise is nearly independent.
`Innovations` takes the prediction-error fit with an autoregressive noise model, which feedback does not bias.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from heatloop.identify.linear.projection import inverse, joined
from heatloop.logs.log import Floats

_FIRST_BAND = 8.0  # degrees of freedom
_BAND_GROWTH = 1.7
_CHUNK = 16_384  # rows


class LinearisedRun(NamedTuple):
    """One run near the fit."""

    own: Floats  # rows whose weights are the run's own
    shared: Floats  # the prediction's derivatives by the parameters, less what `own` explains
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

    def __init__(self, runs: Sequence[LinearisedRun], prior: Floats, floor: float) -> None:
        shared = [_cosines(run.shared) for run in runs]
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

    def __init__(self, runs: Sequence[LinearisedRun], prior: Floats, floor: float) -> None:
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
            loadings, gram = [], np.zeros((count + order + 1,) * 2)
            for run, noise in zip(self._runs, noises, strict=True):
                whole, own = self._gram(run, noise, taps), len(run.own)
                loadings.append(inverse(whole[:own, :own]) @ whole[:own, own:])
                gram += whole[own:, own:] - whole[own:, :own] @ loadings[-1]
            spread = inverse(gram[:-1, :-1] + np.diag(np.append(self._prior, np.zeros(order))), 1e-14)
            step = spread @ gram[:-1, -1]
            shift, taps = shift + step[:count], taps - np.append(0.0, step[count:])
            noises = [
                noise - step[:count] @ run.shared - loading @ np.append(-step, 1.0) @ run.own
                for run, noise, loading in zip(self._runs, noises, loadings, strict=True)
            ]
        freedom = max(sum(len(run.residual) - len(run.own) for run in self._runs) - len(step), 1)
        power = max((gram[-1, -1] - step @ gram[:-1, -1]) / freedom, self._floor**2)
        return Scatter(shift, power * spread[None, :count, :count], np.array([float(freedom)]))

    def _gram(self, run: LinearisedRun, noise: Floats, taps: Floats) -> Floats:
        """Of the whitened own and shared rows, the noise's past, and the whitened noise."""
        order = len(taps) - 1
        opening = np.vstack(
            [run.own[:, :order], run.shared[:, :order], np.zeros((order, order)), noise[:order]]
        )
        gram = opening @ self._opening.T @ self._opening @ opening.T
        for rows in _chunks(len(noise), order):
            white = [np.convolve(each[rows], taps, "valid") for each in (*run.own, *run.shared, noise)]
            block = np.vstack([*white[:-1], _past(noise[rows], order), white[-1]])
            gram += block @ block.T
        return np.asarray(gram)


def _chunks(length: int, overlap: int) -> Iterator[slice]:
    """So that a long log's lagged copies never stand in memory at once."""
    return (slice(first - overlap, first + _CHUNK) for first in range(overlap, length, _CHUNK))


def _opening(noise: Floats, innovations: Floats, order: int) -> Floats:
    """Whitens the first rows, which have too short a past for the filter but may be the only ones at rest."""
    covariances = np.array([noise[lag:] @ noise[: len(noise) - lag] for lag in range(order + 1)])
    covariances[0] = covariances[0] * (1 + 1e-9) + 1e-200
    factor = np.linalg.cholesky(linalg.toeplitz(covariances)[:order, :order])
    return np.asarray(np.linalg.inv(factor) * np.sqrt(innovations @ innovations))


def _autoregression(residuals: Sequence[Floats], most: int) -> Floats:
    """The whitening filter, of the order that Akaike's criterion picks."""
    gram, count = np.zeros((most + 1, most + 1)), sum(len(each) - most for each in residuals)
    for chunk in (each[rows] for each in residuals for rows in _chunks(len(each), most)):
        block = np.vstack([_past(chunk, most), chunk[most:]])
        gram += block @ block.T
    gram += (1e-10 * gram[-1, -1] + 1e-200) * np.eye(most + 1)
    factor = np.linalg.cholesky(gram)
    left = np.cumsum(factor[-1, ::-1] ** 2)[::-1]  # the sum of squares at each order
    order = int(np.argmin(count * np.log(left) + 2 * np.arange(most + 1)))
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
