"""The zones of a machine, from one heat-up of them all: which zones heat which, and each one's model.

Each zone is fitted by itself, with the others' readings as known signals. So the work grows only in
proportion to the number of zones, and one zone's misfit does not spoil the others.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import nnls

from heatloop.identify import sensor
from heatloop.identify.refusals import check_logs
from heatloop.identify.result import Identification
from heatloop.identify.thermal import fit_thermal
from heatloop.identify.thermal.identification import thermal_result
from heatloop.identify.thermal.outline import lagged
from heatloop.identify.thermal.shared_heat import differences
from heatloop.logs.log import Floats, Log
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import KELVIN, MAX_NEIGHBOURS

_POINTS = 4000  # of the even grid on which the first look works
_WINDOW = 10  # points over which it takes a change of the reading, to rise above the noise
_HEATER_LAGS = np.geomspace(1, _POINTS / 20, 12)  # points
_WALL_LAGS = np.geomspace(_POINTS / 100, _POINTS, 5)  # points
_FAINT = 0.1  # of the strongest neighbour; a fit finds nearly as much in zones that do not touch
_NEGLIGIBLE = 0.02  # of the zone's loss for each kelvin


def driven_input(input: Floats, driven: Floats) -> Floats:
    """The heater output to fit to, for a zone whose samples also say what its staggered relay delivered.

    A sample tells of the period before it. The result is one more period early, so that the model's dead time
    holds the period for which a demand waits for its turn.
    """
    early = np.append(driven, [np.nan] * 2)[2:]
    return np.where(np.isnan(early) | (input < 0), input, early)


def identify_zone(zone: str, logs: Mapping[str, Log], at: float | None = None) -> Identification:
    """Fit a thermal model with neighbours. `logs` has one for each zone, and they begin at the same time."""
    log = logs[zone]
    check_logs([log])
    time = np.linspace(0, min(each.time[-1] for each in logs.values()), _POINTS + 1)
    readings = {name: sensor.without_wild_readings(each.output) for name, each in logs.items()}
    even = {name: np.interp(time, each.time, readings[name]) for name, each in logs.items()}
    found = {name: _likely_neighbours(name, each, time, even) for name, each in logs.items()}
    # Heat flows both ways, so a link that shows in only one of its two zones is tried in both.
    links = {name: its[zone] for name, its in found.items() if zone in its} | found[zone]
    strongest = sorted(links, key=links.__getitem__)[-MAX_NEIGHBOURS:]
    guesses = {name: links[name] for name in logs if name in strongest}
    theirs = {name: np.interp(log.time, logs[name].time, readings[name]) for name in guesses}
    log = replace(log, disturbances=theirs)
    fit = fit_thermal([log], at, guesses)
    return thermal_result([log], replace(fit, model=_without_faint_neighbours(fit.model)), ())


def _without_faint_neighbours(model: PlantModel) -> PlantModel:
    thermal = model.thermal
    assert thermal
    links = [(each, each.conductance(thermal.temperature)) for each in thermal.neighbours]
    least = _FAINT * max((conductance for _, conductance in links), default=0.0)
    kept = tuple(each for each, conductance in links if conductance >= least)
    return model.model_copy(update={"thermal": thermal.model_copy(update={"neighbours": kept})})


def _likely_neighbours(zone: str, log: Log, time: Floats, readings: Mapping[str, Floats]) -> dict[str, float]:
    """The zones that seem to touch this one, each with its conductance in 1/s. `readings` are at `time`.

    The reading's slope is explained as a sum of flows: from the heater through each of many lags, to the air,
    to walls of many speeds, and from each other zone. No flow may run from cold to hot. Under that rule least
    squares gives most of them exactly 0, with no search through the possible sets of neighbours.
    """
    own, others = readings[zone], [name for name in readings if name != zone]
    energy = np.concatenate([[0], np.cumsum(log.input[:-1] * np.diff(log.time))])
    farthest = own[np.argmax(np.abs(own - own[0]))]
    power = np.diff(np.interp(time, log.time, energy), prepend=0) * np.sign(farthest - own[0])
    flows = [term for name in others for term in differences(readings[name], own)]
    flows += [*differences(float(own[0]), own)]
    flows += [lagged(own - own[0], lag) - (own - own[0]) for lag in _WALL_LAGS]
    flows += [lagged(lagged(power, lag), lag) for lag in _HEATER_LAGS]
    heats = np.diff(cumulative_trapezoid(flows, time, initial=0)[:, ::_WINDOW]).T
    sizes = np.linalg.norm(heats, axis=0) + 1e-300
    weights = nnls(heats / sizes, np.diff(own[::_WINDOW]), maxiter=50 * len(sizes))[0] / sizes
    *conductances, loss = weights[: 2 * len(others) + 2].reshape(-1, 2) @ [1, 4 * (farthest + KELVIN) ** 3]
    found = dict(zip(others, map(float, conductances), strict=True))
    least = max(_FAINT * max(conductances, default=0.0), _NEGLIGIBLE * loss)
    return {name: each for name, each in found.items() if each > least}
