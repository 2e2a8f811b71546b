"""A heat-up averaged into about a hundred blocks of time, so that a fit costs the same however long it is."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.spotting import RecordedHeatUp
from heatloop.fleet.retuning.machines import as_driven
from heatloop.history import Series
from heatloop.identify import sensor
from heatloop.identify.thermal.blocks import Blocks, sensor_noise
from heatloop.identify.thermal.shared_heat import SharedHeat
from heatloop.logs.log import Floats
from heatloop_edge.dynamics.thermal import Temperatures
from heatloop_edge.protocol.thermal import KELVIN, NEIGHBOUR_HEAT, Thermal

UNKNOWNS = 5  # of the state at the start: the room, the sensor, the body, the walls and the element

_EVEN_BLOCKS = 40
_PAST_BLOCKS = 20
_MOST_TURNS = 24
_LEAST_TURN = 0.002  # of the rise: what averaging the input across it would do to the temperature
_RESOLVED_TURNS = 4  # the lags show just after a turn of the input, so these are followed by short blocks
_GROWTH = 1.4  # from one short block to the next
_GAP = 3  # periods without a sample, beyond which the input in between is not known
_LEAST_NOISE = 1e-4  # of the rise, for a simulated heater that has none
_ROOM_SPREAD = 5.0  # K by which the room may differ from that of the model
_GAP_SPREAD = 1 / 3  # of the input's range, about that of an input which may have been anything
# How far each temperature may be from the first reading, as a share of that reading's rise.
_SENSOR_SPREAD = 0.01
_BODY_SPREAD = 0.05
_WALL_SPREAD = 0.6  # walls may still be hot, or not yet soaked
_UNEVEN_WALLS = 0.2  # of the walls' lead over the reading: real ones do not all trail it alike
_ELEMENT_SPREAD = 0.5  # of the loss at the first reading, in what the element hands on


@dataclass(frozen=True, eq=False)
class HeatUpTrace:
    blocks: Blocks  # one in a gap has an input but no reading
    doubt: Floats  # for each block, the standard deviation of its input
    first: float  # the first reading
    input_before: float = 0.0
    past: tuple[tuple[float, float], ...] = ()  # the length and the mean reading of each earlier block
    is_simulated: bool = False

    @classmethod
    def of_model(cls, baseline: Baseline) -> "HeatUpTrace":
        """A heat-up test of the model itself, which stands in for data that are not at hand."""
        time, input, output = baseline.known_run()
        trace = cls.of(time, input, output, baseline.noise * (baseline.period / time[1]) ** 0.5, baseline)
        # The averaging into blocks must not count as a misfit.
        blocks = replace(trace.blocks, output=trace.run(baseline.thermal, np.zeros(UNKNOWNS)))
        return replace(trace, blocks=blocks, is_simulated=True)

    @classmethod
    def of_recording(cls, recorded: RecordedHeatUp, baseline: Baseline) -> "HeatUpTrace":
        series = as_driven(recorded.series)
        is_read = np.isfinite(series.output)
        output = series.output.copy()
        output[is_read] = readings = sensor.without_wild_readings(output[is_read])
        noise = max(sensor_noise(readings), baseline.noise)
        trace = cls.of(series.seconds(), np.nan_to_num(series.input), output, noise, baseline)
        if baseline.thermal.neighbours and NEIGHBOUR_HEAT in series.extras:
            shared = SharedHeat.of_record(series.seconds(), series.extras[NEIGHBOUR_HEAT], baseline.thermal)
            trace = replace(trace, blocks=replace(trace.blocks, shared=shared))
        has_just_started = series.elapsed[0] < 2 * baseline.period
        input_before = 0.0 if has_just_started else float(trace.blocks.input[0])
        return replace(trace, input_before=input_before, past=_past_blocks(recorded.past))

    @classmethod
    def of(
        cls, time: Floats, input: Floats, output: Floats, noise: float, baseline: Baseline
    ) -> "HeatUpTrace":
        """`noise` is that of one row's reading."""
        steps = np.diff(time)
        is_gap = steps > _GAP * np.median(steps)
        held = np.where(is_gap, (input[:-1] + input[1:]) / 2, input[:-1])
        # An input that is at the same limit on both sides of a gap most likely stayed there.
        is_steady = (input[:-1] == input[1:]) & np.isin(held, (0, baseline.full))
        doubt = np.where(is_gap & ~is_steady, _GAP_SPREAD * baseline.full, 0.0)
        energy = np.concatenate([[0], np.cumsum(held * steps)])
        edges = _edges(time, energy, np.flatnonzero(is_gap), baseline)

        is_read = np.isfinite(output)
        block = np.minimum(np.searchsorted(edges, time[is_read], "right"), len(edges) - 1)
        _, firsts, counts = np.unique(block, return_index=True, return_counts=True)
        readings = output[is_read]
        # Rounding averages out only as far as the readings pass through several steps.
        changes = np.add.reduceat(np.diff(readings, append=readings[-1]) != 0, firsts, dtype=float)
        rounding = baseline.model.quantisation**2 / 12 / np.maximum(changes, 1)
        blocks = Blocks(
            edges=edges,
            input=np.diff(np.interp(edges, time, energy)) / np.diff(edges),
            time=np.add.reduceat(time[is_read], firsts) / counts,
            output=np.add.reduceat(readings, firsts) / counts,
            variance=max(noise, _LEAST_NOISE * abs(baseline.rise)) ** 2 / counts + rounding,
            may_be_warm=True,
        )
        return cls(blocks, doubt[np.searchsorted(time, edges[:-1], "right") - 1], float(readings[0]))

    def run(self, model: Thermal, start: Floats, time: Floats | None = None) -> Floats:
        """What the model reads. `start` holds the unknowns, in standard deviations from what is expected."""
        room, reading, body, wall, element = start.tolist()
        here = model.model_copy(update={"ambient": max(model.ambient + _ROOM_SPREAD * room, 1 - KELVIN)})
        at_wall, spread = self._walls(here)
        at_wall += spread * wall
        # It may be cooling or warming already. The element then keeps pace, and gives up or takes heat too.
        power, loss = here.heating_rate * self.input_before, here.heat_loss(self.first)
        taken = loss + here.wall_flow(self.first, at_wall)
        if self.blocks.shared:
            taken -= self.blocks.shared.loads(here, self.blocks.edges[:2])[0]
        flow = power - (power - taken) * here.element_capacity / (1 + here.element_capacity)
        flow += _ELEMENT_SPREAD * loss * element
        # All doubt of the first state goes with its rise, so a heater at room temperature is at rest.
        warmth = self.first - here.ambient
        # The body leads the reading by its slope times the lags, but never by more than it has risen.
        most = abs(warmth) / (here.delay + here.sensor_lag)
        slope = min(max(flow - taken, -most), most)
        at_sensor = self.first + slope * here.delay
        at_sensor += (2 * self.blocks.variance[0] ** 0.5 + _SENSOR_SPREAD * abs(warmth)) * reading
        at_body = at_sensor + slope * here.sensor_lag + _BODY_SPREAD * warmth * body
        state = Temperatures(here.element_temperature(at_body, flow), at_body, at_wall, at_sensor)
        readings = self.blocks.run(here, Temperatures(*map(float, state)), time)
        # What is read within the first dead time happened before the start.
        return readings + slope * np.minimum((self.blocks.time if time is None else time) - here.delay, 0)

    def _walls(self, model: Thermal) -> tuple[float, float]:
        """Their first temperature, and its standard deviation.

        They follow the readings, whatever made those rise or fall. So it does not matter whether a door
        stood open or a fan ran while the heater cooled.
        """
        wall = self.past[0][1] if self.past else self.first
        unknown = _WALL_SPREAD * (wall - model.ambient)
        for length, reading in self.past:
            left = math.exp(-length * model.wall_conductance((wall + reading) / 2) / model.wall_capacity)
            wall, unknown = reading + (wall - reading) * left, unknown * left
        return wall, math.hypot(unknown, _UNEVEN_WALLS * (wall - self.first))


