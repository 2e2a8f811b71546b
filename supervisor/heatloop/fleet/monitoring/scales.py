"""The scales on which a loop is judged, from what is known of its plant. Times are plant seconds."""

import numpy as np

from heatloop.fleet.link import LiveLoop
from heatloop.fleet.policies import Policy
from heatloop.identify import sensor
from heatloop.logs.log import Floats
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.safety.action import action_of

MOST_ROWS = 40_000  # A window holds at most this many samples, which bounds the cost of one visit.

_HOUR = 3600.0
_LEAST_PERIODS = 25  # No loop is expected to answer in fewer than this many sample periods.
# A slow loop's window is this many response times, so that it holds several cycles of a swing.
_RESPONSES_A_WINDOW = 12


def response_time(state: LoopState) -> float:
    """Return the seconds that the loop takes to answer.

    Without a model, its integral time stands for that.
    """
    model = state.model
    if model is None:
        guess = action_of(state.controller).integral_time or _HOUR / 12
    else:
        guess = 8 * (model.response_time + state.period) if model.integrators else model.response_time
    return max(guess, _LEAST_PERIODS * state.period)


def dead_time(state: LoopState) -> float:
    """Return the dead time in seconds.

    Without a model, it is that for which SIMC gives this integral time.
    """
    if state.model:
        return state.model.delay
    return (action_of(state.controller).integral_time or 0.0) / 8


def window(state: LoopState, policy: Policy) -> float:
    """Return the seconds of history that the metrics cover."""
    wanted = policy.window or max(_HOUR, _RESPONSES_A_WINDOW * response_time(state))
    return min(wanted, MOST_ROWS * state.period)


def timestamp_span(live: LiveLoop, seconds: float) -> int:
    """Return the span of timestamps, in ns, that these plant seconds take at the agent's speed."""
    return round(seconds / max(live.agent.speed, 1e-3) * 1e9)


def is_experimenting(state: LoopState) -> bool:
    return state.experiment is not None and state.experiment.state == "running"


def grain(output: Floats) -> tuple[float, float]:
    """Return the sensor's noise and its smallest step, both in K, from finite readings."""
    if len(output) < 8:
        return 0.0, 0.0
    return sensor.spread(np.diff(output, 2)) / 6**0.5, sensor.quantisation(output)


def block_means(values: Floats, size: int) -> Floats:
    """Average blocks of `size` along the last axis. What is left over at the start is dropped."""
    count = values.shape[-1] // size
    blocks = values[..., values.shape[-1] - count * size :].reshape(*values.shape[:-1], count, size)
    return np.asarray(blocks.mean(axis=-1))
