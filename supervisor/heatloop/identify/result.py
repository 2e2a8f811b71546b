"""What an identification returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from heatloop.identify.diagnosis.nonlinearity import Directions
from heatloop.identify.diagnosis.static import StaticCharacteristic
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.model_file import FORMAT, version_for
from heatloop_edge.protocol.models import PlantModel


class NoInformation(InputError):
    """The log does not show how the input moves the output. A longer or livelier one may."""


@dataclass(frozen=True)
class Fit:
    rmse: float  # K, of the simulation over all rows, spikes included
    percent: float  # 100 · (1 − rmse / the output's standard deviation)

    @classmethod
    def of(cls, logs: Sequence[Log], predicted: Sequence[Floats]) -> "Fit":
        errors = np.concatenate([log.output - each for log, each in zip(logs, predicted, strict=True)])
        spread = math.sqrt(sum(len(log.time) * float(log.output.var()) for log in logs) / len(errors))
        rmse = math.sqrt(float(errors @ errors) / len(errors))
        return cls(rmse, 100 * (1 - rmse / spread) if spread else 0.0)


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust the model, and the experiment that would remove it."""

    code: str
    text: str
    cure: str


@dataclass(frozen=True, eq=False)
class Validation:
    """A model on another run, with none of its parameters refitted."""

    log: Log
    fit: Fit
    predicted: Floats


@dataclass(frozen=True, eq=False)
class Identification:
    model: PlantModel
    structure: str
    fit: Fit
    figures: Mapping[str, float]  # each parameter by the name that `intervals` gives it
    intervals: Mapping[str, tuple[float, float]]  # 95 %; an end may be infinite
    warnings: tuple[Doubt, ...]
    good_enough: bool  # to tune from
    predicted: tuple[Floats, ...]  # one for each log
    notes: tuple[str, ...] = ()
    static: StaticCharacteristic | None = None
    directions: Directions | None = None
    validations: tuple[Validation, ...] = ()

    def summary(self) -> dict[str, Any]:
        """Ready for JSON. An infinite end of an interval is None."""
        return {
            "format": FORMAT,
            "version": version_for(self.model),
            "model": self.model.model_dump(mode="json"),
            "structure": self.structure,
            "fit": asdict(self.fit),
            "figures": {
                name: {"value": value, "unit": self.unit(name)} for name, value in self.figures.items()
            },
            "intervals": {
                name: [end if math.isfinite(end) else None for end in ends]
                for name, ends in self.intervals.items()
            },
            "warnings": [asdict(each) for each in self.warnings],
            "good_enough": self.good_enough,
            "notes": list(self.notes),
            "static": self.static and self.static.summary(),
            "directions": self.directions and self.directions.summary(),
            "validations": [{"log": each.log.name, **asdict(each.fit)} for each in self.validations],
        }

    def unit(self, figure: str) -> str:
        """Of one of the `figures`."""
        channel, _, name = figure.rpartition(".")
        unit = (self.model.disturbances[channel].unit if channel else self.model.input_unit) or "unit"
        rate = f"K/({unit}·s)"
        units = {
            "gain": rate if self.model.integrators and not channel else f"K/{unit}",
            "offset": "°C",
            "damping": "",
            "heating_rate": rate,
            "holding_output": unit,
            "radiated_share": "%",
            "soak_share": "%",
        }
        return units.get(name, "s")
