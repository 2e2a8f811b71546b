"""Starting points: a grid of time constants, each tried at every delay at once by cross-correlation."""

from collections.abc import Sequence

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.
from scipy import fft

from heatloop.identify.linear.projection import SignalPath
from heatloop.identify.linear.runs import Run, scale_of
from heatloop.identify.linear.structures import ModelStructure, Poles, TimeScale
from heatloop.logs.log import Floats

_MOST_CELLS = 3000
_LONGEST_DELAY = 0.7  # of the longest run


def scan(runs: Sequence[Run], structure: ModelStructure, count: int, signal: int = 0) -> list[SignalPath]:
    """Up to `count` promising and unlike shapes for the path from one signal, the best first."""
    step, duration = scale_of(runs)
    scale = TimeScale(max(step, sum(run.time[-1] for run in runs) / _MOST_CELLS), duration)
    shapes = _grid(structure, scale)
    poles = [structure.poles(shape, scale) for shape in shapes]
    if structure.zero:
        poles = [_led(each, lead) for lead in (0.0, 2.0, -1.0) for each in poles]
    shifts = int(_LONGEST_DELAY * duration / scale.step) + 1
    match, energy, left = (
        sum(terms)
        for terms in zip(*(_correlate(run, signal, poles, scale, shifts) for run in runs), strict=True)
    )
    costs = left - match**2 / energy
    return [
        SignalPath(structure, np.append(shapes[row % len(shapes)][:-1], shift * scale.step))
        for row, shift in _unlike_minima(np.asarray(costs), count)
    ]


def _led(poles: Poles, lead: float) -> Poles:
    """With a zero at this multiple of the slowest lag, an integrator's aside."""
    times = np.abs(poles.times)
    slowest = times[1] if times[0] > 1e4 * times[1] else times[0]
    return poles._replace(shares=poles.shares * (1 - lead * slowest / poles.times))


def _grid(structure: ModelStructure, scale: TimeScale) -> list[Floats]:
    def ladder(ratio: float, least: float, most: float) -> Floats:
        return np.geomspace(least, most, max(int(np.log(most / least) / np.log(ratio)) + 1, 3))

    step, duration = scale
    if structure.integrating:
        lags = ladder(2.0, step / 2, duration / 2)[: 1 if structure.order == 1 else None]
        return [structure.shape(0.0, lag, 0.0, 0.0) for lag in lags]
    totals = ladder(1.6 if structure.order == 1 else 2.0, step, 4 * duration)
    products = (0.0,) if structure.order == 1 else (0.03, 0.2)
    pairs = [(1 / total, product * total) for product in products for total in totals]
    if structure.underdamped:
        for damping, ratio in ((0.4, 1.6), (0.12, 1.25)):
            pairs += [
                (0.5 / damping / time, 0.5 / damping * time) for time in ladder(ratio, step, duration / 4)
            ]
    return [structure.shape(rate, fast, fast / 2, 0.0) for rate, fast in pairs]


def _correlate(
    run: Run, signal: int, poles: Sequence[Poles], scale: TimeScale, shifts: int
) -> tuple[Floats, Floats, Floats]:
    """With offset and state projected out: response·output, response·response and output·output."""
    drive, output, weight = _on_cells(run, signal, scale.step)
    cells = len(output)
    responses = np.array([_response(drive, each, scale.step) for each in poles])
    own = np.ones((len(poles), 1, cells))
    if not run.at_rest:
        own = np.concatenate(
            [own, _free_responses(poles, scale.step * np.arange(cells, dtype=np.float64))], axis=1
        )
    own *= weight
    for index in range(own.shape[1]):  # Gram–Schmidt, for every shape at once
        for earlier in range(index):
            own[:, index] -= (own[:, index] * own[:, earlier]).sum(axis=1, keepdims=True) * own[:, earlier]
        own[:, index] /= np.linalg.norm(own[:, index], axis=1, keepdims=True) + 1e-60
    rest = output * weight - np.einsum("sj,sjc->sc", own @ (output * weight), own)
    size = fft.next_fast_len(cells + shifts, real=True)

    def against(fixed: Floats, moving: Floats) -> Floats:
        return np.asarray(
            fft.irfft(fft.rfft(fixed, size) * fft.rfft(moving, size).conj(), size)[..., :shifts]
        )

    products = against(np.concatenate([rest[:, None], own], axis=1), responses[:, None])
    total = against(weight, responses**2)
    energy = np.maximum(total - (products[:, 1:] ** 2).sum(axis=1), 0.0)
    return products[:, 0], energy + 1e-11 * np.abs(total[:, :1]) + 1e-60, (rest**2).sum(axis=1, keepdims=True)


def _on_cells(run: Run, signal: int, step: float) -> tuple[Floats, Floats, Floats]:
    """The signal and output at even times, and a weight that is 0 in the gaps."""
    if isinstance(run.steps, float) and run.steps == step:
        return run.signals[signal], run.unexplained, np.ones(len(run))
    nearest = np.rint(run.time / step).astype(int)
    edges = step * np.arange(nearest[-1] + 2)
    weight = np.minimum(np.bincount(nearest), 1).astype(np.float64)
    return run.held_means(edges)[signal], np.interp(edges[:-1], run.time, run.unexplained), weight


def _response(drive: Floats, poles: Poles, step: float) -> Floats:
    approaches = -np.expm1(-step / poles.times)
    total = sum(
        scipy.signal.lfilter([0.0, share * approach], [1.0, approach - 1], drive + 1e-100)
        for share, approach in zip(poles.shares, approaches, strict=True)
    )
    return np.asarray(total).real


def _free_responses(poles: Sequence[Poles], time: Floats) -> Floats:
    times = np.array([each.times for each in poles])[:, :, None]
    decays = np.exp(-np.minimum(time * (1 / times).real, 36.0))
    if np.iscomplexobj(times):
        decays *= np.cos(time * (1 / times).imag + np.pi / 2 * (times.imag < 0))
    return np.asarray(decays)


def _unlike_minima(costs: Floats, count: int) -> list[tuple[int, int]]:
    """The lowest local minima over the delay, each at some distance from those before it."""
    padded = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    rows, shifts = np.nonzero((costs <= padded[:, :-2]) & (costs < padded[:, 2:]))
    # A periodic input fits as well half a period later with the sign turned: the shorter delay wins ties.
    scores = costs[rows, shifts] * (1 + 0.05 * shifts / costs.shape[1])
    picks: list[tuple[int, int]] = []
    while len(picks) < count and len(scores):
        best = int(np.argmin(scores))
        row, shift = int(rows[best]), int(shifts[best])
        picks.append((row, shift))
        far = (np.abs(rows - row) > 2) | (np.abs(shifts - shift) > 2 + 0.3 * shift)
        rows, shifts, scores = rows[far], shifts[far], scores[far]
    return picks
