"""A measured log, replayed through the protection."""

import numpy as np

from heatloop.logs import Log
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import Protection, ProtectionSettings


def replay(log: Log, model: PlantModel | None = None, **settings: object) -> Trip | None:
    """The first trip. The loop is taken to be in manual, and its highest input to be full output."""
    period = float(np.median(np.diff(log.time)))
    times = np.arange(log.time[0], log.time[-1], period)
    rows = np.searchsorted(log.time, times + period / 2) - 1
    limits = Limits(max_temperature=2 * float(log.output.max()) + 50, max_input=float(log.input.max()))
    protection = Protection(ProtectionSettings(**settings), limits, period)
    protection.retune(model, None)
    applied = float(log.input[0])
    for now, row in zip(times.tolist(), rows.tolist(), strict=True):
        measurement = protection.screen(now, float(log.output[row]))
        if trip := protection.watch(now, measurement, applied, "manual", None, {}):
            return trip
        applied = float(log.input[row])
    return None