def _past_blocks(past: Series) -> tuple[tuple[float, float], ...]:
    is_read = np.isfinite(past.output)
    time, readings = past.seconds()[is_read], past.output[is_read]
    if len(time) < 2:
        return ()
    # The latest readings count most, so their blocks are the shortest.
    edges = time[-1] - (time[-1] - time[0]) * np.linspace(1, 0, _PAST_BLOCKS + 1) ** 2
    areas = cumulative_trapezoid(sensor.without_wild_readings(readings), time, initial=0)
    means = np.diff(np.interp(edges, time, areas)) / np.diff(edges)
    return tuple(zip(np.diff(edges).tolist(), means.tolist(), strict=True))


def _edges(time: Floats, energy: Floats, gaps: NDArray[np.intp], baseline: Baseline) -> Floats:
    """Even blocks, split where the input turns and around gaps, and short after the largest turns."""
    even = np.linspace(0, time[-1], _EVEN_BLOCKS + 1)
    turns = _turns(time, energy * abs(baseline.behaviour.heating_rate / baseline.rise))
    shortest = max(baseline.behaviour.ultimate_period / 20, float(np.median(np.diff(time))))
    count = np.log(max(even[1] / (_GROWTH - 1) / shortest, 1)) / np.log(_GROWTH)
    after = np.add.outer(turns[:_RESOLVED_TURNS], shortest * _GROWTH ** np.arange(count + 1))
    wanted = np.concatenate([even, turns, after.ravel()])
    rows = np.minimum(np.searchsorted(time, wanted), len(time) - 1)
    longest = gaps[np.argsort(time[gaps] - time[gaps + 1])[:_MOST_TURNS]]
    inside = even[np.isin(np.searchsorted(time, even, "right") - 1, longest)]
    return np.unique(np.concatenate([time[rows], time[longest], time[longest + 1], inside]))


def _turns(time: Floats, heat: Floats) -> Floats:
    """The corners of the heat put in so far, as a share of the rise, with the sharpest first."""
    rows = [0, len(time) - 1]
    for _ in range(_MOST_TURNS):
        miss = np.abs(heat - np.interp(time, time[rows], heat[rows]))
        if miss.max() < _LEAST_TURN:
            break
        rows = sorted([*rows, int(miss.argmax())])
    slopes = np.diff(heat[rows]) / np.diff(time[rows])
    return time[rows[:-1]][np.argsort(-np.abs(np.diff(slopes, prepend=0)), kind="stable")]
