"""The ways in which a heater changes, as factors on the parts of its thermal model."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats
from heatloop_edge.protocol.thermal import Thermal

# "soak" is a load that changes only what soaks slowly. It shows so faintly that it needs a cause of its own:
# one that may also change the body loses more likelihood for that freedom than the heat-ups can give it.
Cause = Literal["none", "element", "load", "soak", "losses", "lags", "several"]
SINGLE_CAUSES: tuple[Cause, ...] = ("element", "load", "soak", "losses", "lags")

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
    "element_glow",  # on the radiation alone, of the element's link and of the wall's
    "wall_glow",
    "wall_share",  # the odds that a watt which leaves the body goes into the walls, and not to the air
)
_LEAST_DELAY = 0.05  # of the sensor's lag, so that a factor can make a dead time where the model has none

# What a change may do: its cause, the parts that share a factor, and the standard deviation of that factor's
# logarithm. What the model calls its element includes whatever lies between the element and the sensor.
_FACTORS: tuple[tuple[Cause, tuple[str, ...], float], ...] = (
    ("element", ("power",), 0.4),
    ("load", ("body",), 0.6),
    ("soak", ("wall",), 0.7),
    ("load", ("element",), 0.3),
    ("load", ("wall_link",), 0.2),
    ("losses", ("loss", "radiation"), 0.5),
    ("lags", ("element_link",), 0.8),
    ("lags", ("sensor_lag",), 0.8),
    ("lags", ("delay",), 1.0),
)
# Likewise, how far each part of the model may be off. A short test shows how much heat leaves the body, but
# hardly where it goes: fits have been seen with a twentieth of the true flow into the walls.
_DOUBTS = dict.fromkeys(PARTS[1:], 0.7) | {"loss": 1.2, "radiation": 1.2, "wall": 1.0, "wall_share": 1.5}

# A row for each unknown: what one standard deviation of it adds to the logarithm of each part's factor.
CHANGES = np.array([[spread * (part in parts) for part in PARTS] for _, parts, spread in _FACTORS])
DOUBTS = np.array([[spread * (part == own) for part in PARTS] for own, spread in _DOUBTS.items()])


def changes_by(cause: Cause) -> NDArray[np.bool_]:
    """Which rows of CHANGES it has."""
    return np.array([cause in (own, as_told(own), "several") for own, _, _ in _FACTORS])


def as_told(cause: Cause) -> Cause:
    """To its user, a load is a load wherever its heat goes."""
    return "load" if cause == "soak" else cause


def as_doubts(logarithms: Floats) -> Floats:
    """The rows of DOUBTS that make the same model. More power is the same as less of all that it heats."""
    heated = np.isin(PARTS, ("body", "element", "element_link", "loss", "radiation", "wall", "wall_link"))
    return np.asarray((logarithms - logarithms[0] * heated)[1:] / list(_DOUBTS.values()))


def changed(model: Thermal, logarithms: Floats) -> Thermal:
    """With a factor on each part. The model counts everything in the body's heat capacity."""
    *factors, element_glow, wall_glow, soak = np.exp(logarithms).tolist()
    power, body, element, link, loss, radiation, wall, wall_link, lag, delay = factors
    # More soak leaves less loss, so that cold walls and the air together take as much as before.
    lost, soaked = model.heat_loss(model.temperature), model.wall_flow(model.temperature, model.ambient)
    rest = (lost + soaked) / (lost + soak * soaked)
    loss, radiation, wall, wall_link = (
        loss * rest,
        radiation * rest,
        wall * soak * rest,
        wall_link * soak * rest,
    )
    return model.model_copy(
        update={
            "heating_rate": model.heating_rate * power / body,
            "element_capacity": model.element_capacity * element / body,
            "element_conduction": model.element_conduction * link / body,
            "element_radiation": model.element_radiation * element_glow * link / body,
            "loss": model.loss * loss / body,
            "radiation": model.radiation * radiation / body,
            "wall_capacity": model.wall_capacity * wall / body,
            "wall_conduction": model.wall_conduction * wall_link / body,
            "wall_radiation": model.wall_radiation * wall_glow * wall_link / body,
            "sensor_lag": model.sensor_lag * lag,
            "delay": max(model.delay + max(model.delay, _LEAST_DELAY * model.sensor_lag) * (delay - 1), 0.0),
            "neighbours": tuple(each.scaled(1 / body) for each in model.neighbours),
        }
    )
