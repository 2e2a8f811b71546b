"""A log averaged into a few hundred blocks of time, so that a fit costs the same however long the log is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatloop.identify import sensor
from heatloop.identify.thermal.shared_heat import SharedHeat
from heatloop.logs.log import Floats, Log
from heatloop_edge.dynamics.rooms import COOL_ROOM, WARM_ROOM
from heatloop_edge.dynamics.thermal import HeatBalance, Temperatures
from heatloop_edge.protocol.thermal import Thermal

_SWITCH = 0.2  # of the input's span; a smaller change is averaged within its block
_MOST_SWITCHES = 450  # more than these are a relay's pulses, which the heater averages too
_GROWTH = 1.3  # from one short block to the next


class Resolution(NamedTuple):
    even: int  # blocks of equal length, which the switches then split
    switches: int  # the lags show just after a switch, so this many are followed by short blocks
    pulsed: int  # blocks of equal length, if there are too many switches to follow


HEAT_UP = Resolution(160, 16, 610)
# A zone switches all through its test. Long blocks would blur those turns, and its neighbours' heat.
JOINT_HEAT_UP = Resolution(400, 4, 700)


@dataclass(frozen=True, eq=False)
class Blocks:
    edges: Floats  # s; one more than there are blocks
    input: Floats  # the mean of each block
    time: Floats  # the mean time of each block's readings
    output: Floats  # the mean of those readings
    variance: Floats  # of that mean, from the sensor's noise and steps
    may_be_warm: bool
    shared: SharedHeat | None = None

    @classmethod
    def of(
        cls, log: Log, output: Floats, noise: float, step: float, resolution: Resolution = HEAT_UP
    ) -> "Blocks":
        """`output` is the log's, without its wild readings."""
        rows = _edge_rows(log, resolution)
        firsts, counts = rows[:-1], np.diff(rows)
        edges = log.time[rows]
        energy = np.add.reduceat(log.input[:-1] * np.diff(log.time), firsts)
        # Rounding averages out only as far as the readings pass through several steps.
        changes = np.add.reduceat((np.diff(output) != 0).astype(float), firsts)
        return cls(
            edges=edges,
            input=energy / np.diff(edges),
            time=np.add.reduceat(log.time[:-1], firsts) / counts,
            output=np.add.reduceat(output[:-1], firsts) / counts,
            variance=noise**2 / counts + step**2 / 12 / np.maximum(changes, 1),
            may_be_warm=bool(log.input_before) or not COOL_ROOM <= output[0] <= WARM_ROOM,
        )

    def run(self, model: Thermal, start: Temperatures, time: Floats | None = None) -> Floats:
        """What the model's sensor reads in each block, or at these times."""
        step, state, readings = HeatBalance(model).step, start, [start.sensor]
        lengths = np.diff(self.edges).tolist()
        loads = self.shared.loads(model, self.edges).tolist() if self.shared else [0.0] * len(lengths)
        for input, length, load in zip(self.input.tolist(), lengths, loads, strict=True):
            state = step(state, input, length, load)
            readings.append(state.sensor)
        return np.asarray(
            np.interp((self.time if time is None else time) - model.delay, self.edges, readings)
        )


def sensor_noise(output: Floats) -> float:
    """From second differences, in which a smooth temperature hardly shows."""
    return sensor.spread(np.diff(output, 2)) / 6**0.5 if len(output) > 3 else 0.0


def _edge_rows(log: Log, resolution: Resolution) -> NDArray[np.intp]:
    last = len(log.time) - 1
    sizes = np.abs(np.diff(log.input, prepend=log.input_before or 0.0))
    switches = np.flatnonzero(sizes > _SWITCH * max(np.ptp(log.input), sizes[0]))
    even = resolution.even
    if len(switches) > _MOST_SWITCHES:
        switches, even = switches[:0], resolution.pulsed
    rows: list[ArrayLike] = [
        np.searchsorted(log.time, np.linspace(0, log.time[-1], even + 1)),
        switches,
        [0, last],
    ]
    # A block after a switch is a fixed share of the time since it, until it is as long as the others.
    longest = max(last / even / (_GROWTH - 1), 1.0)
    after = np.unique(np.rint(_GROWTH ** np.arange(np.log(longest) / np.log(_GROWTH) + 1)))
    largest = switches[np.argsort(-sizes[switches], kind="stable")[: resolution.switches]]
    rows.append(np.add.outer(largest, after).ravel())
    return np.unique(np.clip(np.concatenate(rows), 0, last).astype(np.intp))
