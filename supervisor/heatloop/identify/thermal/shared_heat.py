"""The heat that a zone got from its neighbours during a log."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from heatloop.logs.log import Floats, Log
from heatloop_edge.protocol.thermal import KELVIN, Thermal


@dataclass(frozen=True, eq=False)
class SharedHeat:
    """It is a weighted sum of terms that follow from the readings, so only the weights depend on a model."""

    time: Floats
    areas: Floats  # a row for each term: its integral up to each time
    weights: Callable[[Thermal], ArrayLike]

    @classmethod
    def of_readings(cls, log: Log, output: Floats) -> "SharedHeat":
        """The log's disturbances are the readings of the model's neighbours, in their order."""
        terms = [term for theirs in log.disturbances.values() for term in differences(theirs, output)]
        return cls(log.time, cumulative_trapezoid(terms, log.time, initial=0), _coefficients)

    @classmethod
    def of_record(cls, time: Floats, heat: Floats, known: Thermal) -> "SharedHeat":
        """`heat` is what the edge worked out by the model `known`, in the unit of the heater output."""
        areas = cumulative_trapezoid([np.nan_to_num(heat) * known.heating_rate], time, initial=0)
        return cls(
            time, areas, lambda model: [model.neighbours[0].conduction / known.neighbours[0].conduction]
        )

    def loads(self, model: Thermal, edges: Floats) -> Floats:
        """The mean flow between each pair of these times, in K/s."""
        # Readings trail the bodies, so the heat had flowed by the time that they showed a difference.
        shown = edges + model.delay + model.sensor_lag
        heat = np.interp(shown, self.time, np.dot(self.weights(model), self.areas))
        return np.diff(heat) / np.diff(edges)


def differences(theirs: Floats | float, own: Floats) -> tuple[Floats, Floats]:
    """What drives conduction, and what drives radiation."""
    return theirs - own, (theirs + KELVIN) ** 4 - (own + KELVIN) ** 4


def _coefficients(model: Thermal) -> list[float]:
    return [value for each in model.neighbours for value in (each.conduction, each.radiation)]
