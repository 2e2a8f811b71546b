"""The interface of every experiment's signal."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel


class InitialConditions(NamedTuple):
    """The loop as an experiment finds it."""

    input: float
    setpoint: float | None
    measurement: float
    limits: Limits
    model: PlantModel | None = None
    cools: bool = False
    noise: float = 0.0  # the standard deviation of its recent readings, K
    is_sign_known: bool = False  # whether a model or a controller has told `cools`


class ExperimentProgress:
    """What an experiment tells of itself while it runs."""

    phase: str
    failure: str = ""  # why it gave up

    def results(self) -> dict[str, float]:
        return {}

    def remaining(self) -> float | None:
        """About how many seconds are left, if it can tell."""
        return None


class Signal(ExperimentProgress, ABC):
    """Building one raises InputError if it would leave the loop's limits."""

    moves: Literal["input", "setpoint"] = "input"
    level: float

    @abstractmethod
    def advance(self, now: float, measurement: float) -> bool:
        """Set `level` for the coming period. False once the signal is over."""
