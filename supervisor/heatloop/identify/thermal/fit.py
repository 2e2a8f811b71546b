"""The most probable thermal model, given the logs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
from scipy.optimize import least_squares

from heatloop.identify import sensor
from heatloop.identify.refusals import NO_ANSWER
from heatloop.identify.result import NoInformation
from heatloop.identify.thermal.blocks import HEAT_UP, JOINT_HEAT_UP, Blocks, Resolution, sensor_noise
from heatloop.identify.thermal.errors import Errors
from heatloop.identify.thermal.outline import outline
from heatloop.identify.thermal.parameters import REACH, Parameters
from heatloop.identify.thermal.shared_heat import SharedHeat
from heatloop.identify.thermal.spreads import deviation, spread_at
from heatloop.identify.thermal.start import ROOM_SPREAD, InitialState
from heatloop.logs.log import Floats, Log, common_input_range
from heatloop_edge.dynamics.rooms import HOT_ROOM, HOTTEST_ROOM, WARM_ROOM
from heatloop_edge.dynamics.thermal import Temperatures
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import KELVIN, Thermal

_FEWEST_ROWS = 20
HOTTEST = 3000.0  # °C
_FIRST_MISFIT = 0.01  # of the span, in each block, until the residuals show how large it is
_LEAST_NOISE = 1e-4  # of the span, for a simulated log that has none
_SPREADS_AT = (0.1, 0.3, 0.5, 0.75, 1.0)  # shares of the rise
_LEAST_ANSWER = 3.0  # times what the model leaves unexplained
_ROOM_ODDS = 2.0  # K more of a still first reading that make a hot room e times less likely

Whiten = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class ThermalFit:
    model: PlantModel
    predicted: tuple[Floats, ...]  # for each log, at its rows
    starts_at_rest: tuple[bool, ...]  # for each log
    _build: Callable[[Floats], Thermal]
    _values: Floats
    _covariance: Floats

    def interval(self, figure: Callable[[Thermal], float]) -> tuple[float, float]:
        """The 95 % interval of a figure that follows from the model and keeps its sign."""
        value = figure(self._build(self._values))
        if not value:
            return 0.0, 0.0
        size = deviation(lambda each: np.array([figure(self._build(each))]), self._values, self._covariance)
        factor = float(np.exp(min(1.96 * size[0] / abs(value), 50)))
        return min(value / factor, value * factor), max(value / factor, value * factor)


def fit_thermal(
    logs: Sequence[Log], at: float | None = None, neighbours: Mapping[str, float] | None = None
) -> ThermalFit:
    """One model of all the logs. `at` is its working temperature: by default the farthest that they reach.

    For a machine's zone, `neighbours` has a guess at each one's conductance in 1/s, and the logs'
    disturbances are their readings.
    """
    problem, values, covariance = _likelier_start(logs, neighbours)
    if not problem.is_answered(values):
        raise NoInformation(NO_ANSWER)
    ambient, farthest = problem.build(values).ambient, problem.parameters.temperature
    at = farthest if at is None else at
    levels = sorted({at, *(ambient + share * (farthest - ambient) for share in _SPREADS_AT)})
    fields = problem.build(values).model_dump() | {"temperature": at}
    parse(Thermal, fields, "the fitted thermal model")
    fields["spreads"] = [spread_at(level, problem.build, values, covariance) for level in levels]
    model = {
        "thermal": fields,
        "input_unit": logs[0].input_unit,
        "input_range": common_input_range(logs),
        "noise": problem.noise,
        "quantisation": problem.step,
    }
    return ThermalFit(
        parse(PlantModel, model, "the fitted thermal model"),
        tuple(problem.run(values, [log.time for log in logs])),
        tuple(start.is_at_rest for start in problem.starts),
        problem.build,
        values,
        covariance,
    )


def run_thermal(model: Thermal, log: Log) -> Floats:
    """What the model reads at each row of another log, with none of its parameters refitted.

    A log that starts at rest sets the ambient. Of one that starts warm, the first state is estimated.
    """
    output = sensor.without_wild_readings(log.output)
    run = _blocks(log, output, sensor_noise(output), sensor.quantisation(output))
    start = InitialState.of(log, run, model.heating_rate, max(WARM_ROOM, model.ambient + ROOM_SPREAD))

    def simulate(values: Floats, time: Floats | None = None) -> Floats:
        here = model.model_copy(update={"ambient": start.ambient(values)})
        return run.run(here, start.state(here, values), time)

    values = np.zeros(start.unknowns)
    if not start.is_at_rest:
        misfit = _FIRST_MISFIT * np.ptp(output) * len(run.time) ** 0.5 + 1e-9
        found = least_squares(lambda each: np.append((simulate(each) - run.output) / misfit, each), values)
        values = found.x
    return simulate(values, log.time)


def _likelier_start(
    logs: Sequence[Log], neighbours: Mapping[str, float] | None
) -> tuple["_Problem", Floats, Floats]:
    """The problem with its values and their covariance.

    A heater that is still at 38 °C may rest in a hot room, or cool slowly in a usual one. Both are fitted,
    and the fit decides. Where it cannot, the room is hot if it need be no more than HOT_ROOM.
    """
    usual, hot = _Problem(logs, WARM_ROOM, neighbours), _Problem(logs, HOTTEST_ROOM, neighbours)
    in_usual = usual, *usual.solve()
    doubtful = [one.reading for one, other in zip(hot.starts, usual.starts, strict=True) if one != other]
    if not doubtful:
        return in_usual
    in_hot = hot, *hot.solve()
    handicap = (max(doubtful) - HOT_ROOM) / _ROOM_ODDS
    return in_hot if hot.surprise(in_hot[1]) + handicap < usual.surprise(in_usual[1]) else in_usual


def _blocks(log: Log, output: Floats, noise: float, step: float, resolution: Resolution = HEAT_UP) -> Blocks:
    if not -KELVIN < output.min() <= output.max() <= HOTTEST:
        raise InputError(f"a thermal model needs temperatures in °C, from -273 to {HOTTEST:g}")
    return Blocks.of(log, output, max(noise, _LEAST_NOISE * float(np.ptp(output)), 1e-9), step, resolution)


class _Problem:
    """The values are the model's parameters, and then the unknowns of each log's start."""

    def __init__(
        self, logs: Sequence[Log], warmest_room: float, neighbours: Mapping[str, float] | None
    ) -> None:
        if any(len(log.time) < _FEWEST_ROWS for log in logs):
            raise NoInformation(f"a thermal model needs logs of at least {_FEWEST_ROWS} rows")
        outputs = [sensor.without_wild_readings(log.output) for log in logs]
        self.noise = max(map(sensor_noise, outputs))
        self.step = max(map(sensor.quantisation, outputs))
        resolution = HEAT_UP if neighbours is None else JOINT_HEAT_UP
        self.runs = [
            _blocks(*each, self.noise, self.step, resolution) for each in zip(logs, outputs, strict=True)
        ]
        if neighbours:
            shared = map(SharedHeat.of_readings, logs, outputs)
            self.runs = [replace(run, shared=each) for run, each in zip(self.runs, shared, strict=True)]
        first_look = outline(self.runs)
        if not first_look.rate:
            raise NoInformation(NO_ANSWER)
        everything = np.concatenate([run.output for run in self.runs])
        farthest = everything.max() if first_look.rate > 0 else everything.min()
        self.starts = [
            InitialState.of(log, run, first_look.rate, warmest_room)
            for run, log in zip(self.runs, logs, strict=True)
        ]
        rooms = [start.ambient(np.zeros(start.unknowns)) for start in self.starts]
        rise = max(float(np.ptp([*everything, *rooms])), self.noise, 1e-9)
        power = max(float(np.abs(run.input).max()) for run in self.runs) / rise
        duration = max(log.time[-1] for log in logs)
        self.parameters = Parameters.of(first_look, float(farthest), duration, power, neighbours or {})
        self._count = len(self.parameters.expected)
        ends = list(accumulate((start.unknowns for start in self.starts), initial=self._count))
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self._expected = np.concatenate([self.parameters.expected, np.zeros(ends[-1] - self._count)])
        self._spreads = np.concatenate([self.parameters.spreads, np.ones(ends[-1] - self._count)])

    def build(self, values: Floats) -> Thermal:
        """With the ambient of the log that shows it best."""
        best = max(range(len(self.starts)), key=lambda index: self.starts[index].is_at_rest)
        return self.parameters.model(
            values[: self._count], self.starts[best].ambient(values[self._parts[best]])
        )

    def run(self, values: Floats, times: Sequence[Floats] | None = None) -> list[Floats]:
        model, readings = self.build(values), []
        for index, (run, start, part) in enumerate(zip(self.runs, self.starts, self._parts, strict=True)):
            here = model.model_copy(update={"ambient": start.ambient(values[part])})
            readings.append(run.run(here, start.state(here, values[part]), times[index] if times else None))
        return readings

    def solve(self) -> tuple[Floats, Floats]:
        """The values and their covariance."""
        misfit = _FIRST_MISFIT * max(float(np.ptp(run.output)) for run in self.runs) + self.noise + 1e-9
        plain: list[Whiten] = [lambda residuals: residuals / misfit] * len(self.runs)
        guesses = [np.append(each, self._expected[self._count :]) for each in self.parameters.guesses()]
        rough = self._descend(guesses[0], plain, 15)[1]
        whiteners = self._whiteners(rough)
        _, values, _ = min(
            (self._descend(each, whiteners, 15) for each in (rough, *guesses[1:])), key=lambda found: found[0]
        )
        for _ in range(2):
            _, values, slopes = self._descend(values, self._whiteners(values), 30)
        return values, np.linalg.inv(slopes.T @ slopes).astype(float)

    def is_answered(self, values: Floats) -> bool:
        """Whether the moves of the input account for clearly more than the model leaves unexplained."""
        model, effects, misses = self.build(values), [], []
        for run, readings in zip(self.runs, self.run(values), strict=True):
            rest = Temperatures(*[model.ambient] * 4)
            effects.append(float(np.ptp(run.run(model, rest))))
            misses.append(float(np.sqrt(np.mean((readings - run.output) ** 2 + run.variance))))
        return max(effects) > _LEAST_ANSWER * max(misses)

    def surprise(self, values: Floats) -> float:
        """The negative logarithm of how probable these values are, given the logs."""
        return (
            sum(each.surprise for each in self._errors(values)) + float(np.sum(self._prior(values) ** 2)) / 2
        )

    def _prior(self, values: Floats) -> Floats:
        """How far the values are from what was expected, in standard deviations."""
        oddities = self.parameters.oddities(values[: self._count])
        return np.concatenate([oddities, (values - self._expected) / self._spreads])

    def _whiteners(self, values: Floats) -> list[Whiten]:
        return [each.whiten for each in self._errors(values)]

    def _errors(self, values: Floats) -> list[Errors]:
        model = self.build(values)
        pairs = zip(self.runs, self.run(values), strict=True)
        return [Errors(run, model, readings - run.output) for run, readings in pairs]

    def _descend(self, guess: Floats, whiteners: list[Whiten], steps: int) -> tuple[float, Floats, Floats]:
        """The cost, the values and the slopes of the residuals at the nearest minimum."""

        def residuals(values: Floats) -> Floats:
            parts = zip(whiteners, self.run(values), self.runs, strict=True)
            misses = [whiten(readings - run.output) for whiten, readings, run in parts]
            return np.concatenate([*misses, self._prior(values)])

        # Measured from the guess, the first step changes no parameter by more than a factor of e.
        low, high = (self._expected + side * REACH * self._spreads - guess for side in (-1, 1))
        found = least_squares(
            lambda change: residuals(guess + change),
            np.zeros(len(guess)),
            bounds=(np.minimum(low, -1e-3), np.maximum(high, 1e-3)),
            ftol=1e-3,
            max_nfev=steps,
        )
        return float(found.cost), guess + found.x, found.jac
