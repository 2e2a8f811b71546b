"""Warnings about the state that a run starts in."""

import numpy as np

from heatloop.identify.linear.runs import Run
from heatloop.identify.result import Doubt
from heatloop_edge.dynamics.rooms import WARM_ROOM

_NOTABLE = 0.05  # of the temperature's span
_HIDDEN = 0.1  # of the temperature's span


def start_doubt(run: Run, lag: float) -> Doubt | None:
    """A trend before a step lasts for about the plant's `lag`, and what it adds would pass for gain."""
    lead = run.lead
    if not lead or run.is_lively:
        return None
    lasting, span = min(lag, float(run.time[-1])), float(np.ptp(run.output))
    if lead.rate:
        # A lead-in that outlasts the lag shows the whole of the trend, and the fit then follows it.
        if abs(lead.rate) * lasting < _NOTABLE * span or lead.duration > lasting:
            return None
        return Doubt(
            "not_at_rest",
            f"The temperature was still {'rising' if lead.rate > 0 else 'falling'}, by "
            f"{abs(lead.rate) * 60:.2g} K/min, when the heater output first moved. The fit allows for that, "
            "but the gain and the slowest lag are less sure than their intervals say.",
            "Wait until the temperature is steady, then repeat the run.",
        )
    is_known = lead.declared or (lead.cold and lead.level < WARM_ROOM)
    if not run.at_rest or is_known or lead.most_rate * lasting < _HIDDEN * span:
        return None
    return Doubt(
        "assumed_rest",
        "The log shows too little before the step, so the plant is taken to have been at rest. "
        "If it was still cooling or warming, the gain is wrong.",
        "Log a longer steady stretch before the step, or confirm the rest with --input-before.",
    )
