"""The ways in which a heater changes, as factors on the parts of its thermal model."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats
from heatloop_edge.protocol.thermal import Thermal

Cause = Literal["none", "element", "load", "losses", "lags", "several"]
SINGLE_CAUSES: tuple[Cause, ...] = ("element", "load", "losses", "lags")

PARTS = (
    "power",
    "body",
    "element",
    "element_link",
    "loss",
    "radiation",
    "wall",
    "wall_link",
    "sensor_lag",
    "delay",
)
_LEAST_DELAY = 0.05  # of the sensor's lag, so that a factor can make a dead time where the model has none

# What a change may do: its cause, the parts that share a factor, and the standard deviation of that factor's
# logarithm. What the model calls its element includes whatever lies between the element and the sensor.
_FACTORS: tuple[tuple[Cause, tuple[str, ...], float], ...] = (
    ("element", ("power",), 0.4),
    ("load", ("body",), 0.6),
    ("load", ("wall",), 0.7),
    ("load", ("element",), 0.3),
    ("load", ("wall_link",), 0.2),
    ("losses", ("loss", "radiation"), 0.5),
    ("lags", ("element_link",), 0.8),
    ("lags", ("sensor_lag",), 0.8),
    ("lags", ("delay",), 1.0),
)
_DOUBT = 0.7  # likewise, of how far each part of the model may be off where a heat-up test does not show it

# A row for each unknown: what one standard deviation of it adds to the logarithm of each part's factor.
CHANGES = np.array([[spread * (part in parts) for part in PARTS] for _, parts, spread in _FACTORS])
DOUBTS = _DOUBT * np.eye(len(PARTS))[1:]


def changes_by(cause: Cause) -> NDArray[np.bool_]:
    """Which rows of CHANGES it has."""
    return np.array([cause in (own, "several") for own, _, _ in _FACTORS])


def changed(model: Thermal, logarithms: Floats) -> Thermal:
    """With a factor on each part. The model counts everything in the body's heat capacity."""
    power, body, element, link, loss, radiation, wall, wall_link, lag, delay = np.exp(logarithms).tolist()
    return model.model_copy(
        update={
            "heating_rate": model.heating_rate * power / body,
            "element_capacity": model.element_capacity * element / body,
            "element_conduction": model.element_conduction * link / body,
            "element_radiation": model.element_radiation * link / body,
            "loss": model.loss * loss / body,
            "radiation": model.radiation * radiation / body,
            "wall_capacity": model.wall_capacity * wall / body,
            "wall_conduction": model.wall_conduction * wall_link / body,
            "wall_radiation": model.wall_radiation * wall_link / body,
            "sensor_lag": model.sensor_lag * lag,
            "delay": max(model.delay + max(model.delay, _LEAST_DELAY * model.sensor_lag) * (delay - 1), 0.0),
        }
    )
